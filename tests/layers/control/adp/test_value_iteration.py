"""Value iteration against the Riccati equation, from the runs of poor controllers."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import solve_discrete_are

from rtoloop.hierarchy.named import Vector
from rtoloop.layers.control.adp.cost_to_go import CostToGo
from rtoloop.layers.control.adp.learning import Sample, learn
from rtoloop.layers.control.adp.metric import feature_weights
from rtoloop.layers.control.adp.options import TrainingOptions
from rtoloop.layers.control.adp.response import Quadratic
from rtoloop.plants.analysis.models import model_of
from tests.toys import Lag

PERIOD, TAU, DISCOUNT = 2.0, 5.0, 0.9
a = np.exp(-PERIOD / TAU)
b = 1 - a


def trained(starts, gains, steps, **options):
    """On runs of  u = 1 - gain (x - 1),  from each (x, u). The goal of `Lag` is x = u = 1."""
    model, samples = model_of(Lag()), []
    for (x, u), gain in zip(starts, gains, strict=True):
        for _ in range(steps):
            action = 1 - gain * (x - 1)
            point = model.point({"x": x, "u": u})
            samples.append(Sample(point, {"x": 1.0}, Vector(["u"], [action])))
            x, u = a * x + b * action, action
    options = TrainingOptions(every="2 min", discount=DISCOUNT, **options)
    return learn(model, samples, options, lambda *_: None)


def column(table, name):
    return table.features[:, table.feature_names.index(name)]


def riccati(A, B, W):
    """P and K of the discounted problem, whose stage cost is (s, u)' W (s, u)."""
    n = len(A)
    A, B = np.sqrt(DISCOUNT) * np.array(A), np.sqrt(DISCOUNT) * np.array(B)
    P = solve_discrete_are(A, B, W[:n, :n], W[n:, n:], s=W[:n, n:])
    return P, np.linalg.solve(W[n:, n:] + B.T @ P @ B, B.T @ P @ A + W[n:, :n])


def error(found, exact):
    return np.linalg.norm(found - exact) / np.linalg.norm(exact)


@pytest.fixture(scope="module")
def tracking():
    starts = 1 + np.random.default_rng(0).uniform(-1, 1, (40, 2))
    gains = np.resize([-0.5, 0.0, 1.0, 2.5], 40)
    return trained(starts, gains, 6, penalties={"x": 1.0}, move_penalty=0.3)


def test_tracking_finds_the_cost_and_the_law_of_the_lqr(tracking):
    """The state is x and the input before. A step costs  x_next^2 + 0.3 (u - u_before)^2."""
    x_next, move = np.array([a, 0, b]), np.array([0, -1, 1])
    W = np.outer(x_next, x_next) + 0.3 * np.outer(move, move)
    P, K = riccati([[a, 0], [0, 0]], [[b], [1]], W)
    table = tracking.table
    s = np.column_stack([column(table, "x"), column(table, "u")]) - 1
    exact = np.einsum("pi,ij,pj->p", s, P, s)
    assert error(tracking.initial_J, exact) > 0.5
    assert error(table.J, exact) < 0.1
    # An action that is off by e costs  curvature e^2  more than the best, by the exact J.
    curvature = W[2, 2] + DISCOUNT * np.array([b, 1]) @ P @ [b, 1]
    assert curvature * ((table.actions - 1 + s @ K.T) ** 2).sum() < 0.1 * exact.sum()


@pytest.mark.parametrize(("sigma", "trend"), [(0, False), (0, True), (0.3, True)])
def test_the_economic_cost_to_go_is_that_of_the_lqr_and_the_lqg(sigma, trend):
    """With s = (x, u) less the optimum, the loss rate is |s|^2. The optimum is 1 +- d / 2."""
    decay = np.array([1, -1])  # x(t) = u + (x - u) exp(-t / TAU)
    u = np.array([0, 1])
    W = 2 * PERIOD * np.outer(u, u) + TAU * (1 - a**2) / 2 * np.outer(decay, decay)
    W += TAU * b * (np.outer(u, decay) + np.outer(decay, u))
    [[P]], [[K]] = riccati([[a]], [[b]], W)
    # Half of a step of d acts during the period, and the other half moves the next optimum.
    during = np.array([-1, 1]) / 4
    at_the_end = during @ [a, b] - 1 / 4
    of_chance = sigma**2 * (during @ W @ during + DISCOUNT * P * at_the_end**2) / (1 - DISCOUNT)

    starts = [(x, 1.0) for x in np.linspace(0, 2, 16)]
    walk = {"d": sigma} if sigma else {}
    gains = np.resize([-0.6, 1.5], 16)
    learnt = trained(starts, gains, 6, move_penalty=0, walk=walk, trend=trend)
    x = column(learnt.table, "from optimum:x")
    exact = P * x**2 + of_chance
    assert error(learnt.initial_J, exact) > 0.5
    assert error(learnt.table.J, exact) < 0.05
    if trend:
        assert error(learnt.table.actions[:, 0], -K * x) < 0.1
    assert learnt.table.J.min() == pytest.approx(of_chance, rel=0.1, abs=0.001)


def test_the_interpolation_is_the_inverse_distance_mean_of_the_nearest_points(tracking):
    table = replace(tracking.table, trend=0 * tracking.table.trend)
    cost_to_go, points = CostToGo(table), table.features @ table.projection
    assert cost_to_go.stencil(points).values(table.J, table.ceiling) == pytest.approx(
        table.J, abs=1e-6
    )
    z = points[:3].mean(axis=0) / 4 + 3 * points.mean(axis=0) / 4
    distances = np.linalg.norm(points - z, axis=1)
    nearest = distances.argsort()[:4]
    expected = np.average(table.J[nearest], weights=1 / distances[nearest])
    assert cost_to_go.mean_and_slope(z[None])[0] == pytest.approx(expected)
    assert cost_to_go.covers(z)
    assert not cost_to_go.covers(z + 100)
    assert cost_to_go.mean_and_slope(z[None] + 100)[0] == table.ceiling


def test_the_slope_is_that_of_finite_differences_also_where_the_penalty_acts(tracking):
    table = tracking.table.only(tracking.table.J.argsort()[:120])
    cost_to_go, points = CostToGo(table), table.features @ table.projection
    z = points + np.random.default_rng(1).normal(scale=0.3, size=points.shape)
    penalty = cost_to_go.stencil(z).penalty
    assert ((penalty > 0) & (penalty < 0.1)).any()
    steps = 1e-7 * np.eye(z.shape[1])
    ends = np.array([[cost_to_go.mean_and_slope(z + s * h)[0] for h in steps] for s in (1, -1)])
    slope = (ends[0] - ends[1]) / 2e-7
    assert cost_to_go.mean_and_slope(z)[1] == pytest.approx(slope, rel=1e-4, abs=1e-6)


def test_the_distance_weighs_a_feature_with_which_the_cost_grows_both_ways():
    features = np.random.default_rng(0).normal(size=(2000, 3))
    weights = feature_weights(features - features.mean(axis=0), features[:, 1] ** 2)
    assert weights[1] > 10 * weights[[0, 2]].max()


def test_a_quadratic_response_is_exact():
    def y(v):
        return np.array([1 + v[0] - 2 * v[0] * v[2] + 3 * v[1] ** 2])

    v = np.array([0.3, -0.9, 0.5])
    value, jacobian = Quadratic(y, 3)(v)
    assert value == pytest.approx(y(v))
    assert jacobian[0] == pytest.approx([1 - 2 * v[2], 6 * v[1], -2 * v[0]])
