"""Optima that are flat in an input, lie at a vertex, or mean shutting down."""

import casadi as ca
import numpy as np
import pytest
from pytest import approx
from scipy.optimize import linprog

from rtoloop.plants.analysis.linear import linearise
from rtoloop.plants.analysis.optimum import economic_problem, optimum
from rtoloop.plants.analysis.sensitivity import reduced_gains, sensitivities
from rtoloop.plants.analysis.steady import on_other_branch, settle, steady_change
from tests.plants.sketches import lag, sketched_model


@pytest.fixture(autouse=True)
def nothing_is_printed(capfd):
    yield
    assert capfd.readouterr() == ("", "")


def usable(best):
    """The sensitivities, once all that layers ask of an optimum is seen to be finite and sane."""
    local, linear = sensitivities(best), linearise(best)
    gain, constraint_gain, _ = reduced_gains(best, best.model.inputs)
    matrices = [local.gain, local.hessian, local.optimal_sensitivity, gain, constraint_gain]
    arrays = [best.values.array, best.costates, linear.A, linear.B, linear.C, linear.D]
    arrays += [each.array for each in matrices]
    assert all((abs(array) < 1e5).all() for array in arrays)
    assert np.isfinite(steady_change(best, np.eye(len(best.w)))).all()
    assert settle(best, best).w == approx(best.w, abs=1e-6)
    assert not on_other_branch(best)
    limit_slopes = local.constraint_gain.take(best.model.limits, local.decisions)
    assert local.gradient.array == approx(-best.multipliers.array @ limit_slopes, abs=1e-6)
    return local


@pytest.mark.parametrize("limits", [{}, {"min": 0, "max": 10}], ids=["free", "limited"])
@pytest.mark.parametrize("moves_a_state", [False, True])
def test_an_input_that_earns_nothing_stays_at_its_declared_value(limits, moves_a_state):
    def declare(m):  # The best u is d / 2.
        u, idle = m.input("u", 1.0, min=0, max=3), m.input("idle", 2.0, **limits)
        if moves_a_state:
            lag(m, "y", idle**2, guess=4.0)
        return lag(m, "x", m.disturbance("d", 1.0) * u) - u**2

    best = optimum(sketched_model(declare), {"d": 1.4})
    assert best.u == approx([0.7, 2.0], abs=1e-7) and best.active == ()
    local = usable(best)
    assert local.optimal_sensitivity.take(["u", "idle"], ["d"]).ravel() == approx([0.5, 0])
    curvatures = np.linalg.eigvalsh(local.hessian.take(local.decisions, local.decisions))
    assert 0 < curvatures[0] < 0.01 and curvatures[1] == approx(2)


def test_two_inputs_of_which_only_the_sum_counts_share_the_move():
    def declare(m):
        u, v = m.input("u", 1.0, min=0, max=3), m.input("v", 0.5, min=0, max=3)
        return -((lag(m, "x", u + v, guess=1.5) - m.disturbance("d", 1.5)) ** 2)

    best = optimum(sketched_model(declare), {"d": 2.5})
    assert best.u == approx([1.5, 1.0], abs=1e-6)
    assert usable(best).optimal_sensitivity.take("uv", "d").ravel() == approx([0.5, 0.5])


def test_a_flat_input_moves_only_as_far_as_a_limit_makes_it():
    def declare(m):
        u, v = m.input("u", 1.0, min=0, max=3), m.input("v", 1.0, min=0, max=3)
        m.limit(lag(m, "x", v + m.disturbance("d", 0.0)), max=1.5)
        return -((u - 2) ** 2)

    best = optimum(sketched_model(declare), {"d": 1.0})
    assert best.u == approx([2, 0.5], abs=1e-6)
    usable(best)


def corner(m):
    """At d = 0, three limits meet in u = v = 1. For d > 0 it is v that gives way."""
    u, v = m.input("u", 0.5, min=0, max=1), m.input("v", 0.5, min=0, max=1)
    m.limit(lag(m, "x", u + v + m.disturbance("d", 0.0, span=(-0.5, 0.5))), max=2)
    return 2 * u + v


@pytest.mark.parametrize(
    ("d", "v", "slopes"), [(-0.2, 1, (0, 0)), (0, 1, (-1, 0)), (0.2, 0.8, (-1, -1))]
)
def test_a_vertex_moves_as_its_two_sides_allow(d, v, slopes):
    best = optimum(sketched_model(corner), {"d": d})
    assert best.u == approx([1, v], abs=1e-9)
    F = usable(best).optimal_sensitivity
    assert F["u", "d"] == approx(0, abs=1e-6)
    assert slopes[0] - 1e-6 < F["v", "d"] < slopes[1] + 1e-6


def test_a_degenerate_vertex_beyond_which_nothing_is_feasible():
    def declare(m):
        u = m.input("u", 1.0, min=1, max=3)
        m.limit(lag(m, "x", u + m.disturbance("d", 0.0)), max=1)
        return u

    best = optimum(sketched_model(declare))
    assert usable(best).optimal_sensitivity["u", "d"] == approx(-1)


def mixer(m, algebraic=False, ratio=False):
    """A mix of half purity costs (p + 1) / 2 and sells at 2, so it pays for p < 3."""
    pure, crude = m.input("pure", 2.0, min=0, max=4), m.input("crude", 1.0, min=0, max=5)
    purity = (m.algebraic if algebraic else m.state)("purity", 0.6)
    balance = pure * (m.disturbance("assay", 1.0) - purity) - crude * purity
    if algebraic:
        m.equation(balance)
    else:
        m.derivative(purity, balance / 10)
    if ratio:
        m.output("share", pure / (pure + crude))
    m.limit(purity, min=0.5)
    return 2 * (pure + crude) - m.price("p", 2.5) * pure - crude


@pytest.mark.parametrize("algebraic", [False, True])
def test_shutting_down_and_starting_again(algebraic):
    model = sketched_model(lambda m: mixer(m, algebraic))
    best = optimum(model, {"p": 4.0})
    assert list(best.u) == [0, 0] and best["purity"] == approx(0.5, abs=1e-5)
    assert not linearise(best).unstable
    assert (usable(best).gradient.array > 0).all()
    again = economic_problem(model).solve(model.guess.theta, near=best)
    assert again.u == approx([4, 4])


def test_a_shutdown_leaves_a_trickle_where_an_output_divides_by_the_flow():
    best = optimum(sketched_model(lambda m: mixer(m, ratio=True)), {"p": 4.0})
    assert best.u == approx([0, 0], abs=1e-7) and 0 < best["share"] < 1
    assert np.isfinite(sensitivities(best).optimal_sensitivity.array).all()


@pytest.mark.parametrize("seed", range(3))
def test_blends_at_changing_prices_agree_with_linear_programming(seed):
    random = np.random.default_rng(seed)
    qualities = random.uniform(0, 1, (2, 4))
    least = qualities.mean(axis=1)

    def declare(m):
        flows = ca.vertcat(*(m.input(f"f{i}", 1.0, min=0, max=3) for i in range(4)))
        for i in range(2):
            quality = m.state(f"q{i}", 0.5)
            m.derivative(quality, ca.dot(flows, qualities[i] - quality))
            m.limit(quality, min=least[i])
        return ca.dot(flows, ca.vertcat(*(m.price(f"p{i}", 1.0) for i in range(4))))

    model, best = sketched_model(declare), None
    for margins in random.normal(-0.3, 1, (8, 4)):
        theta = model.guess.changed({f"p{i}": margins[i] for i in range(4)}).theta
        best = economic_problem(model).solve(theta, near=best)
        reference = linprog(-margins, least[:, None] - qualities, [0, 0], bounds=(0, 3))
        assert best.u == approx(reference.x, abs=1e-6)
        usable(best)


def test_a_shutdown_is_not_kept_just_because_the_tank_holds_a_dear_mix():
    model = sketched_model(mixer)
    problem = economic_problem(model)
    rich = optimum(model, {"purity:min": 0.9, "p": 2.5})
    assert rich.profit == approx(0, abs=1e-9)
    assert problem.solve(model.guess.theta, near=rich).u == approx([4, 4])


def test_a_tank_without_flow_keeps_its_contents():
    model = sketched_model(mixer)
    assert settle(model.guess.changed({"pure": 0, "crude": 0}))["purity"] == approx(2 / 3)


@pytest.mark.parametrize(
    "root", [ca.sqrt, lambda h: ca.sqrt(ca.fmax(h, 0))], ids=["bare", "guarded"]
)
@pytest.mark.parametrize("change", [{"d": 0.0}, {"p": 3.0}], ids=["no feed", "dear feed"])
def test_a_shutdown_that_drains_a_tank(root, change):
    def declare(m):
        h, u = m.state("h", 1.0, range=(0, 5)), m.input("u", 1.0, min=0, max=2)
        m.derivative(h, (u * m.disturbance("d", 1.0) - root(h)) / 3)
        return 2 * root(h) - u**2 - m.price("p", 0.1) * u

    best = optimum(sketched_model(declare), change)
    assert [best["u"], best["h"], best.profit] == approx([0, 0, 0], abs=1e-5)
    usable(best)
