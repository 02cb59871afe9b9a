import signal
from types import SimpleNamespace

import numpy as np
import osqp
import pytest

import rtoloop as rl
from rtoloop.layers.predictive.qp import SoftProgram, qp_solver
from tests.toys import Hill

SOLVERS = ["daqp", "osqp", "cvxpy"]


def scalar_program(price):
    """Minimise x^2/2 + q x, with x <= room soft."""
    return SoftProgram(
        np.eye(1), np.ones((1, 1)), np.ones((1, 1)), np.array([0]), np.array([price])
    )


def solve(solver, q=-3.0, lower=(-9, -9), upper=(9, 9)):
    return solver.solve(np.array([q]), np.array(lower, float), np.array(upper, float), np.ones(1))[
        0
    ]


@pytest.mark.parametrize("name", SOLVERS)
def test_the_penalty_is_exact_above_the_multiplier(name):
    assert solve(qp_solver(scalar_program(5.0), name)) == pytest.approx(1, abs=1e-6)
    # Below it, x - 3 + 1 + (x - 1) / 10 = 0.
    assert solve(qp_solver(scalar_program(1.0), name)) == pytest.approx(2.1 / 1.1, abs=1e-6)


@pytest.mark.parametrize("name", SOLVERS)
def test_a_failed_solve_raises_and_does_not_poison_the_next(name):
    solver = qp_solver(scalar_program(5.0), name)
    solve(solver)
    with pytest.raises(rl.SolveError, match="QP failed"):
        solve(solver, lower=(2, -9), upper=(9, 1))
    with pytest.raises(rl.SolveError, match="not finite"):
        solve(solver, q=np.nan)
    assert solve(solver) == pytest.approx(1, abs=1e-6)


def inputs_by_solver(plant, solvers, **options):
    strategies = {
        name: [rl.SteadyStateRTO(), rl.ZoneMPC(solver=name.removesuffix("-again"))]
        for name in solvers
    }
    series = rl.compare(plant, strategies, noise=True, **options).series
    return {
        name: rows.filter(regex="^(u|v|LT.|VB.)$").to_numpy()
        for name, rows in series.groupby("strategy")
    }


def test_back_ends_agree_in_closed_loop_and_osqp_repeats_itself():
    inputs = inputs_by_solver(
        Hill(), [*SOLVERS, "osqp-again"], duration="15 min", disturbances=[rl.Step(d=0.5)]
    )
    assert inputs["osqp"] == pytest.approx(inputs["cvxpy"], abs=1e-4)
    assert inputs["daqp"] == pytest.approx(inputs["cvxpy"], abs=1e-4)
    assert (inputs["osqp"] == inputs["osqp-again"]).all()


@pytest.mark.study
def test_back_ends_agree_on_btx():
    """To 0.003 scales: the target's trust region adds to the solvers' own differences."""
    inputs = inputs_by_solver(
        rl.plants.BTX(), SOLVERS, duration="60 min", disturbances=[rl.Step(z_benzene=0.36)]
    )
    assert inputs["osqp"] == pytest.approx(inputs["cvxpy"], abs=3e-4)
    assert inputs["daqp"] == pytest.approx(inputs["cvxpy"], abs=3e-4)


@pytest.mark.parametrize("name", SOLVERS)
def test_crossed_bounds_are_a_conflict_and_not_the_last_problem_again(name):
    solver = qp_solver(scalar_program(5.0), name)
    solve(solver)
    with pytest.raises(rl.SolveError, match="hard bounds conflict"):
        solve(solver, lower=(2, -9), upper=(1, 9))


def test_osqp_hands_on_the_ctrl_c_that_it_catches(monkeypatch):
    real, heard = osqp.OSQP.solve, []

    def interrupted_once(self, **options):
        monkeypatch.setattr(osqp.OSQP, "solve", real)
        return SimpleNamespace(info=SimpleNamespace(status="interrupted"))

    monkeypatch.setattr(osqp.OSQP, "solve", interrupted_once)
    previous = signal.signal(signal.SIGINT, lambda *_: heard.append("Ctrl-C"))
    try:
        assert solve(qp_solver(scalar_program(5.0), "osqp")) == pytest.approx(1, abs=1e-6)
    finally:
        signal.signal(signal.SIGINT, previous)
    assert heard == ["Ctrl-C"]
