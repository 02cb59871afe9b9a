"""The sparse methods for large models, against the dense ones on models of middle size."""

import casadi as ca
import numpy as np
import pytest
from pytest import approx
from scipy.linalg import block_diag, null_space, subspace_angles
from scipy.sparse import csc_array

import rtoloop as rl
from rtoloop.layers.predictive.gains import SteadyGains
from rtoloop.layers.predictive.prediction import Grid, Prediction
from rtoloop.plants.analysis import large
from rtoloop.plants.analysis.large.matrices import damped_inverse, free_directions, null_spaces
from rtoloop.plants.analysis.large.modes import outer_poles
from rtoloop.plants.analysis.linear import linearise
from rtoloop.plants.analysis.models import model_of
from rtoloop.plants.analysis.optimum import nominal_optimum
from rtoloop.plants.analysis.reduction import balanced_bases, residualise
from rtoloop.plants.analysis.steady import inventories, nominal_state
from rtoloop.plants.analysis.timescales import find_timescales
from tests.plants.sketches import sketched_model

CELLS = 120


@pytest.fixture
def both_ways(monkeypatch):
    """A function's result by the dense methods, and then by the sparse ones."""

    def call(function):
        monkeypatch.setattr(large, "MOST_DENSE", 10_000)
        by_dense = function()
        monkeypatch.setattr(large, "MOST_DENSE", 50)
        return by_dense, function()

    return call


def tube(m):
    """Flow and mixing along a tube, with a swing that grows at its inlet and a tank at its end."""
    feed, drain = m.input("feed", 1.0), m.input("drain", 1.0)
    x = m.state("x", [1.0] * CELLS, scale=np.geomspace(0.01, 1, CELLS))
    a, b = m.state("a", 0.0, scale=1), m.state("b", 0.0, scale=1)
    level = m.state("level", 1.0)
    outflow = m.algebraic("outflow", 1.0)
    m.equation(outflow - x[-1])
    before, after = ca.vertcat(feed + a, x[:-1]), ca.vertcat(x[1:], x[-1])
    m.derivative(x, 2 * (before - x) + 30 * (before - 2 * x + after))
    m.derivative(a, 0.02 * a + b)
    m.derivative(b, 0.02 * b - a + 0.01 * (x[5] - 1))
    m.derivative(level, (outflow - drain) / 20)
    m.measure(level)
    m.measure(outflow)
    return outflow


@pytest.fixture(scope="module", params=["tube", "btx"])
def model(request):
    return sketched_model(tube) if request.param == "tube" else model_of(rl.plants.BTX())


def test_a_sparse_linearisation_eliminates_the_algebraic_variable():
    linear = linearise(sketched_model(tube).guess)
    assert linear.A[-1] == approx(np.eye(CELLS + 3)[CELLS - 1] / 20)
    assert linear.select(("outflow",), ())[2][0] == approx(np.eye(CELLS + 3)[CELLS - 1])


def test_the_integrator_is_found_both_ways(both_ways):
    assert both_ways(lambda: inventories(sketched_model(tube))) == (("level",), ("level",))


def mixing_ring(cells):
    """It keeps its contents. Its poles are  2 cos(2 pi k / cells) - 2."""
    return np.roll(np.eye(cells), 1, 0) + np.roll(np.eye(cells), -1, 0) - 2 * np.eye(cells)


def test_each_of_many_null_vectors_is_found():
    rings = block_diag(*[mixing_ring(20)] * 6)
    contents = block_diag(*[np.ones((20, 1))] * 6)
    for found in null_spaces(csc_array(rings), 1e-12):
        assert found.shape[1] == 6
        assert subspace_angles(found, contents) == approx(0, abs=1e-8)


def test_the_damped_inverse_is_the_pseudo_inverse():
    ring = mixing_ring(50)
    b = ring @ np.arange(50.0)
    assert damped_inverse(csc_array(ring), 1e-8)(b) == approx(np.arange(50) - 24.5, abs=1e-6)


def test_the_outer_poles_of_a_ring_have_their_closed_form():
    rates = np.sort(-outer_poles(csc_array(mixing_ring(2000))).real)
    assert rates[0] == approx(0, abs=1e-12)
    assert rates[1] == approx(2 - 2 * np.cos(2 * np.pi / 2000))
    assert rates[-1] == approx(4, rel=0.02)


def test_two_integrators_in_one_recycle_are_both_found():
    mixing = np.eye(600) + 0.3 * np.eye(600, k=300) + 0.2 * np.eye(600, k=-300)
    A = block_diag(mixing_ring(300), 2 * mixing_ring(300)) @ mixing
    assert np.count_nonzero(abs(outer_poles(csc_array(A))) < 1e-9) == 2


def test_timescales_agree(model, both_ways):
    by_dense, by_sparse = both_ways(lambda: find_timescales(model))
    assert by_sparse.time_constants[:2] == approx(by_dense.time_constants[:2], rel=1e-4)
    assert by_sparse.growth == approx(by_dense.growth)
    assert by_sparse.response_times == approx(by_dense.response_times, rel=0.03)


def test_predictions_agree(model, both_ways):
    gains = SteadyGains(linearise(nominal_state(model)), model.inputs, model.states)
    grid = Grid.of(horizon=600, moves=6, last_move=40)

    def predict():
        prediction = Prediction(gains, 1.0)
        forecast, runaway = prediction.over(grid, model.measurements), prediction.runaway(grid)
        return forecast.free, forecast.forced, forecast.late, runaway.forced.T @ runaway.forced

    for by_dense, by_sparse in zip(*both_ways(predict), strict=True):
        assert abs(by_sparse - by_dense).max() <= 1e-5 * abs(by_dense).max()


def test_a_reduced_model_is_as_small_and_as_true(model, both_ways):
    linear = linearise(nominal_state(model))
    A, B, C, _ = linear.select(model.measurements, model.inputs)
    C = C / model.scale.take(model.measurements)[:, None]
    points = 1j * np.geomspace(1e-3, 10, 9)
    exact = np.array([C @ np.linalg.solve(s * np.eye(len(A)) - A, B) for s in points])

    def order_and_error():
        sparse = linear.compact_A
        slow = residualise(sparse, B, *balanced_bases(sparse, B, C, 1e-4))
        identity = np.eye(len(slow.A))
        z = np.array([np.linalg.solve(s * identity - slow.A, slow.B) for s in points])
        return len(slow.A), abs(C @ (slow.lift @ z + slow.feed) - exact).max()

    (dense_order, dense_error), (order, error) = both_ways(order_and_error)
    assert abs(order - dense_order) <= 1
    assert error < 2 * dense_error


@pytest.mark.study
def test_the_free_directions_of_a_wide_matrix_are_its_null_space():
    M = np.random.default_rng(0).standard_normal((40, 45))
    V = free_directions(csc_array(M), 1e-12)
    assert np.allclose(V.T @ V, np.eye(5))
    assert subspace_angles(V, null_space(M)).max() < 1e-9


def test_a_closed_loop_makes_the_same_moves(both_ways):
    settings = {"duration": "4 h"}
    by_dense, by_sparse = both_ways(lambda: rl.run("btx", settings).series)
    inputs = ["LT1", "VB1", "LT2", "VB2"]
    assert np.ptp(by_dense["LT1"]) > 0.03
    assert by_sparse[inputs].to_numpy() == approx(by_dense[inputs].to_numpy(), abs=1e-3)


@pytest.mark.study
def test_very_long_columns_have_an_optimum_at_perfect_splits():
    """All xylene leaves at the bottom, and benzene, the cheapest, dilutes the toluene to 95 %."""
    best = nominal_optimum(model_of(rl.plants.BTX(stages=411)))
    assert best["B2"] == approx(1.41 * 0.4, rel=1e-4)
    assert best["D2"] == approx(1.41 * 0.2 / 0.95, rel=1e-4)
    assert abs(best.residual).max() < 1e-7
    assert not best.violations
