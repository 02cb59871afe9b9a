"""Figures are from Alves (2020), section 4.2, or else from an independent calculation."""

from dataclasses import replace

import numpy as np
import pytest

import rtoloop as rl
from rtoloop.plants.analysis.linear import linearise
from rtoloop.plants.simulation.simulator import simulator
from tests.plants.fitting.simulators import HESSIAN

TABLE_10 = {
    "F1": 9.469,
    "F2": 1.334,
    "F3": 24.721,
    "F4": 8.135,
    "F5": 8.135,
    "X2": 35.5,
    "T2": 88.4,
    "T3": 81.066,
}
TABLE_10 |= {
    "P2": 51.412,
    "F100": 9.434,
    "T100": 151.52,
    "P100": 400,
    "Q100": 345.292,
    "F200": 217.738,
}
TABLE_10 |= {"T201": 45.55, "Q200": 313.21}


@pytest.fixture(scope="module")
def problem():
    return rl.soc_problem(rl.plants.Evaporator(), inputs=["F200", "F1"])


@pytest.mark.parametrize("level_control", [True, False])
def test_optimum_is_the_published_one(level_control):
    best = rl.optimize(rl.plants.Evaporator(level_control=level_control))
    assert best.profit == pytest.approx(582.233, abs=5e-4)
    assert dict(best.values.only(TABLE_10)) == pytest.approx(TABLE_10, abs=0.005)
    assert best.active == ("X2:min", "P100:max")


@pytest.mark.parametrize(
    ("d", "profit", "also"),
    [
        ((5.25, 40, 25), 1006.996, set()),
        ((4.75, 40, 25), 245.890, {"F1:min"}),
        ((5.25, 48, 30), 1030.914, {"P2:max"}),
        ((4.75, 48, 20), 373.483, {"P2:min"}),
    ],
)
def test_active_set_changes_within_the_disturbance_box(d, profit, also):
    best = rl.optimize(rl.plants.Evaporator(), **dict(zip(("X1", "T1", "T200"), d, strict=True)))
    assert best.profit == pytest.approx(profit, abs=1e-3)
    assert set(best.active) == {"X2:min", "P100:max"} | also


def test_open_loop_poles_and_step_response():
    best = rl.optimize(rl.plants.Evaporator(level_control=False))
    assert linearise(best).poles / 60 == pytest.approx([-0.04076, -0.06668], abs=1e-5)
    end = simulator(best.model).advance(best.changed({"X1": 5.25}), 0.5).end
    assert end.w == pytest.approx([1.06106, 37.0349, 51.1649], abs=1e-4)


def test_reduced_derivatives(problem):
    gains = [
        [-0.093074, 11.678463, -3.625683, 0, 1.972387],
        [-0.052270, 6.558625, -2.036184, 0, 1.107692],
        [-0.047188, 5.920981, -1.838221, 0, 1],
        [0, 0.140845, 0.266732, 0, 0],
        [-0.000947, 1.115102, -0.317455, -0.018110, 0.020060],
        [-0.094377, 2.170188, -0.673754, 0, 1],
        [-0.031744, 6.593794, -2.253411, -0.065632, 0.672702],
        [0, 0.859155, -0.266732, 0, 0],
        [1, 0, 0, 0, 0],
        [0, 1, 0, 0, 0],
    ]
    assert np.hstack([problem.Gy, problem.Gyd]) == pytest.approx(np.array(gains), abs=2e-6)
    assert np.hstack([problem.Juu, problem.Jud]) == pytest.approx(np.array(HESSIAN), abs=2e-6)


@pytest.mark.parametrize(
    ("size", "published", "tolerance"),
    [
        (
            2,
            {
                "F3 F200": 56.713,
                "T201 F3": 57.140,
                "P2 T201": 57.862,
                "T2 T201": 57.975,
                "T3 T201": 58.029,
            },
            2e-5,
        ),
        (3, {"F2 F100 F200": 11.636, "F2 F100 T201": 13.327}, 0.005),
        (4, {"F2 F100 T201 F3": 9.195}, 0.005),
        (5, {"F2 F100 T201 F3 F200": 8.0357}, 2e-5),
        (6, {"P2 F2 F100 T201 F3 F5": 7.6176}, 2e-5),
        (9, {"P2 T2 T3 F2 F100 T201 F3 F5 F200": 7.5109}, 2e-5),
    ],
)
def test_best_sets(problem, size, published, tolerance):
    found = rl.soc.best_subsets(problem, size, len(published)).candidates
    assert [" ".join(c.measurements) for c in found] == list(published)
    assert [c.loss.worst for c in found] == pytest.approx(list(published.values()), rel=tolerance)


@pytest.mark.parametrize(
    ("names", "published_worst", "average"),
    [
        ("F100 F200", 58.370, 3.900),
        ("F2 F100 F200", 11.636, 0.653),
        ("F2 T201 F3", 16.619, 1.122),
        ("F2 F5 F200", 17.797, 0.994),
        ("F2 T201 F3 F200", 9.427, 0.455),
        ("F2 F100 F5 F200", 9.879, 0.475),
    ],
)
def test_other_rows_of_table_12(problem, names, published_worst, average):
    part = problem.subset(names.split())
    loss = rl.soc.loss(part, rl.soc.exact_local(part))
    assert loss.worst == pytest.approx(published_worst, rel=0.005)
    assert loss.average == pytest.approx(average, abs=1e-3)


def test_all_ten_measurements(problem):
    for method, expected in (
        (rl.soc.exact_local, (7.5015, 0.1941)),
        (rl.soc.extended_null_space, (8.7019, 0.2250)),
    ):
        loss = rl.soc.loss(problem, method(problem))
        assert (loss.worst, loss.average) == pytest.approx(expected, abs=1e-4)


def test_printed_errors_raise_the_loss(problem):
    printed = replace(problem, Wn=[1.285, 1, 1, 0.027, 0.189, 1, 0.494, 0.163, 4.355, 0.189])
    assert rl.soc.best_subsets(printed, 3).candidates[0].loss.worst == pytest.approx(
        11.789, abs=1e-3
    )


def test_unscaled_gain_picks_the_set_of_eq_4_30(problem):
    (found,) = rl.soc.best_subsets(problem, 5, criterion="unscaled-gain").candidates
    assert found.measurements == ("P2", "F2", "T201", "F3", "F200")


@pytest.mark.study
def test_every_strategy_gets_through_the_experiment():
    strategies = rl.run("evaporator", strict=True).summary["strategies"]
    assert list(strategies) == ["rto-only", "rto-soc", "rto-soc-release"]
    for outcome in strategies.values():
        assert 0 < outcome["loss"] < 0.1 * outcome["optimal_profit"]
        assert outcome["final"]["X2"] == pytest.approx(35.5, abs=0.3)
