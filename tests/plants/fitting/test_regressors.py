"""Splines, networks and PLS, against closed forms and other libraries."""

import pickle
from functools import partial
from itertools import product

import casadi as ca
import numpy as np
import pytest
from pytest import approx
from scipy.interpolate import CubicSpline

from rtoloop.hierarchy.errors import InputError
from rtoloop.surrogates import Kriging, Network, PlsReduced, Regressor, Spline, pls

GRID = np.array(list(product([0, 0.2, 0.5, 0.6, 0.8, 1], np.linspace(10, 20, 7))))
SMALL = partial(Network, layers=(4,), steps=150)


def scattered(count, inputs, seed=0):
    return np.random.default_rng(seed).uniform(-1, 1, (count, inputs))


@pytest.mark.parametrize("fit", [Kriging, Spline, Network, partial(PlsReduced, components=2)])
def test_each_gives_the_value_and_derivatives_of_a_known_function(fit):
    x, y = GRID.T
    fitted = fit(GRID, np.exp(x + y / 10) + x**2)
    model = pickle.loads(pickle.dumps(fitted))
    at, e = [0.4, 14], np.exp(1.8)
    assert isinstance(model, Regressor)
    assert model(at) == approx(e + 0.16, rel=1e-3)
    assert model.gradient(at) == approx([e + 0.8, e / 10], rel=5e-3)
    assert model.hessian(at) == approx(np.array([[e + 2, e / 10], [e / 10, e / 100]]), rel=0.05)
    assert model([at, at]) == approx([model(at)] * 2)
    for kind in ca.SX, ca.MX:
        point = kind.sym("point", 2)
        assert float(ca.Function("f", [point], [model.expression(point)])(at)) == approx(model(at))


def test_a_cubic_spline_is_exact_for_cubics_in_any_order_and_beyond_the_grid():
    def cubic(x, y, z):
        return x**3 * y**2 - 2 * x * y * z + y

    sites = np.array(list(product([-1, 0, 0.3, 1, 2], [1, 2, 4], [0, 5])))
    sites = np.random.default_rng(0).permutation(sites)
    points = 6 * scattered(50, 3)
    assert Spline(sites, cubic(*sites.T))(points) == approx(cubic(*points.T), rel=1e-9)


def test_a_spline_of_one_variable_is_the_usual_one():
    x, between = np.linspace(0, 3, 8), np.linspace(-0.2, 3.2, 30)
    assert Spline(x, np.sin(x))(between) == approx(CubicSpline(x, np.sin(x))(between))
    assert Spline(x, x**2, degree=1)(between[2:-2]) == approx(np.interp(between[2:-2], x, x**2))


def test_a_spline_is_validated_without_each_inner_level():
    # Without the middle of three levels a parabola is its chord.
    sites = np.array(list(product([-1, 0, 1], [0, 1])))
    errors = Spline(sites, sites[:, 0] ** 2 + sites[:, 1]).cross_validate().errors
    assert errors == approx([0, 0, -1, -1, 0, 0])


def test_a_network_smooths_noise_and_its_validation_finds_the_noise():
    sites, checks, noise = scattered(150, 2), scattered(200, 2, seed=1), 0.05
    values = np.sin(2 * sites[:, 0]) + np.random.default_rng(2).normal(0, noise, 150)
    model = SMALL(sites, values)
    assert np.std(model(checks) - np.sin(2 * checks[:, 0])) < noise / 2
    assert model.cross_validate(3).errors.std() == approx(noise, rel=0.25)


@pytest.mark.parametrize("fit", [Spline, Network, PlsReduced])
def test_a_constant_stays_one(fit):
    assert fit(GRID, np.full(len(GRID), 0.1))([0.3, 11]) == approx(0.1)


def test_pls_of_one_result_spans_the_krylov_space_and_ends_at_least_squares():
    sites = scattered(60, 4) @ scattered(4, 4, seed=1)
    y = sites @ [1, -2, 0.5, 3] + sites[:, 0] ** 2
    U, Y = (sites - sites.mean(0)) / sites.std(0), (y - y.mean()) / y.std()
    found = pls(sites, y)

    krylov = [U.T @ Y]
    for count in range(1, 5):
        _, unexplained, *_ = np.linalg.lstsq(U @ np.transpose(krylov), Y)
        assert found.explained[:count].sum() == approx(1 - unexplained[0] / 60)
        krylov.append(U.T @ U @ krylov[-1] / 60)
    products = (U @ found.weights).T @ (U @ found.weights)
    assert products == approx(np.diag(np.diag(products)), abs=1e-9)
    assert np.linalg.norm(found.weights, axis=0) == approx(1)


def test_pls_of_several_results_starts_with_the_direction_of_most_covariance():
    sites = scattered(40, 3)
    values = sites @ scattered(3, 2, seed=1)
    C = np.corrcoef(sites.T, values.T)[:3, 3:]
    found = pls(sites, values)
    assert abs(found.weights[:, 0] @ np.linalg.eigh(C @ C.T)[1][:, -1]) == approx(1)
    assert found.explained.sum() == approx(1)


def test_pls_has_a_component_for_each_independent_column():
    x, y = GRID.T
    found = pls(np.column_stack([x, y, x + y]), x)
    assert len(found.explained) == 2
    assert pls(GRID, x + y).explained == approx([1, 0])


def test_pls_finds_that_eight_inputs_act_as_few():
    def ridge(x):
        return np.exp(x @ np.linspace(0.02, 0.2, 8))

    sites, checks = scattered(200, 8), scattered(100, 8, seed=1)
    model = PlsReduced(sites, ridge(sites), regressor=SMALL, tolerance=0.05)
    assert model.components <= 3
    assert np.std(model(checks) - ridge(checks)) < 0.05 * ridge(checks).std()
    assert model.cross_validate(2).relative < 0.1


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Spline(GRID[1:], GRID[1:, 0]), "full grid, but there are 41 samples for 6 x 7"),
        (lambda: Spline([0, 1, 1], [0, 1, 1]), "duplicate samples"),
        (lambda: Spline([0, 1], [0, 1], degree=0), "degree"),
        (lambda: Spline([0, 1], [0, 1]).cross_validate(), "sample a third"),
        (lambda: Spline(GRID, GRID[:, 0])([1, 2, 3]), "a point needs 2 entries"),
        (lambda: Network(GRID, GRID[:, 0], layers=5), "numbers of neurons"),
        (lambda: Network(GRID, GRID[:, 0], layers=(50, 50)), "fewer neurons"),
        (lambda: Network([[0, 1], [1, 0]], [0, 1]), "too few samples"),
        (lambda: Network([0, 1, 2], [0, np.nan, 4]), "failed samples: row 1"),
        (lambda: PlsReduced(GRID, GRID[:, 0], components=3), "1 to 2 components"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call()
