"""Several MPCs in one strategy, the coordinator above them, and scheduled setpoints."""

import numpy as np
import pytest
from pytest import approx

import rtoloop as rl
from rtoloop.hierarchy.clock import ticks
from rtoloop.hierarchy.named import Vector
from rtoloop.plants.analysis.models import model_of
from tests.toys import Lag, Tank

FIRST, SECOND = {"inputs": ["u"], "states": ["a"]}, {"inputs": ["v"], "states": ["b"]}


class Pair(rl.Plant):
    """a follows u + b/2, and b follows v + a/2."""

    time_unit = "min"
    sample_time = "1 min"

    def declare(self, m):
        a, b = m.state("a", 0.0), m.state("b", 0.0)
        u, v = m.input("u", 0.0, min=-5, max=5), m.input("v", 0.0, min=-5, max=5)
        m.derivative(a, (u + b / 2 - a) / 2)
        m.derivative(b, (v + m.parameter("coupling", 0.5) * a - b) / m.parameter("tau", 4.0))
        m.measure(a, b)
        m.limit(a, max=3)
        m.limit(b, max=3)
        m.profit(-(u**2) - v**2)


def one_step(layer, plant, setpoints, **values):
    """What a layer sends and notes, from an exact estimate."""
    model = model_of(plant)
    point, inbox = model.point(values), rl.Inbox()
    inbox.put(rl.Estimate(point.values, Vector(model.states, point.residual), Vector((), ())))
    inbox.put(rl.Setpoints(setpoints, revision=7))
    layer.every = "1 min"
    layer.start(model)
    return layer.step(inbox), [text for _, text in inbox.notes]


def test_a_unit_mpc_knows_its_neighbours_signal_but_not_its_model_or_moves():
    def move(plant, **values):
        mpc = rl.TrackingMPC(**FIRST, tracked=["a"], horizon="20 min")
        return one_step(mpc, plant, {"a": 1.0}, **values)[0].values["u"]

    usual = move(Pair(), b=1.0)
    assert move(Pair(parameters={"tau": 50, "coupling": -1}), b=1.0, v=4.0) == approx(
        usual, rel=1e-9
    )
    assert move(Pair(), a=1.0, b=2.0) == approx(0, abs=1e-6)  # The neighbour alone holds a at 1.
    assert usual > 0.05


def test_a_unit_mpc_keeps_only_the_limits_that_it_can_affect():
    assert one_step(rl.TrackingMPC(**FIRST), Pair(), {"a": 1.0}, b=4.0)[1] == []
    (note,) = one_step(rl.TrackingMPC(**FIRST), Pair(), {"a": 1.0}, b=20.0)[1]
    assert "a:max" in note and "b:max" not in note


def test_a_unit_without_the_inventory_tracks_its_own_variable():
    mpc = rl.TrackingMPC(inputs=["steam"], states=["heat"])
    assert one_step(mpc, Tank(), {"level": 3.0, "heat": 0.7, "steam": 0.5})[0].values["steam"] > 0.5


@pytest.mark.parametrize(
    ("options", "targets", "expected"),
    [
        ({}, {"u": 1.0}, {"u": 1.0, "a": 1.5}),
        ({}, {"u": 4.0}, {"u": 2.5, "a": 3.0}),
        ({}, {"u": -9.0}, {"u": -5.0, "a": -4.5}),
        ({"tracked": ["a"]}, {"u": 0.0, "a": 2.0}, {"u": 1.5, "a": 2.0}),
    ],
)
def test_coordinator_finds_the_nearest_local_steady_state(options, targets, expected):
    sent, notes = one_step(
        rl.Coordinator(**FIRST, **options), Pair(), targets | {"v": 0.7, "b": 9.0}, b=1.0
    )
    assert dict(sent.values) == approx(expected | {"v": 0.7, "b": 9.0}, abs=1e-5)
    assert (sent.revision, notes) == (7, [])


def test_coordinator_names_a_limit_that_it_cannot_meet():
    sent, (note,) = one_step(rl.Coordinator(**FIRST), Pair(), {"u": 0.0}, b=20.0)
    assert sent.values["u"] == approx(-5)
    assert "a:max" in note


def test_coordinator_says_which_targets_it_lacks():
    with pytest.raises(rl.InputError, match="no target for u: set `tracked` to some of a"):
        one_step(rl.Coordinator(**FIRST), Pair(), {"a": 1.0})


def test_chained_coordinators_and_two_mpcs_reach_the_plant_wide_target():
    layers = [
        rl.SetpointSchedule(points=[{"set": {"u": 1.5, "v": 0.0}}]),
        *(rl.Coordinator(**unit) for unit in (FIRST, SECOND)),
        *(rl.TrackingMPC(**unit, tracked=unit["states"]) for unit in (FIRST, SECOND)),
    ]
    last = rl.compare(Pair(), {"s": layers}, duration="80 min", strict=True).series.iloc[-1]
    assert (last["a"], last["b"]) == approx((2.0, 1.0), abs=2e-3)


def test_coordinator_can_run_with_the_optimiser_alone():
    schedule = rl.SetpointSchedule(points=[{"at": "4 min", "set": {"u": 1.0}}])
    layers = [schedule, rl.Coordinator(**FIRST, trigger="message"), rl.TrackingMPC(**FIRST)]
    messages = rl.compare(Pair(), {"s": layers}, duration="10 min").messages
    assert list(messages[messages.source == "coordinator"].time) == [0, 4]


def test_an_mpc_linearises_at_the_inventory_of_its_setpoints():
    """The heat's time constant is proportional to the level, which the first move shows."""
    mpc = {"inputs": ["steam"], "states": ["heat"], "tracked": ["heat"], "horizon": "40 min"}

    class FullTank(Tank):
        def declare(self, m):
            state = m.state
            m.state = lambda name, guess, *unit: state(
                name, 3.0 if name == "level" else guess, scale=guess / 10
            )
            super().declare(m)

    moves = [
        one_step(rl.TrackingMPC(**mpc), plant, {"level": 3.0, "heat": 0.6}, level=3.0)[0].values[
            "steam"
        ]
        for plant in (Tank(), FullTank())
    ]
    assert moves[0] == approx(moves[1], rel=1e-6)


POINTS = [
    {"at": "90 s", "set": {"u": 2.0}},
    {"at": "7 min", "set": {"x": 0.5}},
    {"at": "8 min", "set": {"u": 0.0}},
]


def test_schedule_sends_each_point_at_its_time():
    layers = [rl.SetpointSchedule(points=POINTS), rl.Direct()]
    result = rl.compare(Lag(), {"s": layers}, duration="10 min", log_every="30 s")
    assert list(result.messages[result.messages.type == "Setpoints"].time) == [0, 1.5, 7, 8]
    series = result.series.set_index("time")
    assert list(series.loc[[1, 1.5, 7, 8], "u"]) == [1, 2, 2, 0]
    assert list(series.loc[[6.5, 7, 9], "setpoint:x"]) == approx([1, 0.5, 0.5])
    assert series.loc[8, "x"] == approx(2 - np.exp(-6.5 / 5), abs=1e-6)


def test_schedule_with_preview_sends_one_trajectory():
    layer, inbox = rl.SetpointSchedule(points=POINTS, preview=True), rl.Inbox()
    layer.start(model_of(Lag()))
    sent = layer.step(inbox)
    assert dict(sent.at(ticks("7.5 min"))) == {"u": 2.0, "x": 0.5}
    inbox.now = ticks("7 min")
    assert layer.step(inbox) is None


def test_bad_schedules_are_refused():
    with pytest.raises(rl.InputError, match="by rising time"):
        rl.SetpointSchedule(points=POINTS[::-1])
    with pytest.raises(rl.InputError, match="unknown variable 'y'"):
        rl.SetpointSchedule(points=[{"set": {"y": 1}}]).start(model_of(Lag()))


@pytest.mark.study
@pytest.mark.parametrize(
    ("bias", "ranking"),
    [
        (0.0, ["multi-scale", "steady-state", "single-point"]),
        (0.2, ["multi-scale", "single-point", "steady-state"]),
    ],
)
def test_throughput_change_ranks_as_in_table_6(bias, ranking):
    result = rl.run("reactor-flash", {"disturbances.1.set.F0_bias": bias}, strict=True)
    assert list(result.table.sort_values("loss").index) == ranking
    for outcome in result.summary["strategies"].values():
        assert outcome["final"]["B"] == approx(2.0, abs=0.02)


@pytest.mark.study
@pytest.mark.parametrize("controller", [rl.TrackingMPC, rl.ZoneMPC, rl.SensitivityMPC])
@pytest.mark.parametrize("rto", [rl.SteadyStateRTO, rl.DynamicRTO])
def test_default_layers_change_the_grade_of_the_integrating_column(rto, controller):
    grade = [rl.Step("0 h", x2Bsp=0.85, Bsp=115)]
    result = rl.compare(
        rl.plants.ReactorColumn(),
        {"s": [rto(), controller()]},
        duration="200 h",
        disturbances=grade,
    )
    last = result.series.iloc[-1]
    assert last["x2B"] == approx(0.85, abs=2e-3)
    assert (last["F0"], last["B"]) == approx((115, 115), abs=0.2)
