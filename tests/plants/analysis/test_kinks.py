"""Optima at a kink, at a table's knot, or at a jump."""

import casadi as ca
import numpy as np
import pytest
from pytest import approx
from scipy.optimize import linprog

import rtoloop as rl
from rtoloop.hierarchy.errors import InfeasibleError
from rtoloop.plants.analysis.linear import linearise
from rtoloop.plants.analysis.models import model_of
from rtoloop.plants.analysis.optimum import economic_problem, optimum
from rtoloop.plants.analysis.piecewise import PiecewiseNlp
from rtoloop.plants.analysis.sensitivity import sensitivities
from tests.plants.sketches import lag, sketch, sketched_model

SATURATIONS = {
    "fmin": lambda u: ca.fmin(2 * u, 2),
    "fmax": lambda u: 2 - ca.fmax(2 - 2 * u, 0),
    "fabs": lambda u: u + 1 - ca.fabs(u - 1),
    "sign": lambda u: u + 1 - ca.sign(u - 1) * (u - 1),
    "if_else": lambda u: ca.if_else(u < 1, 2 * u, 2),
    "table": ca.interpolant("table", "linear", [[0, 0.5, 1, 2, 3]], [0, 1, 2, 2, 2]),
}


def saturating(saturation, start=1.0):
    """The profit is 4 d min(u, 1) - u^2, so the best u is min(2 d, 1)."""

    def declare(m):
        u, d = m.input("u", start, min=0, max=3), m.disturbance("d", 1.0, span=(0.8, 1.2))
        return 2 * lag(m, "x", d * saturation(u)) - u**2

    return declare


@pytest.mark.parametrize(
    ("form", "start"), [("fmin", 1.0), ("fmin", 2.5), *((form, 0.3) for form in SATURATIONS)]
)
def test_an_optimum_on_a_kink_has_the_gains_of_the_side_that_responds(form, start):
    best = optimum(sketched_model(saturating(SATURATIONS[form], start)), {"d": 1.2})
    assert [best["u"], best.profit] == approx([1, 3.8], abs=1e-8) and best.active == ()
    local = sensitivities(best)
    assert local.optimal_sensitivity.take("ux", "d").ravel() == approx([0, 2], abs=1e-8)
    assert local.gain["x", "u"] == approx(2.4) and linearise(best).B[0, 0] == approx(0.8)
    assert local.gradient["u"] == approx(0, abs=1e-7)
    assert abs(local.hessian["u", "d"] / local.hessian["u", "u"]) < 0.03


def test_the_optimum_leaves_a_kink_and_comes_back():
    model, best = sketched_model(saturating(SATURATIONS["fmin"])), None
    for d in (1.0, 0.3, 0.4, 0.7, 0.5, 0.49, 2.0):
        best = economic_problem(model).solve(model.guess.changed({"d": d}).theta, near=best)
        assert best["u"] == approx(min(2 * d, 1), abs=1e-6)


def test_a_ridge_that_moves_with_a_disturbance():
    def declare(m):  # On the ridge v = u^2 + d, the profit is u - v, so u = 1/2.
        u, v = m.input("u", 1.0, min=-3, max=3), m.input("v", 0.0, min=-3, max=3)
        x = lag(m, "x", v - u**2 - m.disturbance("d", 0.0, span=(-1, 1)))
        return u - v - 3 * ca.fabs(x)

    best = optimum(sketched_model(declare), {"d": 0.5})
    assert best.u == approx([0.5, 0.75], abs=1e-7)
    assert sensitivities(best).optimal_sensitivity.take("uv", "d").ravel() == approx(
        [0, 1], abs=1e-7
    )


@pytest.mark.parametrize("seed", range(6))
def test_a_piecewise_linear_profit_agrees_with_linear_programming(seed):
    random = np.random.default_rng(seed)
    slopes, offsets = random.normal(size=(9, 4)), random.normal(size=9)

    def declare(m):
        u = ca.vertcat(*(m.input(f"u{i}", 0.0, min=-1, max=1) for i in range(4)))
        terms = slopes @ u + offsets
        return lag(m, "x", -ca.sum1(ca.fabs(terms))) if seed % 2 else -ca.mmax(terms)

    if seed % 2:
        rows = np.block([[slopes, -np.eye(9)], [-slopes, -np.eye(9)]])
        ceilings = np.r_[-offsets, offsets]
    else:
        rows, ceilings = np.c_[slopes, -np.ones(9)], -offsets
    extra = rows.shape[1] - 4
    bounds = [(-1, 1)] * 4 + [(None, None)] * extra
    reference = linprog(np.r_[np.zeros(4), np.ones(extra)], rows, ceilings, bounds=bounds)
    model = sketched_model(declare)  # It is convex, so one start will do.
    best = economic_problem(model).solve(model.guess.theta)
    assert best.u == approx(reference.x[:4], abs=1e-6)
    assert best.profit == approx(-reference.fun, abs=1e-7)


def test_a_node_of_a_table_in_two_inputs():
    knots = np.linspace(0, 3, 13)
    heights = -((knots[:, None] - 1.3) ** 2) - (knots - 2.05) ** 2
    table = ca.interpolant("table", "linear", [knots, knots], heights.ravel(order="F"))

    def declare(m):
        u, v = m.input("u", 0.1, min=0, max=3), m.input("v", 0.1, min=0, max=3)
        return lag(m, "x", table(ca.vertcat(u + m.disturbance("d", 0.0), v)))

    best = optimum(sketched_model(declare), {"d": 0.1})
    assert best.u == approx([1.15, 2.0], abs=1e-7)
    assert sensitivities(best).optimal_sensitivity.take("uv", "d").ravel() == approx([-1, 0])


def test_a_knot_of_a_spline_holds_nothing():
    knots = np.linspace(0, 3, 7)
    table = ca.interpolant("table", "bspline", [knots], -((knots - 1.5) ** 2))

    def declare(m):
        u = m.input("u", 1.0, min=0, max=3)
        return table(u) + m.disturbance("d", 0.0) * u

    local = sensitivities(optimum(sketched_model(declare)))
    assert [local.optimal_sensitivity["u", "d"], local.hessian["u", "u"]] == approx([0.5, 2])


@pytest.mark.parametrize(
    ("of_level", "of_flow", "level"), [(0.5, 0.0, 1.0), (2.0, 0.0, 2.2), (0.0, 3.45, 2.45)]
)
def test_a_level_that_is_best_below_at_or_above_its_overflow(of_level, of_flow, level):
    def declare(m):  # Below the overflow x = 2 u. At x = 2.45 the flow is u = 1.725.
        x, u = m.state("x", 1.0), m.input("u", 0.6, min=0, max=3)
        m.derivative(x, u - 0.5 * x - ca.sqrt(ca.fmax(x - 2.2, 0)))
        return of_level * x + of_flow * u - u**2

    best = optimum(sketched_model(declare))
    assert best["x"] == approx(level, abs=1e-6)
    assert np.isfinite(sensitivities(best).hessian.array).all()


def test_an_optimum_at_a_jump_lies_on_its_good_side():
    def declare(m):
        u = m.input("u", 0.5, min=0, max=3)
        x = lag(m, "x", u)
        return 4 * u - u**2 - ca.if_else(x >= 1.5, 2 * x, 0)

    best = optimum(sketched_model(declare))
    assert [best["u"], best.profit] == approx([1.5, 3.75], abs=1e-7)


def test_a_limit_on_a_kink_keeps_its_multiplier():
    def declare(m):
        u, v = m.input("u", 1.0, min=0, max=3), m.input("v", 0.5, min=0, max=3)
        return -3 * lag(m, "x", ca.fabs(u)) + u + 2 * ca.fmin(v, 1) - v

    best = optimum(sketched_model(declare))
    assert best.u == approx([0, 1], abs=1e-8) and best.active == ("u:min",)
    assert best.multipliers["u:min"] == approx(2)


def test_a_kink_on_which_every_steady_state_lies_does_not_hide_another():
    def declare(m):
        u = m.input("u", 0.5, min=0, max=3)
        x = lag(m, "x", u)
        return 4 * ca.fmin(x, 1) - u**2 - ca.fabs(x - u)

    assert optimum(sketched_model(declare))["u"] == approx(1, abs=1e-7)


def test_a_limit_beyond_a_peak_is_named():
    def declare(m):
        u = m.input("u", 0.5, min=0, max=3)
        m.limit(lag(m, "x", 2 - ca.fabs(u - 1)), min=2.5)
        return -u

    with pytest.raises(rl.SolveError, match=r"misses x:min by 0\.5"):
        optimum(sketched_model(declare))


def test_a_knot_of_a_declared_table():
    def declare(m):
        u = m.input("u", 0.4, min=0, max=3)
        x = lag(m, "x", m.lookup(u + m.disturbance("d", 0.0), [0, 1, 2, 3], [0, 2, 2.2, 2.3]))
        return x - u

    best = optimum(sketched_model(declare), {"d": 0.2})
    assert best["u"] == approx(0.8, abs=1e-7)
    assert sensitivities(best).optimal_sensitivity["u", "d"] == approx(-1)


def test_the_accounts_and_an_rto_follow_a_kink_that_moves():
    def declare(m):  # The best u is d, where the profit is 4 d - d^2.
        u, d = m.input("u", 0.6, min=0, max=3), m.disturbance("d", 1.0, span=(0.8, 1.2))
        m.measure(d)
        return 4 * lag(m, "x", ca.fmin(u, d)) - u**2

    result = rl.compare(
        sketch(declare),
        {"rto": [rl.SteadyStateRTO(every="10 min"), rl.Direct()]},
        duration="90 min",
        disturbances=[rl.Step(at="5 min", set={"d": 1.2})],
    )
    last = result.series.iloc[-1]
    assert [last["u"], last["optimal_profit_rate"]] == approx([1.2, 3.36], abs=1e-3)
    assert "failure" not in set(result.events.kind)


def test_limits_that_plainly_conflict_are_named_without_a_search_of_the_pieces(monkeypatch):
    """IPOPT runs out of iterations on these columns, and would on each piece of them too."""
    monkeypatch.setattr(PiecewiseNlp, "_rescue", lambda *_: pytest.fail("it searched the pieces"))
    model = model_of(rl.plants.BTX(parameters={"alpha_benzene": 1.9, "alpha_toluene": 1.5}))
    with pytest.raises(InfeasibleError, match="Xt:min"):
        optimum(model)
