import math

import casadi as ca
import numpy as np
import pytest

import rtoloop as rl
from rtoloop.plants.analysis.models import model_of, new_model
from rtoloop.plants.analysis.steady import nominal_state
from rtoloop.plants.modelling.model import Point
from rtoloop.plants.simulation.compiled.building import OPERATIONS
from rtoloop.plants.simulation.simulator import Simulator, simulator
from rtoloop.plants.simulation.sundials import Sundials
from tests.toys import Lag, Runaway, Static, Tank, Vessel


def plant(declare):
    """A model with one input u = 1, and whatever `declare(m, u)` adds. It returns the profit."""

    class Sketch(rl.Plant):
        def declare(self, m):
            m.profit(declare(m, m.input("u", 1.0)))

    return new_model(Sketch())


def compiled(point, length, tolerance=None):
    stretch = Simulator(point.model, tolerance).advance(point, length)
    assert not stretch.fallback
    return stretch


def test_state_profit_and_violation_of_a_lag_match_the_closed_form():
    # x = 5 - 4 exp(-t / 5) passes its limit of 3 at t = 5 ln 2.
    stretch = compiled(model_of(Lag()).guess.changed({"u": 5.0}), 10.0)
    fading = math.exp(-2)
    assert stretch.end["x"] == pytest.approx(5 - 4 * fading, abs=1e-8)
    assert stretch.profit == pytest.approx(
        -330 + 120 * (1 - fading) - 40 * (1 - fading**2), abs=1e-7
    )
    violations = dict(zip(stretch.end.model.limits, stretch.violation, strict=True))
    above = 2 * (10 - 5 * math.log(2)) - 20 * (0.5 - fading)
    assert violations == {"u:min": 0, "u:max": 0, "x:max": pytest.approx(above, abs=1e-7)}


@pytest.mark.parametrize("algebraic", [False, True])
def test_the_method_is_of_order_five(algebraic):
    def declare(m, u):  # x = 1 / sqrt(1 + 2 t)
        x = m.state("x", 1.0)
        square = m.algebraic("square", 1.0) if algebraic else x**2
        if algebraic:
            m.equation(ca.log(square) - 2 * ca.log(x))
        m.derivative(x, -x * square)
        return 0

    model, errors = plant(declare), []
    single_steps = Simulator(model, tolerance=1e9)
    for steps in (32, 64):
        point = model.guess
        for _ in range(steps):
            point = single_steps.advance(point, 1.5 / steps).end
        errors.append(abs(point["x"] - 0.5))
    assert 4.7 < math.log2(errors[0] / errors[1]) < 6


@pytest.mark.parametrize("tolerance", [1e-4, 1e-6, 1e-8])
def test_the_error_of_an_oscillation_follows_the_tolerance(tolerance):
    def declare(m, u):
        x, v = m.state("x", 1.0, scale=1.0), m.state("v", 0.0, scale=1.0)
        m.derivative(x, v)
        m.derivative(v, -x)
        return x**2

    stretch = compiled(plant(declare).guess, 10.0, tolerance)
    assert stretch.end["x"] == pytest.approx(math.cos(10), abs=20 * tolerance)
    assert stretch.profit == pytest.approx(5 + math.sin(20) / 4, abs=100 * tolerance)


def test_robertsons_stiff_reactions_as_a_dae():
    def declare(m, u):
        a, b, c = m.state("a", 1.0), m.state("b", 0.0, scale=1e-6), m.algebraic("c", 0.0, scale=0.1)
        m.derivative(a, -0.04 * a + 1e4 * b * c)
        m.derivative(b, 0.04 * a - 1e4 * b * c - 3e7 * b**2)
        m.equation(a + b + c - 1)
        return c

    start = plant(declare).guess
    reference = Sundials(start.model, 1e-11)(start, 40.0)
    stretch = compiled(start, 40.0)
    assert [*stretch.end.w, stretch.profit] == pytest.approx(reference, rel=1e-7)


@pytest.mark.parametrize("toy", [Tank, Runaway, Vessel, Static])
def test_toys_agree_with_sundials(toy):
    model = model_of(toy())
    start = Point(
        model, model.guess.w, 1.3 * model.guess.u, model.guess.theta
    )  # A DAE starts inconsistent.
    stretch = compiled(start, 30.0)
    reference = Sundials(model, 1e-11)(start, 30.0)
    assert [*stretch.end.w, stretch.profit, *stretch.violation] == pytest.approx(
        reference, rel=1e-6, abs=1e-9
    )


def test_algebraic_equations_need_not_be_in_the_order_of_their_variables():
    def declare(m, u):
        x, a, b, c = (
            m.state("x", 1.0),
            m.algebraic("a", 0.0),
            m.algebraic("b", 0.0),
            m.algebraic("c", 0.0),
        )
        for equation in (b + c - 3 * x, a + b + c - 4 * x, a + b - 2 * x):  # a = b = x, c = 2 x
            m.equation(equation)
        m.derivative(x, a + b - 1.5 * c)
        return c

    assert compiled(plant(declare).guess, 1.0).end.w == pytest.approx(
        np.array([1, 1, 1, 2]) / math.e, rel=1e-7
    )


def test_a_model_without_unknowns_earns_its_profit():
    assert compiled(plant(lambda m, u: 3 * u).guess, 2.0).profit == pytest.approx(6, rel=1e-12)


@pytest.mark.parametrize("switch", [0.03, 0.2, 0.42, 0.5, 0.8, 0.99])
def test_a_jump_in_the_profit_is_found(switch):
    def declare(m, u):
        m.derivative(clock := m.state("clock", 0.0), 1)
        return ca.if_else(clock < switch, 1, 2)

    assert compiled(plant(declare).guess, 1.0).profit == pytest.approx(2 - switch, abs=1e-6)


@pytest.fixture(scope="module")
def columns():
    return nominal_state(model_of(rl.plants.BTX()))


def test_btx_follows_sundials_through_feed_steps_and_moving_inputs(columns):
    model, reference = columns.model, Sundials(columns.model, 1e-10)
    ours = theirs = columns.w
    moves = columns.u + 0.01 * np.random.default_rng(1).standard_normal((15, 4)).cumsum(axis=0)
    for u, theta in zip(
        moves, [columns.theta] * 5 + [columns.changed({"z_benzene": 0.36}).theta] * 10, strict=True
    ):
        stretch, exact = (
            compiled(Point(model, ours, u, theta), 1.0),
            reference(Point(model, theirs, u, theta), 1.0),
        )
        ours, theirs = stretch.end.w, exact[: len(ours)]
        assert [*ours, stretch.profit, *stretch.violation] == pytest.approx(exact, abs=1e-5)


def test_a_steady_state_stays_where_it_is(columns):
    stretch = compiled(columns, 600.0)
    assert stretch.end.w == pytest.approx(columns.w, abs=1e-11)
    assert stretch.profit == pytest.approx(600 * columns.profit, rel=1e-11)


def test_a_result_does_not_depend_on_earlier_calls(columns):
    shared, start = simulator(columns.model), columns.changed({"LT1": 3.5})
    first = shared.advance(start, 1.0)
    shared.advance(columns.changed({"VB2": 2.3}), 7.0)
    second = shared.advance(start, 1.0)
    assert (first.end.w == second.end.w).all() and first.profit == second.profit


@pytest.mark.parametrize("name", sorted(OPERATIONS.keys() - {"assign"}))
def test_each_operation_computes_what_casadi_does(name):
    code = getattr(ca, f"OP_{name.upper()}")

    def declare(m, u):
        other = m.parameter("other", 1.5)
        return (
            ca.SX.binary(code, u, other)
            if "b" in OPERATIONS[name].replace("fabs", "")
            else ca.SX.unary(code, u)
        )

    guess = plant(declare).guess
    points = [
        guess.changed({"u": u, "other": other})
        for u in (-0.4, 0, 0.7, 1.5, 2.2)
        for other in (-2, 0, 1.5)
    ]
    points, shared = (
        [point for point in points if np.isfinite(point.profit)],
        Simulator(guess.model),
    )
    stretches = [shared.advance(point, 1.0) for point in points]
    assert [stretch.profit for stretch in stretches] == pytest.approx(
        [point.profit for point in points], rel=1e-12
    )
    assert points and not any(stretch.fallback for stretch in stretches)


def test_sundials_takes_a_model_with_an_unknown_operation():
    def declare(m, u):
        m.derivative(x := m.state("x", 0.0), ca.erfinv(u / 2))
        return x

    model = plant(declare)
    stretch = simulator(model).advance(model.guess, 1.0)
    assert math.erf(stretch.end["x"]) == pytest.approx(0.5) and "OP_ERFINV" in stretch.fallback


@pytest.mark.parametrize("start", [0.0, 1e-40, 1e-20])
def test_an_empty_tank_fills_though_its_jacobian_is_infinite(start):
    def declare(m, u):  # With r = sqrt(level), t = -2 r - 2 ln(1 - r).
        m.derivative(level := m.state("level", start, scale=0.1), u - ca.sqrt(ca.fabs(level)))
        return level

    assert compiled(plant(declare).guess, 2 * math.log(2) - 1).end["level"] == pytest.approx(
        0.25, rel=1e-5
    )


def test_sundials_takes_the_steps_at_which_a_pivot_vanishes():
    def declare(m, u):
        x, a, b = m.state("x", 1.0), m.algebraic("a", 1.0), m.algebraic("b", 0.0)
        m.equation(u * a + (1 - u) * b - x)
        m.equation((1 - u) * a + u * b)
        m.derivative(x, -a - b)
        return x

    model = plant(declare)
    stretch = simulator(model).advance(model.guess.changed({"u": 0.0}), 1.0)
    assert (
        stretch.end["b"] == pytest.approx(1 / math.e, rel=1e-6)
        and "could not take a step" in stretch.fallback
    )
    assert not simulator(model).advance(model.guess, 1.0).fallback


def test_a_state_that_escapes_to_infinity_is_an_error():
    def declare(m, u):
        m.derivative(x := m.state("x", 1.0), x**2)
        return x

    model = plant(declare)
    with pytest.raises(rl.SolveError, match="diverge"):
        simulator(model).advance(model.guess, 2.0)


def test_a_state_that_grows_past_all_sense_is_named():
    model = model_of(Runaway())
    with pytest.raises(rl.SolveError, match="diverge, x the most"):
        simulator(model).advance(model.guess.changed({"u": 0.0}), 600.0)


def test_derivatives_are_those_of_the_model(columns):
    for point in (columns.changed({"LT1": 3.5}), model_of(Vessel()).guess):
        expected = point.residual[: len(point.model.states)]
        assert simulator(point.model).derivatives(point) == pytest.approx(
            expected, rel=1e-12, abs=1e-13
        )
