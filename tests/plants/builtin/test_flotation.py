"""Against the thesis's table 4.3, the dispersion equation, and the balances."""

import numpy as np
from pytest import approx
from scipy.integrate import solve_bvp

import rtoloop as rl
from rtoloop.plants.analysis.models import model_of
from rtoloop.plants.builtin.flotation import Flotation
from rtoloop.plants.simulation.simulator import simulator

AREA = np.pi * 4.6**2  # cm²
AWAY = {"H_f_sp": 100, "eps_G_sp": 0.09, "feed": 4.4, "x_F": 14}
J_F = 4400 / 60 / AREA


def test_water_solids_and_copper_are_conserved():
    at = rl.steady(Flotation(), **AWAY)
    assert J_F + at["J_w"] == approx(at["J_t"] + at["J_c"])
    assert (at["J_t"] - J_F) * AREA * 60 / 1000 == approx(0.8)
    solids = 0.3 * 4.4 * 60
    assert at["concentrate"] + at["tails"] == approx(solids)
    assert at["concentrate"] * at["L"] + at["tails"] * at["x_T"] == approx(solids * 14)


def test_water_is_conserved_in_a_transient():
    path = [rl.steady(Flotation()).changed(AWAY)]
    for _ in range(120):
        path.append(simulator(model_of(Flotation())).advance(path[-1], 0.5).end)
    values = [point.values for point in path]
    held = [(327 - at["H_f"]) * (1 - at["eps_G"]) for at in values]
    gained = np.trapezoid([J_F + at["J_w"] - at["J_t"] - at["J_c"] for at in values], dx=0.5)
    assert abs(gained) > 1
    assert held[-1] - held[0] == approx(gained, rel=1e-3)


def test_the_recovery_is_that_of_the_dispersion_equation_with_froth_drop_back():
    """N c'' - c' - k tau c = 0, with Danckwerts's boundary conditions, solved numerically."""
    at = rl.steady(Flotation(), **AWAY)
    N, k = 0.3, 0.02 * at["J_g"] ** 0.75 * (0.5 + 1.5 * 0.04 + 1.1 * 0.04**2)
    tau = 227 * 0.91 / at["J_t"]
    profile = solve_bvp(
        lambda _, c: [c[1], (c[1] + k * tau * c[0]) / N],
        lambda top, bottom: [top[0] - N * top[1] - 1, bottom[1]],
        np.linspace(0, 1, 50),
        np.zeros((2, 50)),
        tol=1e-6,
    )
    R_C = 1 - profile.y[0, -1]
    R_F = 0.95 * np.exp(-0.0144 * 100 * (1 + 3 * at["J_w"]) / at["J_g"] ** 3)
    passes = sum(R_C * R_F * (R_C * (1 - R_F)) ** returns for returns in range(100))
    assert at["R"] == approx(100 * passes, abs=1e-3)


def test_only_the_least_froth_depth_limits_either_optimum():
    for kinetics, hold_up in [("air-dependent", 0.113), ("frozen", 0.0924)]:
        best = rl.optimize(Flotation(kinetics=kinetics))
        assert [name for name, price in best.multipliers.items() if price > 0] == ["H_f_sp:min"]
        assert (best["H_f"], best["eps_G"]) == approx((80, hold_up), abs=1e-4)


def test_its_slowest_mode_settles_in_about_four_minutes():
    assert 4 * model_of(Flotation()).time_constants[0] == approx(240, abs=30)
