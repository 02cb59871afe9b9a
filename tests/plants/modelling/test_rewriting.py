import casadi as ca
import numpy as np
import pytest
from pytest import approx
from scipy.interpolate import RegularGridInterpolator

import rtoloop as rl
from rtoloop.plants.analysis.models import new_model
from rtoloop.plants.modelling.graph import Graph


def model_with(term):
    """`term(x, u, n)` is in a derivative, an algebraic equation, an output and the profit."""

    class Sketch(rl.Plant):
        def declare(self, m):
            x, z, u = m.state("x", 1.0), m.algebraic("z", 0.0), m.input("u", 1.0)
            y = m.output("y", term(x, u, m.parameter("n", 0.5)))
            m.derivative(x, u - x - y)
            m.equation(z - y)
            m.profit(x - y)

    return new_model(Sketch())


def derivatives(model, x, u=1.0, n=0.5):
    """Of y by (x, z, u, n). Those of all other expressions must be finite, in both modes."""
    everything = ca.vertcat(*model.arguments)
    y = model.symbols(["y"])
    rows = ca.vertcat(y, model.residual, model.profit)
    results = [y, ca.gradient(y, everything), ca.hessian(y, everything)[0]]
    results += [
        ca.jtimes(rows, everything, ca.DM.ones(4)),
        ca.hessian(ca.sum1(rows), everything)[0],
    ]
    numbers = [each.full() for each in ca.Function("f", [everything], results)([x, 0, u, n])]
    assert all(np.isfinite(each).all() for each in numbers)
    return numbers[0].item(), numbers[1].ravel(), numbers[2]


@pytest.mark.parametrize(
    ("term", "power"),
    [
        (lambda x, u, n: ca.sqrt(ca.fmax(x - 2, 0)), 0.5),
        (lambda x, u, n: ca.sqrt(u * ca.fmax(0, x - 2)), 0.5),
        (lambda x, u, n: ca.sqrt(-ca.fmin(2 - x, 0)), 0.5),
        (lambda x, u, n: ca.sqrt(ca.if_else(x > 2, x - 2, 0)), 0.5),
        (lambda x, u, n: ca.fmax(x - 2, 0) ** 0.6, 0.6),
        (lambda x, u, n: ca.fmax(x - 2, 0) ** 1.5, 1.5),
        (lambda x, u, n: ca.fmax(x - 2, 0) ** n, 0.5),
        (lambda x, u, n: ca.sqrt(ca.sqrt(ca.fmax(x - 2, 0))), 0.25),
    ],
)
def test_a_guarded_root_has_its_true_derivatives_on_both_sides(term, power):
    model = model_with(term)
    for off in (1.0, 2.0):
        value, gradient, hessian = derivatives(model, off)
        assert value == 0 and not gradient.any() and not hessian.any()
    value, gradient, hessian = derivatives(model, 6.0)
    assert value == approx(4**power)
    assert gradient[0] == approx(power * 4 ** (power - 1))
    assert hessian[0, 0] == approx(power * (power - 1) * 4 ** (power - 2))


def test_a_whole_power_that_is_a_parameter_keeps_its_derivatives_at_zero():
    model = model_with(lambda x, u, n: x**n)
    assert derivatives(model, 0.0, n=1.0)[1][0] == 1
    assert derivatives(model, 0.0, n=2.0)[2][0, 0] == 2


def test_the_root_of_a_negative_number_stays_undefined():
    assert np.isnan(model_with(lambda x, u, n: ca.sqrt(x)).point({"x": -1.0})["y"])


GRID = [np.array([0, 0.3, 1.1, 2, 4.5]), np.array([-1, 1 / 3, 1, 1.5, 3, 7])]
VALUES = np.random.default_rng(1).normal(size=(5, 6))
POINTS = np.random.default_rng(2).uniform([-1, -2], [5, 8], (30, 2))


def has_calls(model):
    return bool(Graph(ca.vertcat(model.residual, model.profit)).operations([ca.OP_CALL]))


def test_a_linear_table_becomes_plain_arithmetic():
    table = ca.interpolant("table", "linear", GRID, VALUES.ravel(order="F"))
    model = model_with(lambda x, u, n: table(ca.vertcat(x, u)))
    expected = RegularGridInterpolator(GRID, VALUES, bounds_error=False, fill_value=None)(POINTS)
    assert [model.point({"x": x, "u": u})["y"] for x, u in POINTS] == approx(expected, abs=1e-12)
    assert not has_calls(model)


@pytest.mark.parametrize("kind", ["linear", "bspline"])
@pytest.mark.parametrize("axes", [1, 2])
def test_one_of_several_columns_of_a_table_keeps_its_values(kind, axes):
    values = np.sin(np.arange(2 * (5, 30)[axes - 1]))
    table = ca.interpolant("table", kind, GRID[:axes], values)
    model = model_with(lambda x, u, n: table(ca.vertcat(2 * x, u)[:axes])[1])
    expected = [float(table([2 * x, u][:axes])[1]) for x, u in POINTS]
    assert [model.point({"x": x, "u": u})["y"] for x, u in POINTS] == approx(expected, abs=1e-10)
    assert not has_calls(model)


def test_a_huge_table_stays_a_look_up_of_its_rewritten_argument():
    knots = np.linspace(0, 3, 6000)
    table = ca.interpolant("table", "linear", [knots], 3 * knots)
    model = model_with(lambda x, u, n: table(ca.sqrt(ca.fmax(x - 2, 0))))
    assert has_calls(model)
    assert derivatives(model, 1.0)[0] == 0 and derivatives(model, 6.0)[0] == approx(6)
