"""Against the conservation of mass and energy, and the thesis's tables 5.6 and 5.9."""

import casadi as ca
import numpy as np
import pytest
from pytest import approx
from scipy.optimize import brentq
from scipy.stats import qmc

import rtoloop as rl
from rtoloop.plants.analysis.models import model_of
from rtoloop.plants.builtin.depropanizer import properties, sections
from rtoloop.plants.simulation.simulator import simulator

PLANT, REDUCED = rl.plants.Depropanizer(), rl.plants.Depropanizer(reduced=True)
MOLAR_MASS = np.array([30.07, 44.10, 58.12])
SUMP, DRUM = 0, 38


def fractions(values, stage, phase="x"):
    ethane, propane = (values[f"{phase}_{name}_{stage}"] for name in ("ethane", "propane"))
    return np.array([ethane, propane, 1 - ethane - propane])


def moles(mass_flow, x):
    return mass_flow * x / (x @ MOLAR_MASS)


def gained_per_hour(values):
    ethane, butane = values["z_ethane"], values["z_butane"]
    fed = moles(values["F"], np.array([ethane, 1 - ethane - butane, butane]))
    top = moles(values["D"], fractions(values, DRUM))
    return fed - top - moles(values["B"], fractions(values, SUMP))


def held(values):
    holdups = [values["sump_holdup"], *[8.0] * 37, values["drum_holdup"]]
    return sum(holdup * fractions(values, stage) for stage, holdup in enumerate(holdups))


@pytest.mark.parametrize("S", [4000, 6000])
@pytest.mark.parametrize("R", [6000, 11000])
def test_each_component_is_conserved_in_each_corner(S, R):
    assert gained_per_hour(rl.steady(PLANT, S_sp=S, R_sp=R).values) == approx(0, abs=1e-5)


def test_each_component_is_conserved_in_a_transient_and_the_loops_recover():
    path = [rl.steady(PLANT).changed({"S_sp": 5400, "F": 23500, "z_ethane": 0.102})]
    for _ in range(200):
        path.append(simulator(model_of(PLANT)).advance(path[-1], 0.005).end)
    gained = np.trapezoid([gained_per_hour(later.values) for later in path], dx=0.005, axis=0)
    assert abs(gained).max() > 5
    assert held(path[-1].values) - held(path[0].values) == approx(gained, abs=0.01)

    end = simulator(model_of(PLANT)).advance(path[-1], 12).end.values
    controlled = [end[name] for name in ("S", "P_head", "sump_holdup", "drum_holdup")]
    assert controlled == approx([5400, 15.74, 160, 160], rel=1e-3)


def test_the_boilup_that_propane_shows_at_a_tray_carries_the_steams_heat():
    point = rl.steady(PLANT).values
    x_B, x, y = fractions(point, SUMP), fractions(point, 11), fractions(point, 10, "y")
    b = point["B"] / (x_B @ MOLAR_MASS)
    v = b * (x[1] - x_B[1]) / (y[1] - x[1])

    def T(stage):
        P = 15.74 + point["dP"] - point["dP_stripping"] * stage / 19
        return properties.bubble_point(ca.DM(fractions(point, stage)), P)[0]

    leaving = v * properties.vapour_enthalpy(y, T(10)) + b * properties.liquid_enthalpy(x_B, T(0))
    entering = (v + b) * properties.liquid_enthalpy(x, T(11))
    assert float(leaving - entering) == approx(point["S"] * point["steam_heat"], rel=1e-6)


@pytest.mark.parametrize("x", [(0, 0, 1), (0, 0.2, 0.8), (0.03, 0.5, 0.47), (0.18, 0.8, 0.02)])
def test_one_newton_step_finds_the_bubble_point(x):
    exact = brentq(lambda T: float(ca.dot(ca.DM(x), properties.vapour_pressures(T))) - 16, 0, 150)
    assert float(properties.bubble_point(ca.DM(x), 16)[0]) == approx(exact, abs=0.3)


def test_the_purity_and_the_pressure_drop_limit_the_optimum():
    best = rl.optimize(PLANT)
    assert [name for name, price in best.multipliers.items() if price > 0] == ["x_D:min", "dP:max"]
    assert (best["S"], best["R"]) == approx((5558.20, 9389.67), abs=2)
    assert best["D"] == approx(11179.53, rel=0.002)
    assert best["T_bottom"] == approx(102.02, abs=2.5)


def test_the_profit_is_as_printed_off_the_specification():
    point = rl.steady(PLANT, S_sp=5620)
    price = 50 + 9000 / (300 + np.exp(-600 * (point["x_D"] - 0.8)))
    assert 51 < price < 79
    assert point.profit == approx((price * point["D"] - 20 * 5620) / 1000)


def test_the_reduced_model_conserves_mass_but_misses_the_optimum():
    predicted = rl.optimize(REDUCED)
    assert predicted["D"] + predicted["B"] == approx(22950)
    point = rl.steady(PLANT, S_sp=predicted["S_sp"], R_sp=predicted["R_sp"])
    assert point.profit < 0.97 * rl.optimize(PLANT).profit


def test_the_quadratics_are_those_of_the_trays():
    terms, temperatures = [], []
    halton = qmc.Halton(2, scramble=False).random(418)
    for S, R in qmc.scale(halton, [4000, 6000], [6000, 11000]):
        point = rl.steady(PLANT, S_sp=S, R_sp=R)
        if 40 <= point["T_head"] <= 60 and 80 <= point["T_bottom"] <= 110:
            terms.append(sections.terms(S, R))
            temperatures.append((point["T_head"], point["T_bottom"]))
    assert len(terms) == 82
    fitted = np.linalg.lstsq(np.array(terms), np.array(temperatures), rcond=None)[0]
    for coefficients, stored in zip(fitted.T, sections.QUADRATICS.values(), strict=True):
        assert coefficients == approx(stored, abs=0.01)
