import casadi as ca
import numpy as np
import pytest

import rtoloop as rl
from rtoloop.plants.fitting.likelihood import correlation
from rtoloop.surrogates import Kriging, infill, latin_hypercube
from tests.plants.fitting.simulators import (
    BOUNDS,
    HESSIAN,
    LIMITS,
    REDUCED,
    evaporator,
    reduced_samples,
)

SITES = latin_hypercube([(0, 3), (10, 50)], 16)
ROUGH = np.sin(3 * SITES[:, 0]) * np.cos(SITES[:, 1] / 8)


def test_latin_hypercube_has_one_point_in_each_slice_and_follows_its_seed():
    assert sorted(SITES[:, 0] // (3 / 16)) == sorted((SITES[:, 1] - 10) // 2.5) == list(range(16))
    cornered = latin_hypercube([(0, 3), (10, 50)], 16, corners=True)
    assert cornered.tolist() == [*SITES.tolist(), [0, 10], [0, 50], [3, 10], [3, 50]]
    assert (latin_hypercube([(0, 3), (10, 50)], 16, seed=1) != SITES).any()


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("trend", [None, 0])
def test_hessian_of_the_evaporator_is_within_one_percent(seed, trend):
    sites, columns = reduced_samples(seed=seed)
    hessian = -Kriging(sites, columns["profit"], trend=trend).hessian(list(REDUCED.values()))
    columns = 5 if trend is None else 2
    assert hessian[:2, :columns] == pytest.approx(np.array(HESSIAN)[:, :columns], rel=0.01)


def test_noisy_samples_are_smoothed():
    sites = latin_hypercube([(-1, 1)] * 2, 150)
    values = sites[:, 0] ** 2 + 3 * sites[:, 1] ** 2 + np.random.default_rng(0).normal(0, 0.02, 150)
    assert Kriging(sites, values, noisy=True).hessian([0, 0]) == pytest.approx(
        np.diag([2, 6]), abs=0.1
    )


@pytest.mark.parametrize("trend", [0, 1, 2])
def test_it_interpolates_and_its_derivatives_match_automatic_ones(trend):
    model, x, at = Kriging(SITES, ROUGH, trend=trend), ca.SX.sym("x", 2), [1.3, 27.0]
    assert model(SITES) == pytest.approx(ROUGH, abs=1e-6)
    hessian, gradient = ca.hessian(value := model.expression(x), x)
    automatic = ca.Function("f", [x], [value, gradient, hessian])(at)
    for ours, theirs in zip(
        (model(at), model.gradient(at), model.hessian(at)), automatic, strict=True
    ):
        assert np.ravel(ours) == pytest.approx(theirs.full().ravel())


@pytest.mark.parametrize("folds", [None, 4])
def test_cross_validation_and_variance_match_the_kriging_equations_solved_directly(folds):
    model = Kriging(SITES, ROUGH, trend=1)
    z, theta, variance = model._scaled, model._fit.theta, model._fit.variance * ROUGH.var()

    def predict(kept, point):
        basis = np.column_stack([np.ones(len(kept)), z[kept]])
        system = np.block(
            [[correlation(z[kept], z[kept], theta), basis], [basis.T, np.zeros((3, 3))]]
        )
        near = np.r_[correlation(point[None], z[kept], theta)[0], 1, point]
        weights = np.linalg.solve(system, near)
        return weights[:-3] @ ROUGH[kept], variance * (1 - weights @ near)

    groups = np.arange(16) % (folds or 16)
    predicted, spread = np.transpose(
        [predict(np.flatnonzero(groups != groups[i]), z[i]) for i in range(16)]
    )
    found = model.cross_validate(folds)
    assert found.errors == pytest.approx(ROUGH - predicted, rel=1e-5)
    assert found.standardised == pytest.approx((ROUGH - predicted) / np.sqrt(spread), rel=1e-5)
    assert model.variance(SITES.mean(axis=0)) == pytest.approx(
        predict(np.arange(16), np.zeros(2))[1], rel=1e-5
    )


@pytest.mark.parametrize(
    ("act", "cause"),
    [
        (lambda: Kriging([0, 1, 2, 1], [0, 1, 4, 1]), "duplicate samples: rows 1 and 3"),
        (lambda: Kriging([0, 1, 2], [0, np.nan, 4]), "failed samples: row 1"),
        (lambda: Kriging([0, 1, 2], [0, 1]), "mismatched shapes"),
        (lambda: Kriging([[0, 5], [1, 5]], [0, 1]), "column 1 of the sites never varies"),
        (lambda: Kriging([0, 1, 2], [0, 1, 4], trend=2), "too few"),
        (lambda: Kriging(SITES, ROUGH)([1, 2, 3]), "needs 2 entries"),
        (lambda: Kriging(SITES, ROUGH).cross_validate(1), "cannot validate"),
        (lambda: latin_hypercube([(1, 0)], 5), "low < high"),
        (lambda: infill(dict, {"x": (0, np.inf)}), "finite bounds"),
        (lambda: infill(dict, {"x": (0, 1)}), "'profit'"),
        (lambda: infill(dict, {"x": (0, 1)}, {"x": 1}), "needs a side"),
    ],
)
def test_bad_input_is_refused_by_cause(act, cause):
    with pytest.raises(rl.InputError, match=cause):
        act()


def disc(v):
    """Profit x + y on the unit disc is best at x = y = 1 / sqrt(2). Runs fail in one corner."""
    return {
        "profit": v["x"] + v["y"] if v["x"] > -1 or v["y"] > 0 else np.nan,
        "r": np.hypot(v["x"], v["y"]),
    }


SQUARE = {"x": (-2, 2), "y": (-2, 2)}


def test_infill_finds_an_optimum_on_a_curved_limit_despite_failed_runs():
    found = infill(disc, SQUARE, {"r:max": 1})
    assert found.values.take("xy") == pytest.approx([0.5**0.5] * 2, abs=1e-3)
    assert (found.converged, found.active) == (True, ("r:max",))
    assert 0 < found.failures < found.evaluations


def test_infill_does_not_call_a_spent_budget_or_a_broken_limit_converged():
    spent = infill(disc, SQUARE, {"r:max": 1}, budget=20)
    assert (spent.converged, spent.evaluations) == (False, 20)
    assert not infill(disc, SQUARE, {"r:min": 5}, tolerance=0.01).converged
    with pytest.raises(rl.SolveError, match="30 of 30 runs failed"):
        infill(lambda v: {"profit": np.nan}, SQUARE, budget=30)


@pytest.mark.study
@pytest.mark.parametrize("seed", [0, 100, 200])
def test_infill_finds_the_published_optimum_of_the_evaporator(seed):
    found = infill(evaporator, BOUNDS, LIMITS, seed=seed)
    print(f"profit {found.profit:.4f} in {found.evaluations} runs")
    assert found.profit == pytest.approx(582.233, abs=0.005)
    assert (found.converged, found.active) == (True, ("X2:min", "P100:max"))
    assert found.evaluations < 1.5 * 201  # The source's count.
