"""Ratios, formulas, cascades within one layer, and derivative action."""

import numpy as np
import pytest
from pytest import approx
from scipy.signal import step

import rtoloop as rl
from rtoloop.layers.control.pi.loops import Loop, TunedLoop
from rtoloop.layers.control.pi.open_loop import OpenLoop
from rtoloop.plants.analysis.linear import linearise
from rtoloop.plants.analysis.models import model_of
from rtoloop.plants.analysis.steady import nominal_state
from tests.layers.control.pi.test_pi import Series, run
from tests.toys import Lag


class Blender(rl.Plant):
    """A dose is mixed into a wild feed. Its valve has a lag, and the tank a longer one."""

    time_unit = "min"
    sample_time = "6 s"

    def declare(self, m):
        valve = m.input("valve", 1.0, min=0, max=10)
        feed = m.disturbance("feed", 4.0, span=(3, 5))
        potency = m.disturbance("potency", 1.0, span=(0.8, 1.2))
        dose, strength = m.state("dose", 2.0), m.state("strength", 0.5)
        m.derivative(dose, (2 * valve - dose) / 0.5)
        m.derivative(strength, (potency * dose / feed - strength) / 10)
        m.measure(feed, dose, strength)
        m.profit(-((strength - 0.5) ** 2))


RATIO = {"dose": {"by": "valve", "setpoint": "ratio * feed"}}


def test_a_ratio_follows_the_wild_flow():
    series = run(Blender(), [rl.PI(loops=RATIO, signals={"ratio": 0.5})], "20 min", rl.Step(feed=6))
    assert series["dose"].iloc[-1] == approx(3)
    assert abs(series["strength"] - 0.5).max() < 0.01


def test_an_outer_loop_trims_the_ratio_and_is_tuned_through_it():
    pi = rl.PI(loops=RATIO | {"strength": "ratio"}, signals={"ratio": 0.5})
    series = run(Blender(), [pi], "70 min", rl.Step("1 min", feed=6, potency=0.8))
    assert series[["strength", "dose"]].iloc[-1].values == approx([0.5, 3.75], rel=1e-3)


def test_a_formula_sets_an_input_and_a_loop_holds_a_formula():
    direct = rl.PI(formulas={"valve": "max(feed / 4, 0.1)"})
    held = rl.PI(formulas={"share": "dose / feed"}, loops={"share": "valve"})
    for pi in (direct, held):
        series = run(Blender(), [pi], "15 min", rl.Step("1 min", feed=6))
        assert series["dose"].iloc[-1] == approx(3, rel=1e-3)


def test_a_formula_that_divides_by_zero_keeps_its_last_value():
    series = run(Lag(), [rl.PI(formulas={"u": "3 / goal"})], "5 min", rl.Step("2 min", goal=0))
    assert series["u"].values == approx(1.5)


def test_an_rto_moves_a_ratio():
    loops = rl.PI(regulatory=True, loops=RATIO, signals={"ratio": 0.5})
    series = run(Blender(), [rl.HybridRTO(), loops], "90 min", rl.Step("1 min", potency=0.8))
    assert series["dose"].iloc[-1] == approx(2.5, rel=0.01)


def test_a_cascade_in_one_layer_acts_as_one_in_two_layers():
    outer, inner = {"gain": 2, "integral_gain": 0.5}, {"by": "u", "gain": 2, "integral_gain": 2}
    one = [rl.PI(loops={"a": inner, "b": {"by": "a", **outer}})]
    two = [rl.PI(cascade=True, loops={"b": {"by": "a", **outer}}), rl.PI(loops={"a": inner})]
    together, apart = (run(Series(), x, "20 min", rl.Step("1 min", d=0.5)) for x in (one, two))
    assert together["u"].values == approx(apart["u"].values)


PID = {"by": "u", "gain": 2, "integral_gain": 0.5, "derivative_gain": 4}


def test_derivative_action_follows_the_transfer_function():
    # x / d = G / (1 + G C), with G = 1 / (5 s + 1) and C = 2 + 0.5 / s + 4 s / (0.2 s + 1).
    x = run(Lag(), [rl.PI(every="1 s", loops={"x": PID})], "15 min", rl.Step(d=1))["x"]
    s = np.poly1d([1, 0])
    denominator = ((5 * s + 1) * s + 2 * s + 0.5) * (0.2 * s + 1) + 4 * s**2
    _, expected = step(((s * (0.2 * s + 1)).coeffs, denominator.coeffs), T=x.index.values)
    assert x.values - 1 == approx(expected, abs=2e-3)

    system = OpenLoop.of(linearise(nominal_state(model_of(Lag()))))
    loops = [TunedLoop("x", Loop(**PID), 2, 0.5)]
    poles = np.linalg.eigvals(system.closed(loops).A)
    assert np.sort_complex(poles) == approx(np.sort_complex(denominator.roots))
    assert system.stable_under(loops, 1 / 60, 1) and not system.stable_under(loops, 1, 2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"formulas": {"u": "2 * y"}}, "unknown name in the formula"),
        ({"formulas": {"u": "2 * d"}}, "unknown name in the formula"),
        ({"formulas": {"u": "x.real"}}, "cannot read the formula"),
        ({"formulas": {"u": "x ^ 2"}}, "cannot read the formula"),
        ({"formulas": {"u": "2 x"}}, "cannot read the formula"),
        ({"formulas": {"a": "b", "b": "a + x"}}, "in a circle"),
        ({"signals": {"x": 1}}, "cannot be called 'x'"),
        ({"formulas": {"u": "x"}, "loops": {"x": "u"}}, "also set to"),
        ({"signals": {"trim": 0}, "loops": {"x": "trim"}}, "cannot tune x"),
        ({"signals": {"trim": 0}, "soc": True}, "straight from its variable"),
        ({"loops": {"x": {"by": "u", "derivative_gain": 1}}}, "needs a gain"),
        ({"regulatory": True, "cascade": True}, "lowest layer"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(rl.InputError, match=message):
        run(Lag(), [rl.SteadyStateRTO(), rl.PI(**options)])
