import numpy as np
import pytest
from scipy.integrate import quad_vec
from scipy.linalg import expm, solve_discrete_are

import rtoloop as rl
from rtoloop.layers.control.mpc.economic_weights import convexify, sampled, with_cost_on_change
from tests.toys import STEP_CASES

A, B = np.array([[0.9, 0.2], [-0.1, 0.7]]), np.array([[0.5], [0.1]])
NO_LIMITS = np.zeros((0, 3))


class Seller(rl.Plant):
    """The state enters the profit only linearly and times the input: the Hessian is indefinite."""

    time_unit = "min"
    sample_time = "1 min"

    def declare(self, m):
        x, u = m.state("x", 1.0, scale=1.0), m.input("u", 1.0, scale=1.0, min=-9, max=9)
        m.derivative(x, (u - x) / 5)
        m.measure(x)
        m.profit(3 * x - x * u - u**2 / 2)


def gain(hessian):
    Q, N, R = hessian[:2, :2], hessian[:2, 2:], hessian[2:, 2:]
    P = solve_discrete_are(A, B, Q, R, s=N)
    return np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A + N.T)


def test_the_convex_weights_give_the_feedback_of_the_indefinite_hessian():
    hessian = np.array([[-0.05, 0.1, 0.6], [0.1, 0.3, 0.0], [0.6, 0.0, 1.0]])
    convex = convexify(A, B, hessian, NO_LIMITS)
    assert np.linalg.eigvalsh(hessian)[0] < 0 < np.linalg.eigvalsh(convex)[0]
    assert gain(convex) == pytest.approx(gain(hessian), abs=1e-6)


def test_an_active_limit_gets_weight_only_where_nothing_else_helps():
    input_limit = np.array([[0.0, 0.0, 1.0]])
    assert gain(convexify(A, B, np.eye(3), input_limit)) == pytest.approx(gain(np.eye(3)), abs=1e-6)
    concave = np.diag([1.0, 1.0, -2.0])
    assert convexify(A, B, concave, NO_LIMITS) is None
    assert np.linalg.eigvalsh(convexify(A, B, concave, input_limit))[0] > 0


def test_where_cycling_pays_a_cost_on_change_is_added_that_spares_steady_states():
    hessian = np.diag([1.0, 1.0, -0.5])
    steady = np.vstack([np.linalg.solve(np.eye(2) - A, B), [[1.0]]])
    calm = with_cost_on_change(A, B, hessian, NO_LIMITS)
    assert convexify(A, B, hessian, NO_LIMITS) is None
    assert convexify(A, B, calm, NO_LIMITS) is not None
    assert steady.T @ calm @ steady == pytest.approx(steady.T @ hessian @ steady, rel=1e-4)


def test_the_sampled_cost_is_the_integral():
    hessian, held = (
        np.array([[1.0, 0.2, 0.5], [0.2, -1.0, 0.0], [0.5, 0.0, 0.0]]),
        np.r_[np.c_[-A, B], [[0, 0, 0]]],
    )
    expected = quad_vec(lambda t: expm(held * t).T @ hessian @ expm(held * t), 0, 1)[0]
    assert sampled(-A, B, hessian) == pytest.approx(expected)


def test_a_linear_mpc_with_these_weights_moves_as_the_economic_one():
    shared = {"horizon": "25 min", "moves": 20}
    strategies = {
        "economic": [rl.EconomicNMPC(blocks=[1] * 25, move_penalty=0)],
        "tuned": [
            rl.SteadyStateRTO(trigger="once"),
            rl.TrackingMPC(economic_weights=True, move_weight=1e-3, **shared),
        ],
        "plain": [rl.SteadyStateRTO(trigger="once"), rl.TrackingMPC(move_weight=1e-3, **shared)],
    }
    series = rl.compare(Seller(), strategies, duration="10 min", start={"u": 0.0}).series
    u = {name: rows.u.to_numpy() for name, rows in series.groupby("strategy", observed=True)}
    assert u["tuned"] == pytest.approx(u["economic"], abs=2e-3)
    assert abs(u["plain"] - u["economic"]).max() > 0.5


@pytest.mark.parametrize(("plant", "change", "duration"), STEP_CASES)
def test_the_optimum_is_still_reached(plant, change, duration):
    strategies = {"tuned": [rl.SteadyStateRTO(), rl.SensitivityMPC(economic_weights=True)]}
    table = rl.compare(
        plant(), strategies, duration=duration, disturbances=[rl.Step("1 s", **change)]
    ).table
    assert table.failures.sum() == 0
    assert table.final_loss_rate.iloc[0] == pytest.approx(0, abs=1e-4)
