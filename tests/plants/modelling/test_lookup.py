import casadi as ca
import numpy as np
import pytest
from pytest import approx
from scipy.interpolate import PchipInterpolator, RegularGridInterpolator

import rtoloop as rl
from rtoloop.plants.analysis.models import model_of
from rtoloop.plants.simulation.simulator import simulator
from tests.plants.modelling.sketches import sketch

GRID, VALUES = [0, 1, 2.5, 4], [0, 2, 2.6, 1]
POINTS = np.r_[np.linspace(-1, 5, 23), GRID]


def looked_up(x, grid, values, **options):
    return ca.evalf(rl.Declaration().lookup(x, grid, values, **options)).full().ravel()


def test_straight_lines_hold_their_ends_in_either_order():
    expected = np.interp(POINTS, GRID, VALUES)
    assert looked_up(POINTS, GRID, VALUES) == approx(expected)
    assert looked_up(POINTS, GRID[::-1], VALUES[::-1]) == approx(expected)


def test_a_smooth_table_is_the_monotone_cubic():
    expected = PchipInterpolator(GRID, VALUES)(POINTS.clip(0, 4))
    assert looked_up(POINTS, GRID, VALUES, smooth=True) == approx(expected)


def test_two_axes_are_bilinear():
    axes = GRID, [10, 20, 40]
    table = np.random.default_rng(1).normal(size=(4, 3))
    for point in [(0.3, 12), (2.5, 33), (3.9, 40)]:
        assert looked_up(point, axes, table) == approx(
            RegularGridInterpolator(axes, table)([point])
        )


def test_a_smooth_table_of_two_axes_reproduces_a_cubic():
    x, y = np.array(GRID), np.arange(5.0)
    table = np.outer(x**3, y**2) + x[:, None]
    assert looked_up((1.7, 2.2), (x, y), table, smooth=True) == approx(1.7**3 * 2.2**2 + 1.7)


def valve(m):
    x, u = m.state("x", 1.0), m.input("u", 0.5, min=0, max=4)
    m.derivative(x, m.lookup(u, GRID, VALUES) - x)
    m.profit(x - 0.1 * u**2)


def test_the_optimum_lies_where_the_slope_meets_the_cost():
    assert rl.optimize(sketch(valve))["u"] == approx(0.4 / 0.2, abs=1e-6)


def test_the_compiled_integrator_takes_a_table():
    model = model_of(sketch(valve))
    stretch = simulator(model).advance(model.guess.changed({"u": 2.0}), 1.0)
    assert stretch.end["x"] == approx(2.4 - 1.4 * np.exp(-1), abs=1e-6)
    assert not stretch.fallback


@pytest.mark.parametrize(
    ("grid", "values", "text"),
    [
        ([0, 2, 1], [1, 2, 3], "sort it"),
        ([0, 1], [1, 2, 3], "shape"),
        ([0, 1], [1, np.nan], "no gaps"),
        ([0], [1], "two or more"),
        (([0, 1], [0, 1]), np.eye(2), "an argument for each"),
    ],
)
def test_a_bad_table_is_refused(grid, values, text):
    with pytest.raises(rl.InputError, match=text):
        looked_up(0.5, grid, values)
