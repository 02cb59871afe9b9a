from pathlib import Path

import casadi as ca
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import rtoloop as rl
from rtoloop.plants.builtin.cumene.reactor import _extents
from tests.trials.cases import draw
from tests.trials.judging import faults

PLANT = rl.plants.Cumene()
ELSEWHERE = {"benzene": 230, "T_coolant": 380, "P": 15, "xB2": 1e-3, "B3": 2, "propylene": 100}


@pytest.mark.parametrize("values", [{}, ELSEWHERE])
def test_rings_and_side_chains_that_enter_also_leave(values):
    at = rl.steady(PLANT, **values)
    benzene = at["product"] * at["xD_benzene"]
    cumene = at["product"] * at["purity"] + at["B3"] * (1 - at["x_13"])
    DIPB = at["product"] * at["xD_DIPB"] + at["B3"] * at["x_13"]
    assert benzene + cumene + DIPB == pytest.approx(at["fresh_benzene"], rel=1e-9)
    assert cumene + 2 * DIPB == pytest.approx(at["conversion"] * at["propylene"], rel=1e-9)
    fed = at["propylene"] + at["propane"]
    assert at["vent"] + cumene + 2 * DIPB == pytest.approx(fed, rel=1e-9)


def test_a_zone_of_the_reactor_is_close_to_plug_flow():
    inlet, kelvin, catalyst = np.array([96.8, 5.1, 293, 0.2, 0]), 704, 4250
    k = 3600 * np.array([2.8e4, 2.32e6]) * np.exp(-np.array([104174, 146742]) / 8.314 / kelvin)

    def rates(_, extents):
        first, second = extents
        flows = inlet + np.array([-first - second, 0, -first, first - second, second])
        C = flows / flows.sum() * 2500 / 8.314 / kelvin
        return k * C[0] * C[2:4]

    exact = solve_ivp(rates, (0, catalyst), [0, 0], rtol=1e-9).y[:, -1]
    cumene, DIPB = _extents(ca.DM(inlet), kelvin - 273.15, 25, catalyst).full().ravel()
    assert cumene == pytest.approx(exact[0], rel=0.01)
    assert pytest.approx(exact[1], rel=0.1) == DIPB


def test_the_optimum_has_the_active_limits_of_table_14():
    best = rl.optimize(PLANT)
    assert set(best.active) == {"T_furnace:min", "P:max", "V2:max", "purity:min"}
    assert best.profit == pytest.approx(3991.1, rel=0.03)


def test_the_two_best_sets_of_three_are_those_of_table_18():
    first, second = rl.soc_design(PLANT, size=3, best=2).candidates
    assert set(first.measurements) == {"T_coolant", "xD_benzene", "T11"}
    assert set(second.measurements) == {"T_coolant", "xD_benzene", "T10"}


@pytest.mark.study
def test_no_default_strategy_goes_wrong_on_a_wrong_model():
    assert faults(PLANT, draw(PLANT, "96 h", "wrong", seed=1)) == {}


@pytest.mark.study
def test_as_a_black_box_it_gets_the_design_of_its_equations(cli):
    box = Path(__file__).parents[3] / "examples/cumene/flowsheet.py"
    fitted = cli("soc", f"{box}:Flowsheet", "--model", "cumene", "--size", 3, "--json").json
    exact = cli("soc", "cumene", "--size", 3, "--json").json
    assert set(fitted["active"]) == set(exact["active"])
    for ours, theirs in zip(fitted["candidates"], exact["candidates"], strict=True):
        assert ours["measurements"] == theirs["measurements"]
        assert ours["worst_loss"] == pytest.approx(theirs["worst_loss"], rel=0.01)
