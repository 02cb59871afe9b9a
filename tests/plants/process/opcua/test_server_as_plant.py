"""Against a server of the tests' own on loopback, whose values the tests set."""

import math
import socket
import time
from contextlib import closing

import pytest
from asyncua import Server, ua
from asyncua.common.callback import CallbackType

import rtoloop as rl
from rtoloop.experiments.spec.conversion import from_data, to_data
from rtoloop.hierarchy.clock import ticks
from rtoloop.plants.analysis.models import model_of
from rtoloop.plants.process.black_box import BlackBoxProcess
from rtoloop.plants.process.opcua.background import started_loop
from tests.toys import Lag

PATIENT = {"timeout": "2 min", "speed": 1e9}
"""No test depends on how fast the machine is."""
MINUTE = ticks("1 min")


class Simulator:
    """x is a Double, u a Float, and `count` a Byte."""

    def __init__(self):
        self.loop = started_loop()
        self.server = Server()
        self.writes = []
        self.loop.post(self._start())
        self.url = f"opc.tcp://127.0.0.1:{self.server.bserver.port}"

    async def _start(self):
        server = self.server
        await server.init()
        server.set_endpoint("opc.tcp://127.0.0.1:0")
        server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
        await server.register_namespace("urn:tests")
        for name, kind in {"x": "Double", "u": "Float", "count": "Byte"}.items():
            value = ua.Variant(1 if kind == "Byte" else 1.0, ua.VariantType[kind])
            node = await server.nodes.objects.add_variable(f"ns=2;s={name}", f"2:{name}", value)
            await node.set_writable(name != "x")
        server.subscribe_server_callback(CallbackType.PreWrite, self._see_write)
        await server.start()

    def _see_write(self, event, _):
        if event.is_external:
            items = event.request_params.NodesToWrite
            self.writes += [(item.NodeId.Identifier, item.Value.Value.Value) for item in items]

    def set(self, name, value, status=ua.StatusCodes.Good):
        kind = ua.VariantType.Float if name == "u" else ua.VariantType.Double
        data = ua.DataValue(ua.Variant(value, kind), ua.StatusCode(status))
        self.loop.post(self.server.write_attribute_value(ua.NodeId(name, 2), data))

    def drop_connections(self):
        async def drop():
            for transport in list(self.server.iserver.asyncio_transports):
                transport.abort()

        self.loop.post(drop())


@pytest.fixture(scope="module")
def running_simulator():
    simulator = Simulator()
    yield simulator
    simulator.loop.post(simulator.server.stop())
    simulator.loop.stop()


@pytest.fixture
def simulator(running_simulator):
    running_simulator.set("x", 1.5)
    running_simulator.set("u", 0.25)
    running_simulator.writes.clear()
    return running_simulator


def opened(simulator, **options):
    model = model_of(Lag())
    box = rl.OpcUa(url=simulator.url, **PATIENT | options)
    process = BlackBoxProcess(box, model, model.guess.values.only(model.inputs + model.conditions))
    process.events = []
    process.note = lambda time, source, kind, text: process.events.append(kind)
    return closing(process)


def run(simulator, **options):
    layers = [rl.SetpointSchedule(points=[{"set": {"u": 2.0}}]), rl.Direct()]
    plant = rl.OpcUa(url=simulator.url, **PATIENT | options)
    with pytest.warns(UserWarning):  # At this speed, every deadline is missed.
        return rl.compare(plant, {"a": layers}, model=Lag(), duration="10 min")


def test_it_writes_nothing_unless_told_to_and_accounts_for_the_servers_inputs(simulator):
    outcome = run(simulator).summary["strategies"]["a"]
    assert simulator.writes == []
    assert outcome["profit"] == pytest.approx(10 * (1 - 0.5**2 - 0.25**2))
    assert outcome["events"]["missed deadline"] == 10
    assert any("`write` lacks it" in event["text"] for event in outcome["first_events"])


def test_a_listed_input_is_written_once_for_each_change(simulator):
    outcome = run(simulator, write=["u"]).summary["strategies"]["a"]
    assert simulator.writes == [("u", 2.0)]
    assert outcome["profit"] == pytest.approx(10 * (1 - 0.5**2 - 2**2))


def test_a_move_stops_at_its_limit(simulator):
    with opened(simulator, write=["u"]) as process:
        process.change({"u": 99.0})
        assert simulator.writes == [("u", 5.0)]
        assert process.now.values["u"] == 5.0


@pytest.mark.parametrize(("node", "move", "held"), [("x", 2.0, 1.5), ("count", -3.0, 1.0)])
def test_an_input_holds_if_its_node_cannot_take_the_move(simulator, node, move, held):
    with opened(simulator, write=["u"], names={"u": f"ns=2;s={node}"}) as process:
        process.change({"u": move})
        process.advance(MINUTE)
        assert process.now.values["u"] == held
        assert "rejected write" in process.events


def test_a_reading_of_bad_quality_is_missing_and_the_accounts_go_on(simulator):
    with opened(simulator) as process:
        simulator.set("x", 0.0, ua.StatusCodes.BadSensorFailure)
        assert math.isnan(process.advance(MINUTE).values["x"])
        assert process.now.profit == pytest.approx(1 - 0.5**2 - 0.25**2)
        simulator.set("x", 1.75)
        assert process.advance(2 * MINUTE).values["x"] == 1.75
        assert process.events.count("bad quality") == 1


def test_a_lost_connection_holds_the_inputs_is_logged_and_comes_back(simulator):
    with opened(simulator, write=["u"]) as process:
        simulator.drop_connections()
        assert math.isnan(process.advance(MINUTE).values["x"])
        process.change({"u": 3.0})
        assert process.now.values["u"] == 0.25

        give_up = time.monotonic() + 120
        while "reconnected" not in process.events and time.monotonic() < give_up:
            time.sleep(0.01)
            process.advance(process.now.time + MINUTE)
        assert process.now.values["x"] == 1.5
        assert process.events.count("connection lost") == 1
        assert simulator.writes == []
        process.change({"u": 4.0})
        assert simulator.writes == [("u", 4.0)]


def test_it_keeps_to_the_wall_clock(simulator):
    began = time.monotonic()
    with opened(simulator, speed=600) as process:
        process.advance(2 * MINUTE)
    assert time.monotonic() - began >= 0.2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"names": {"x": "ns=2;s=TI100"}}, r'no variable for x \("ns=2;s=TI100"\)'),
        ({"names": {"x": "TI100"}}, "is not a node"),
        ({"names": {"u": ""}}, "only a sensor can be left out"),
        ({"write": ["x"]}, "unknown input or condition in `write`"),
        ({"user": "anna"}, "RTOLOOP_OPCUA_PASSWORD"),
    ],
)
def test_bad_options_are_named(simulator, options, message, monkeypatch):
    monkeypatch.delenv("RTOLOOP_OPCUA_PASSWORD", raising=False)
    with pytest.raises(rl.InputError, match=message):
        opened(simulator, **options)


def test_a_server_that_is_not_there_is_a_plain_failure():
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))  # It is ours, and does not listen.
        plant = rl.OpcUa(url=f"opc.tcp://127.0.0.1:{silent.getsockname()[1]}")
        with pytest.raises(rl.SolveError, match="cannot connect"):
            rl.compare(plant, {"a": []}, model=Lag(), duration="1 min")


def test_a_disturbance_needs_leave_to_write_and_a_sweep_is_refused(simulator):
    plant = rl.OpcUa(url=simulator.url)
    settings = {"model": Lag(), "duration": "2 min", "strategies": {"a": []}}
    with pytest.raises(rl.InputError, match="d cannot change unless it is written"):
        rl.compare(plant, disturbances=[rl.Step("1 min", d=1)], **settings)
    with pytest.raises(rl.InputError, match="live plant"):
        rl.sweep(plant, settings=settings)


def test_a_password_is_no_part_of_an_experiment():
    """These are refused as options, so nothing connects."""
    for options in ({"url": "opc.tcp://anna:hunter2@127.0.0.1:1"}, {"password": "hunter2"}):
        with pytest.raises(rl.InputError) as refusal:
            rl.OpcUa(**{"url": "opc.tcp://127.0.0.1:1"} | options)
        assert "hunter2" not in str(refusal.value)
    with pytest.raises(rl.InputError, match="only with encryption"):
        rl.OpcUa(url="opc.tcp://plant.invalid:4840", user="anna")


def test_a_file_names_the_server_by_its_url(simulator):
    plant = {"name": simulator.url, "write": ["u"]}
    data = {"duration": "1 h", "plant": plant, "model": "evaporator", "strategies": {"a": {}}}
    saved = to_data(from_data(data))
    assert saved["plant"].items() >= plant.items()
    assert from_data(saved).plant == rl.OpcUa(url=simulator.url, write=["u"])
