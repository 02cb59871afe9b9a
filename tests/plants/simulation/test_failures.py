"""On both integrators: what fails is named, and the remedy that is offered works."""

import math
import sys
from concurrent.futures import ThreadPoolExecutor

import casadi as ca
import numpy as np
import pytest
from pytest import approx

import rtoloop as rl
from rtoloop.plants.simulation.compiled.library import UnavailableError
from rtoloop.plants.simulation.compiled.rosenbrock import Rosenbrock
from rtoloop.plants.simulation.simulator import Simulator
from rtoloop.plants.simulation.sundials import Sundials
from tests.plants.sketches import sketched_model


def compiled(point, length):
    stretch = Simulator(point.model).advance(point, length)
    assert not stretch.fallback
    return stretch.end.w


def sundials(point, length):
    return Sundials(point.model)(point, length)[: len(point.w)]


both = pytest.mark.parametrize("integrate", [compiled, sundials])


def tank(root, algebraic):
    """Without feed, h = (1 - t / 2)^2 until it is empty."""

    def declare(m):
        other = m.state("other", 1.0)
        m.derivative(other, 50 * (2 - other))
        h = m.state("h", 1.0, range=(0, 5))
        outflow = m.algebraic("outflow", 1.0) if algebraic else root(h)
        if algebraic:
            m.equation(outflow - root(h))
        m.derivative(h, m.input("feed", 0.0) - outflow)
        return h

    return sketched_model(declare)


@both
@pytest.mark.parametrize("algebraic", [False, True])
def test_a_tank_that_runs_dry_is_named_with_the_guard(integrate, algebraic, capfd):
    with pytest.raises(rl.SolveError, match=r"root of h, .* write sqrt\(fmax\(h, 0\)\)"):
        integrate(tank(ca.sqrt, algebraic).guess, 3.0)
    assert capfd.readouterr() == ("", "")


def test_the_compiled_integrator_gives_the_same_reason_for_handing_over():
    model = tank(ca.sqrt, algebraic=False)
    with pytest.raises(UnavailableError, match=r"write sqrt\(fmax\(h, 0\)\)"):
        Rosenbrock(model, 1e-8)(model.guess, 3.0)


@both
@pytest.mark.parametrize("algebraic", [False, True])
def test_with_the_guard_it_empties_and_fills_again(integrate, algebraic):
    model = tank(lambda h: ca.sqrt(ca.fmax(h, 0)), algebraic)
    empty = integrate(model.guess, 3.0)
    assert empty[1] == approx(0, abs=1e-6)
    start = model.point(dict(zip(model.internals, empty, strict=True)) | {"feed": 1.0})
    # With r = sqrt(h), t = -2 r - 2 ln(1 - r).
    assert integrate(start, 2 * math.log(2) - 1)[1] == approx(0.25, abs=1e-5)


@both
@pytest.mark.parametrize(
    ("rate", "profit", "message"),
    [
        (lambda x: -1, ca.log, r"the profit takes the logarithm of x, .* log\(fmax\(x, 1e-9\)\)"),
        (lambda x: -1 - (2 * x - 1) ** 0.7, abs, "the derivative of x takes a power of"),
        (lambda x: x**2, abs, "diverge, x the most: check the signs"),
        (lambda x: -1 / x, abs, "x changes too abruptly|divides by x"),
    ],
    ids=["logarithm", "power", "runaway", "pole"],
)
def test_other_failures_name_the_variable(integrate, rate, profit, message):
    def declare(m):
        x = m.state("x", 1.0)
        m.derivative(x, m.input("u", 1.0) * rate(x))
        return x if profit is abs else profit(x)

    with pytest.raises(rl.SolveError, match=message):
        integrate(sketched_model(declare).guess, 2.0)


@both
def test_an_algebraic_variable_that_ceases_to_exist_is_named(integrate):
    def declare(m):
        x, flow = m.state("x", 1.0), m.algebraic("flow", 1.0)
        m.equation(flow**2 - x)
        m.derivative(x, -m.input("u", 1.0))
        return flow

    with pytest.raises(rl.SolveError, match=r"equation 1 \(in flow\) cannot be met at x = -"):
        integrate(sketched_model(declare).guess, 2.0)


@both
def test_a_lookup_table_is_integrated_across_its_knot(integrate):
    table = ca.interpolant("table", "linear", [[0, 1, 4]], [1, 1, 4])

    def declare(m):  # x = t up to 1, and exp(t - 1) from there.
        x = m.state("x", 0.0)
        m.derivative(x, m.input("u", 1.0) * table(x))
        return x

    assert integrate(sketched_model(declare).guess, 2.0)[0] == approx(math.e, rel=1e-5)


@both
def test_threads_with_a_model_each_do_not_disturb_each_other(integrate):
    def declare(m):
        x, v = m.state("x", 1.0), m.state("v", 0.0, scale=0.1)
        m.derivative(x, v)
        m.derivative(v, -(m.input("frequency", 1.0) ** 2) * x)
        return x

    def swing(frequency):
        start = sketched_model(declare).guess.changed({"frequency": frequency})
        return [integrate(start, length)[0] for length in lengths]

    frequencies, lengths, stderr = [1.0, 1.5, 2.0], [20.0, 40.0, 60.0], sys.stderr
    with ThreadPoolExecutor(3) as pool:
        ends = list(pool.map(swing, frequencies))
    assert np.array(ends) == approx(np.cos(np.outer(frequencies, lengths)), abs=1e-4)
    assert sys.stderr is stderr
