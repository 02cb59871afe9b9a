import pytest

import rtoloop as rl
from rtoloop.hierarchy.wiring import wire


class Idle(rl.Layer):
    def step(self, inbox):
        return None


class Source(Idle):
    stage = "optimise"
    writes = (rl.Setpoints,)


class Relay(Idle):
    stage = "coordinate"
    reads = writes = (rl.Setpoints,)


class Needy(Idle):
    reads = (rl.Setpoints, rl.SocTargets)
    writes = (rl.Move,)


def links(layers):
    return {(channel.writer, channel.reader) for channel in wire(layers, ["u", "v"])}


def test_an_adapter_comes_between_writer_and_reader():
    assert links({"mpc": rl.Direct(), "rto": Source(), "qp": Relay()}) == {
        ("rto", "qp"),
        ("qp", "mpc"),
    }


def test_source_picks_among_several_writers():
    layers = {
        "rto": Source(),
        "qp": Relay(),
        "a": rl.Direct(inputs=["u"]),
        "b": rl.Direct(inputs=["v"], source="rto"),
    }
    assert links(layers) == {("rto", "qp"), ("qp", "a"), ("rto", "b")}


def test_all_faults_come_at_once_by_name():
    layers = {
        "one": Source(),
        "two": Source(),
        "a": Needy(),
        "b": rl.Direct(inputs=["v", "w"], source="a"),
    }
    with pytest.raises(rl.InputError) as error:
        links(layers)
    for fault in (
        "'a' reads SocTargets, which no layer writes",
        "'a' could read Setpoints from 'one' or 'two'",
        "'b' reads Setpoints, but its source 'a' writes Move",
        "'a' and 'b' both write v",
        "'b': unknown input 'w'",
    ):
        assert fault in str(error.value)


def test_a_forgotten_comma_is_explained():
    class Careless(Idle):
        reads = rl.Setpoints

    with pytest.raises(rl.InputError, match="must be a tuple"):
        links({"a": Careless()})


def test_a_layer_without_a_step_is_named():
    with pytest.raises(rl.InputError, match="needs a method step"):
        links({"a": rl.Layer()})


def test_the_head_of_a_chain_does_not_hear_its_own_message_come_back():
    class Head(Source):
        may_read = (rl.Setpoints,)

    assert links({"head": Head(), "qp": Relay()}) == {("head", "qp")}
