"""Against the thesis's tables 3.1, 3.2 and 3.4, and an independent calculation."""

import pytest
from pytest import approx

import rtoloop as rl
from rtoloop.plants.analysis.models import model_of
from rtoloop.plants.builtin.williams_otto import WilliamsOtto
from rtoloop.plants.simulation.simulator import simulator

LITERATURE = {"kinetics": "literature"}


@pytest.mark.parametrize(
    ("options", "F_B", "T_R", "profit"),
    [
        ({}, 4.899, 89.985, 191.017),
        ({"reactions": 2}, 5.349, 86.648, 199.141),
        ({"case": "unconstrained"}, 4.7883, 89.7165, 191.221),
        ({"case": "unconstrained", "reactions": 2}, 4.8516, 83.5755, 202.883),
        (LITERATURE, 4.8999, 89.9806, 190.780),
        (LITERATURE | {"case": "unconstrained"}, 4.7874, 89.7039, 190.980),
        (LITERATURE | {"parameters": {"X_A:max": 0.12, "X_G:max": 0.08}}, 4.9747, 84.3224, 178.529),
        (LITERATURE | {"case": "alternative"}, 4.3894, 80.4948, 75.820),
    ],
)
def test_optimum(options, F_B, T_R, profit):
    best = rl.optimize(WilliamsOtto(**options))
    assert best["F_B"] == approx(F_B, abs=0.002)
    assert (best["T_R"], best.profit) == approx((T_R, profit), abs=0.02)


def test_the_default_is_the_constrained_case(cli):
    best = cli("optimize", "williams-otto", "--json").json
    fractions = [best["values"][f"X_{name}"] for name in "ABCEGP"]
    assert fractions == approx([0.085, 0.397, 0.015, 0.288, 0.105, 0.110], abs=0.001)
    assert best["multipliers"] == approx({"X_A:max": 70.9, "X_G:max": 89.3}, abs=0.5)


def test_the_wrong_models_optimum_breaks_a_limit_of_the_plant(cli):
    predicted = rl.optimize(WilliamsOtto(reactions=2))
    assert (predicted["X_A"], predicted["X_G"]) == approx((0.085, 0.090), abs=0.001)
    point = cli(
        "steady", "williams-otto", "--set", "F_B=5.3489", "--set", "T_R=86.6486", "--json"
    ).json
    assert point["profit"] == approx(176.678, abs=0.02)
    assert (point["values"]["X_A"], point["values"]["X_G"]) == approx((0.086, 0.079), abs=0.001)
    assert list(point["violations"]) == ["X_A:max"]
    assert rl.steady(WilliamsOtto(), F_B=4.8516, T_R=83.5755).profit == approx(178.843, abs=0.02)


def test_profit_overshoots_on_the_way_to_the_optimum():
    model = model_of(WilliamsOtto())
    start = rl.steady(model.plant, F_B=5.3489, T_R=86.6486).changed({"F_B": 4.8992, "T_R": 89.9856})
    profits = [start.profit] + [
        simulator(model).advance(start, seconds).end.profit for seconds in (300, 600, 1800)
    ]
    assert profits == approx([169.97, 208.44, 198.90, 191.22], abs=0.1)
    at_optimum = model_of(WilliamsOtto(parameters={"F_B": 4.8992, "T_R": 89.9856}))
    assert at_optimum.time_constants[0] == approx(313, abs=1)


@pytest.mark.parametrize("reactions", [2, 3])
def test_mass_is_conserved(reactions):
    point = rl.steady(WilliamsOtto(reactions=reactions), F_A=1.4, F_B=6, T_R=75)
    assert point.w.sum() == approx(1)
