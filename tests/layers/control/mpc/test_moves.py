"""The MPC's first move against its QP, written out plainly on a simulated plant."""

import cvxpy as cp
import numpy as np
import pytest
from scipy.linalg import expm
from scipy.optimize import least_squares

import rtoloop as rl
from rtoloop.hierarchy.named import Vector
from rtoloop.layers.predictive.prediction import Grid
from rtoloop.plants.analysis.models import model_of

A = np.array([[-0.5, 0.0], [0.05, -0.05]])
B = np.array([[0.5, 0.1], [0.0, 0.03]])
SAMPLED = expm(np.block([[A, B], [np.zeros((2, 4))]]))[:2]
X_SCALE, U_SCALE = np.array([0.5, 2.0]), np.array([1.0, 0.25])
SAMPLES, MOVES = 9, 3
"""So short a horizon is looked at in every sample, and the moves come in the first three."""
WEIGHTS, INPUT_WEIGHT, MOVE_WEIGHTS, ZONE_WEIGHT = np.array([2.0, 0.5]), 0.4, [3.0, 1.5], 40.0
NOISE = 0.01


class Cascade(rl.Plant):
    time_unit = "min"
    sample_time = "1 min"

    def declare(self, m):
        x = [m.state(name, 0.0, scale=scale) for name, scale in zip("ab", X_SCALE, strict=True)]
        u = [m.input(name, 0.0, scale=scale) for name, scale in zip("uv", U_SCALE, strict=True)]
        for i in range(2):
            m.derivative(x[i], sum(A[i, j] * x[j] + B[i, j] * u[j] for j in range(2)))
        m.measure(*x, noise=NOISE)
        m.limit(x[1], max=100)
        m.limit(u[0], min=-100, max=100)
        m.profit(-(u[0] ** 2) - u[1] ** 2)


def plain_qp(x, u, target_x, b_max=100, u_min=-100, max_move=100):
    """The first inputs, and by how much b keeps inside its zone at each sample."""
    target_u = -np.linalg.solve(B, A @ target_x)
    moves, slacks = cp.Variable((MOVES, 2)), cp.Variable(3, nonneg=True)
    cost = cp.sum_squares(moves @ np.diag(MOVE_WEIGHTS / U_SCALE)) / 2
    cost += ZONE_WEIGHT * 3 * cp.sum(slacks + 0.1 * slacks**2 / 2)
    constraints, margins = [cp.abs(moves[:, 0]) <= max_move], []
    for k in range(SAMPLES):
        if k < MOVES:
            u = u + moves[k]
            constraints.append(u[0] >= u_min)
        x = SAMPLED[:, :2] @ x + SAMPLED[:, 2:] @ u
        cost += cp.sum_squares(cp.multiply(WEIGHTS / X_SCALE, x - target_x)) / 2
        cost += cp.sum_squares(INPUT_WEIGHT * (u - target_u) / U_SCALE) / 2
        margins.append((b_max + NOISE - x[1]) / X_SCALE[1])
        constraints.append(margins[-1] + slacks[k // 3] >= 0)
    cp.Problem(cp.Minimize(cost), constraints).solve(cp.CLARABEL)
    return moves.value[0], np.array([margin.value for margin in margins])


def first_move(x, u, target_x, b_max=100, u_min=-100, max_move=100, samples=SAMPLES, moves=MOVES):
    model = model_of(Cascade(parameters={"b:max": b_max, "u:min": u_min}))
    point, inbox = model.point(dict(zip("abuv", [*x, *u], strict=True))), rl.Inbox()
    inbox.put(rl.Estimate(point.values, Vector(model.states, point.residual), Vector((), ())))
    inbox.put(rl.Setpoints(dict(zip("ab", target_x, strict=True))))
    mpc = rl.TrackingMPC(
        every="1 min",
        tracked=["a", "b"],
        anchor=1e-6,
        reach=100,
        horizon=f"{samples} min",
        moves=moves,
        weights=dict(zip("ab", WEIGHTS, strict=True)),
        input_weight=INPUT_WEIGHT,
        move_weight=dict(zip("uv", MOVE_WEIGHTS, strict=True)),
        zone_weight=ZONE_WEIGHT,
        max_move={"u": max_move},
    )
    mpc.start(model)
    return mpc.step(inbox).values.array - u


START = np.array([1.0, -0.4]), np.array([0.3, -0.2]), np.array([0.2, 0.4])


@pytest.mark.parametrize("limits", [{}, {"u_min": 0.1}, {"max_move": 0.05}])
def test_with_and_without_bounds_on_the_input(limits):
    assert first_move(*START, **limits) == pytest.approx(plain_qp(*START, **limits)[0], abs=1e-5)


def test_a_zone_that_binds_only_at_the_last_point_changes_the_first_move():
    start = np.array([0.0, 0.0]), np.array([0.0, 8.0]), np.array([0.0, 0.4])
    expected, margins = plain_qp(*start, b_max=0.78)
    assert margins[-1] == pytest.approx(0, abs=1e-6)
    assert margins[:-1].min() > 1e-4
    assert abs(expected - plain_qp(*start)[0]).max() > 1e-3
    assert first_move(*start, b_max=0.78) == pytest.approx(expected, abs=1e-5)


def test_a_zone_that_cannot_be_kept_at_first_costs_its_price():
    start = np.array([1.0, 0.9]), np.array([0.3, -0.2]), np.array([0.2, 0.4])
    expected, margins = plain_qp(*start, b_max=0.5)
    assert margins[0] < -0.1
    assert first_move(*start, b_max=0.5) == pytest.approx(expected, abs=1e-5)


def test_on_a_thinned_grid_each_point_and_move_stands_for_the_samples_before_it():
    """Two moves, at samples 0 and 10, and 20 points in 100 samples, by plain least squares."""
    x, u, target_x = START
    target_u = -np.linalg.solve(B, A @ target_x)
    grid = Grid.of(horizon=100, moves=2, last_move=10)
    assert list(grid.moves) == [0, 10]

    def residuals(moves):
        state, inputs, rows = x, [u + moves[:2], u + moves[:2] + moves[2:]], []
        for k in range(100):
            state = SAMPLED @ np.r_[state, inputs[k >= 10]]
            rows.append(INPUT_WEIGHT * (inputs[k >= 10] - target_u) / U_SCALE)
            for samples in grid.lengths[grid.points == k + 1]:
                rows.append(np.sqrt(samples) * WEIGHTS / X_SCALE * (state - target_x))
        by_move = MOVE_WEIGHTS / U_SCALE
        return np.concatenate([*rows, by_move * moves[:2], by_move * moves[2:] / np.sqrt(10)])

    expected = least_squares(residuals, np.zeros(4), xtol=1e-12, ftol=1e-12).x[:2]
    assert first_move(*START, samples=100, moves=2) == pytest.approx(expected, abs=1e-5)
