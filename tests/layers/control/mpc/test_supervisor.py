"""An MPC that its model misleads notices that, says so, and calms down."""

import casadi as ca
import numpy as np
import pytest

import rtoloop as rl
from rtoloop.layers.control.mpc.moves import Plan
from rtoloop.layers.control.mpc.supervisor import Detuning, Supervisor
from rtoloop.layers.predictive.prediction import Grid

HORIZON = 20
GRID = Grid.of(HORIZON, moves=3, last_move=2)
AS_TUNED = Detuning(target_lag=0, inputs=1, moves=1)
NO_ERROR = np.zeros(1 + len(GRID.points))


class ThreeLags(rl.Plant):
    time_unit = "min"
    sample_time = "1 min"

    def declare(self, m):
        u = m.input("u", 0.0, min=-10, max=10)
        before = m.parameter("gain", 1.0) * u + m.disturbance("d", 0.0, span=(-1, 1))
        for name in "abx":
            state = m.state(name, 0.0)
            m.derivative(state, (before - state) / 3)
            before = state
        m.measure(state, noise=0.01)
        m.profit(-(state**2))


def watched(inputs, errors=lambda sample: NO_ERROR):
    supervisor, inbox = Supervisor(("u",), HORIZON), rl.Inbox()
    for sample, value in enumerate(inputs):
        path = errors(sample)
        plan = Plan(np.zeros((3, 1)), path[0], path[1:].copy)
        supervisor.watch(inbox, np.array([value]), plan, GRID)
    return supervisor, [text for _, text in inbox.notes]


def test_a_loop_with_five_times_the_models_gain_is_calmed():
    strategies = {
        str(supervise): [
            rl.SteadyStateRTO(trigger="once"),
            rl.TrackingMPC(tracked=["x"], supervise=supervise),
        ]
        for supervise in (True, False)
    }
    result = rl.compare(
        ThreeLags(parameters={"gain": 5}),
        strategies,
        model=ThreeLags(),
        duration="260 min",
        disturbances=[rl.Step("1 min", d=1.0)],
    )
    late = result.series[result.series.time > 220].groupby("strategy", observed=True).u
    assert np.ptp(late.get_group("False")) > 2
    assert list(late.get_group("True")) == pytest.approx([-0.2] * 40, abs=0.05)
    detuned = result.events.query("kind == 'detuned'")
    assert set(detuned.strategy) == {"True"}
    assert detuned.text.iloc[0].startswith("u oscillates")


def test_an_input_does_not_wind_up_where_it_has_no_effect():
    class Saturating(rl.Plant):
        time_unit = "min"

        def declare(self, m):
            x, u = m.state("x", 1.0), m.input("u", 1.0, min=0, max=5)
            m.derivative(x, (ca.fmin(2 * u, 2) - x) / 10)
            m.measure(x, noise=0.001)
            m.profit(2 * x - u**2)

    strategy = [rl.SetpointSchedule(points=[{"set": {"x": 1.99}}]), rl.TrackingMPC(tracked=["x"])]
    result = rl.compare(Saturating(), {"a": strategy}, duration="1 h", start={"u": 0.5})
    assert result.series.u.max() < 2


@pytest.mark.parametrize(("amplitude", "period"), [(0.2, 6), (3.0, 3 * HORIZON)])
def test_small_or_slow_swings_are_no_oscillation(amplitude, period):
    assert watched(amplitude * np.sin(2 * np.pi * np.arange(400) / period))[1] == []


def test_swings_that_no_detuning_stops_are_put_down_to_a_disturbance():
    supervisor, notes = watched(np.sin(np.arange(400)))
    assert [note.split()[1] for note in notes] == ["oscillates,"] * 4 + ["swings"]
    assert supervisor.detuning == AS_TUNED


def test_detuning_is_taken_back_after_twenty_calm_horizons():
    swings = np.sin(np.arange(20))
    assert watched(np.r_[swings, np.zeros(19 * HORIZON)])[0].detuning == Detuning(
        HORIZON / 20, 1, 1
    )
    assert watched(np.r_[swings, np.zeros(20 * HORIZON)])[0].detuning == AS_TUNED


def test_an_error_that_stays_against_the_prediction_is_noticed():
    promise = 5 * np.exp(-np.r_[0, GRID.points] / 5)
    supervisor, (note,) = watched(np.zeros(10), lambda sample: promise)
    assert "as predicted" in note
    assert supervisor.detuning == Detuning(0, 2, 2)
    assert watched(np.zeros(40), lambda sample: promise * np.exp(-sample / 5))[1] == []
