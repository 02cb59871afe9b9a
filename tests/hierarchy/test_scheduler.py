import numpy as np
import pytest

import rtoloop as rl
from rtoloop.hierarchy.channels import ChannelFault, with_faults
from rtoloop.hierarchy.clock import SECOND, ticks
from rtoloop.hierarchy.scheduler import Scheduler
from rtoloop.hierarchy.wiring import wire


class Log:
    def __init__(self):
        self.messages, self.events = [], []

    def message(self, time, message):
        self.messages.append((time / SECOND, message))

    def event(self, time, source, kind, text):
        self.events.append((time / SECOND, source, kind, text))


def layer(stage, action, reads=(), writes=(), **options):
    attributes = {
        "stage": stage,
        "reads": reads,
        "writes": writes,
        "step": lambda self, inbox: action(inbox),
    }
    return type("Probe", (rl.Layer,), attributes | {"__module__": __name__})(**options)


def run(layers, until, faults=(), strict=False):
    log = Log()
    Scheduler(layers, with_faults(wire(layers, ["u", "v"]), faults, 1), log, strict=strict).run(
        ticks(until)
    )
    return log


def clock_sender(**options):
    return layer(
        "optimise",
        lambda inbox: rl.Setpoints({"t": inbox.now / SECOND}),
        writes=(rl.Setpoints,),
        **options,
    )


def listener(seen, **options):
    def listen(inbox):
        seen.append((inbox.now / SECOND, inbox[rl.Setpoints].values["t"]))

    return layer("control", listen, reads=(rl.Setpoints,), **options)


def test_exact_order_with_periods_that_do_not_divide():
    trace = []

    def tracer(name, stage, **options):
        return layer(stage, lambda inbox: trace.append(f"{name}{inbox.now // SECOND}"), **options)

    layers = {
        "c": tracer("c", "control", every="3 s"),
        "o": tracer("o", "optimise", every="7 s", offset="2 s"),
        "m": tracer("m", "measure", every="2 s"),
    }
    run(layers, "13 s")
    assert " ".join(trace) == "m0 c0 m2 o2 c3 m4 m6 c6 m8 o9 c9 m10 m12 c12"


def test_stages_order_equal_times_whatever_the_listing():
    stages = ["disturb", "measure", "estimate", "optimise", "coordinate", "control", "actuate"]
    trace = []
    run(
        {s: layer(s, lambda inbox, s=s: trace.append(s), every="1 s") for s in reversed(stages)},
        "2 s",
    )
    assert trace == stages * 2


def test_no_event_is_lost_at_times_that_floats_cannot_hold():
    seen = []
    run({"a": clock_sender(every="0.1 s"), "b": listener(seen, every="0.3 s")}, "300 s")
    assert len(seen) == 1000
    assert all(now == sent for now, sent in seen)


def test_computing_delay_holds_a_message_back_and_keeps_its_stamp():
    seen = []
    log = run(
        {"a": clock_sender(every="5 s", delay="2 s"), "b": listener(seen, every="1 s")}, "9 s"
    )
    assert seen == [(2, 0), (3, 0), (4, 0), (5, 0), (6, 0), (7, 5), (8, 5)]
    assert [(at, m.time // SECOND, m.source, m.revision) for at, m in log.messages] == [
        (2, 0, "a", 1),
        (7, 5, "a", 2),
    ]


def test_triggers():
    on_message, once = [], []
    layers = {
        "a": clock_sender(every="4 s", offset="1 s"),
        "b": listener(on_message, trigger="message"),
        "c": listener(once, trigger="once"),
    }
    run(layers, "10 s")
    assert on_message == [(1, 1), (5, 5), (9, 9)]
    assert once == [(1, 1)]


def test_channel_delay_and_outage():
    seen = []
    fault = ChannelFault(source="a", delay="0.5 s", outages=[("2 s", "4 s")])
    log = run(
        {"a": clock_sender(every="1 s"), "b": listener(seen, trigger="message")}, "5 s", [fault]
    )
    assert seen == [(0.5, 0), (1.5, 1), (4.5, 4)]
    assert [(time, kind) for time, _, kind, _ in log.events] == [(2, "lost"), (3, "lost")]


def test_loss_has_its_rate_and_jitter_never_turns_time_back():
    lossy, jittery = [], []
    layers = {"a": clock_sender(every="1 s"), "b": listener(lossy, trigger="message")}
    layers["c"] = listener(jittery, trigger="message")
    run(
        layers,
        "3000 s",
        [ChannelFault(target="b", loss=0.3), ChannelFault(target="c", jitter="5 s")],
    )
    assert len(lossy) / 3000 == pytest.approx(0.7, abs=0.03)
    now, sent = np.array(jittery).T
    assert (np.diff(sent) > 0).all()
    assert 4.5 < (now - sent).max() <= 5


def test_a_revision_is_used_only_when_it_is_whole():
    seen = []

    def send(inbox):
        return [rl.Setpoints({"t": 0}), rl.Conditions({})]

    def switch(inbox):
        seen.append(
            (inbox[rl.Setpoints].revision, inbox.whole(rl.Setpoints, rl.Conditions)[0].revision)
        )

    kinds = rl.Setpoints, rl.Conditions
    layers = {
        "a": layer("optimise", send, writes=kinds, every="3 s"),
        "b": layer("control", switch, kinds, every="1 s"),
    }
    run(layers, "6 s", [ChannelFault(message="Conditions", delay="2 s")])
    assert seen == [(1, 1), (2, 1), (2, 1), (2, 2)]


def flaky(inbox):
    if inbox.now == SECOND:
        raise rl.SolveError("no answer")
    return rl.Setpoints({"t": np.nan if inbox.now == 2 * SECOND else inbox.now / SECOND})


def test_a_failing_layer_keeps_its_last_output_and_is_recorded():
    seen = []
    log = run(
        {
            "a": layer("optimise", flaky, writes=(rl.Setpoints,), every="1 s"),
            "b": listener(seen, every="1 s"),
        },
        "4 s",
    )
    assert seen == [(0, 0), (1, 0), (2, 0), (3, 3)]
    assert [event[:3] for event in log.events] == [(1, "a", "failure"), (2, "a", "failure")]


def test_strict_stops_at_the_first_failure():
    with pytest.raises(rl.SolveError, match="'a' failed at 1 s: no answer"):
        run(
            {"a": layer("optimise", flaky, writes=(rl.Setpoints,), every="1 s")}, "4 s", strict=True
        )


def test_an_undeclared_message_is_refused():
    with pytest.raises(rl.InputError, match="not in its `writes`"):
        run({"a": layer("control", lambda inbox: rl.Move({"u": 1}), every="1 s")}, "1 s")


def test_messages_cannot_be_changed():
    move = rl.Move({"u": 1.0})
    with pytest.raises(AttributeError):
        move.time = 3
    with pytest.raises(ValueError, match="read-only"):
        move.values.array[0] = 2


def test_an_optimiser_that_was_due_too_early_runs_when_its_messages_arrive():
    def times(stage):
        seen = []
        late = layer(
            stage, lambda inbox: seen.append(inbox.now / SECOND), (rl.Setpoints,), every="9 s"
        )
        run({"a": clock_sender(every="1 s", offset="2 s"), "b": late}, "10 s")
        return seen

    assert times("optimise") == [2, 9]
    assert times("control") == [9]


def test_a_move_counts_even_if_another_writers_has_overtaken_it():
    received = []

    class Valves(rl.Layer):
        stage = "actuate"
        reads = (rl.Move,)

        def receive(self, message):
            received.append(message.source)

        def step(self, inbox):
            pass

    def mover(name, **options):
        def move(inbox):
            return rl.Move({name: 1})

        return layer("control", move, writes=(rl.Move,), inputs=[name], trigger="once", **options)

    layers = {"slow": mover("u", delay="3 s"), "fast": mover("v", offset="1 s")}
    run(layers | {"valves": Valves(every="1 s")}, "5 s")
    assert received == ["fast", "slow"]


def test_a_message_does_not_wake_a_layer_before_its_offset():
    seen = []
    run(
        {"a": clock_sender(every="2 s"), "b": listener(seen, trigger="message", offset="3 s")},
        "5 s",
    )
    assert seen == [(3, 2), (4, 4)]


def test_a_layer_that_is_woken_twice_at_one_instant_steps_once():
    times = []
    kinds = (rl.Setpoints, rl.Conditions)
    layers = {
        "a": clock_sender(every="1 s"),
        "b": layer("disturb", lambda inbox: rl.Conditions({}), writes=kinds[1:], every="1 s"),
        "c": layer("control", lambda inbox: times.append(inbox.now), kinds, trigger="message"),
    }
    run(layers, "2 s")
    assert times == [0, SECOND]


def test_an_adapter_passes_on_the_revision_of_its_source():
    def relay(inbox):
        return rl.Setpoints({"t": 0}, revision=inbox[rl.Setpoints].revision)

    kinds = (rl.Setpoints,)
    adapter = layer("coordinate", relay, kinds, kinds, every="1 s")
    log = run({"a": clock_sender(every="3 s"), "b": adapter}, "4 s")
    assert [m.revision for _, m in log.messages if m.source == "b"] == [1, 1, 1, 2]


def test_a_layer_may_move_only_its_own_inputs():
    def move(inbox):
        return rl.Move({"u": 1, "v": 1})

    with pytest.raises(rl.InputError, match="moved u, v but owns only u"):
        run({"a": layer("control", move, writes=(rl.Move,), inputs=["u"], every="1 s")}, "1 s")


def test_each_note_is_logged_once_and_also_from_a_step_that_fails():
    def noting(inbox):
        inbox.note(f"at {inbox.now // SECOND}", "skipped")
        if inbox.now:
            raise rl.SolveError("no answer")

    log = run({"a": layer("control", noting, every="1 s")}, "2 s")
    assert sorted(text for *_, text in log.events) == ["at 0", "at 1", "no answer"]


def test_a_clock_that_goes_backwards_is_refused():
    layers = {"a": layer("control", lambda inbox: None)}
    with pytest.raises(rl.InputError, match="go backwards"):
        Scheduler(layers, [], Log(), {"a": iter([2, 1])}).run(5)


def test_the_delays_of_two_faults_add_up():
    seen = []
    layers = {"a": clock_sender(trigger="once"), "b": listener(seen, trigger="message")}
    run(layers, "9 s", [ChannelFault(delay="1 s"), ChannelFault(delay="2 s")])
    assert seen == [(3, 0)]


def test_two_faults_lose_messages_independently():
    seen = []
    layers = {"a": clock_sender(every="1 s"), "b": listener(seen, trigger="message")}
    run(layers, "1000 s", [ChannelFault(loss=0.5), ChannelFault(loss=0.5)])
    assert len(seen) / 1000 == pytest.approx(0.25, abs=0.05)


def test_strategies_on_different_clocks_lose_the_same_messages():
    def arrivals(every):
        seen = []
        layers = {"a": clock_sender(every=every), "b": listener(seen, trigger="message")}
        run(layers, "90 s", [ChannelFault(loss=0.5)])
        return [now for now, _ in seen if now % 3 == 0]

    assert 5 < len(arrivals("3 s")) < 25
    assert arrivals("1 s") == arrivals("3 s")
