"""Servers listen on loopback, on free ports. Lockstep keeps the tests from depending on time."""

import logging
import math
import signal
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from asyncua import ua
from asyncua.crypto import cert_gen
from asyncua.sync import Client
from cryptography import x509
from cryptography.hazmat.primitives.serialization import Encoding

import rtoloop as rl
from rtoloop.experiments.live.opcua.clients import LABEL, with_clients, writable_setpoints
from rtoloop.experiments.live.opcua.endpoint import Endpoint
from rtoloop.experiments.run.running import execute, prepare
from rtoloop.experiments.spec.experiment import Experiment
from rtoloop.plants.process.opcua.connection import Connection
from tests.toys import Hill, Lag

EXAMPLE = Path(__file__).parents[4] / "examples" / "opcua"
PATIENCE = 300
"""In seconds. Only a fault ever waits so long."""
PASSWORD = "correct horse"
pytestmark = pytest.mark.filterwarnings("ignore:.*see result.events")


class Desk:
    """A client, by the names of variables."""

    def __init__(self, client):
        self.client = client

    def node(self, name):
        return self.client.get_node(f"ns=2;s={name}")

    def read(self, name):
        return self.node(name).read_data_value(raise_on_bad_status=False)

    def write(self, name, value):
        try:
            self.node(name).write_value(value)
        except ua.UaStatusCodeError as error:
            return ua.StatusCode(error.code).name
        return "Good"

    def next_sample(self):
        now = self.node("time").read_value()
        assert self.write("time:answered", now) == "Good"
        while self.node("time").read_value() == now:
            time.sleep(0.002)


def served(experiment, visit, **options):
    """Serve in lockstep until `visit(url)`, on another thread, is over. Then press Ctrl-C."""

    def visit_and_stop(url):
        try:
            visit(url)
        finally:
            signal.raise_signal(signal.SIGINT)

    visits = []
    with ThreadPoolExecutor(1) as pool:

        def on_ready(url, tags):
            visits.append(pool.submit(visit_and_stop, url))

        result = rl.serve(experiment, port=0, lockstep=True, on_ready=on_ready, **options)
    visits[0].result()
    return result


def at_a_desk(work):
    def visit(url):
        with Client(
            url, timeout=PATIENCE, watchdog_intervall=PATIENCE, sync_wrapper_timeout=None
        ) as c:
            work(Desk(c))

    return visit


def test_nodes_guards_and_the_result_of_a_stop():
    experiment = Experiment(
        plant=Hill(),
        duration="10 h",
        strategies={"loop": [rl.PI(inputs=["u"], loops={"a": "u"})]},
        disturbances=[rl.Step("2 min", **{"v:max": 3.0})],
        sensors={"b": {"missing": 1.0}},
    )

    def work(desk):
        a = desk.read("a")
        assert a.Value.Value == pytest.approx(0.5)
        assert a.StatusCode.is_good() and a.SourceTimestamp
        assert desk.read("b").StatusCode.name == "BadWaitingForInitialData"
        assert (
            desk.node("time").get_child("0:EngineeringUnits").read_value().DisplayName.Text == "min"
        )
        assert desk.read("d").StatusCode.name == "BadNodeIdUnknown"

        assert [desk.write(name, 1.0) for name in ("a", "u", "v:max")] == ["BadNotWritable"] * 3
        assert [desk.write("v", x) for x in (math.nan, math.inf, 5.1)] == ["BadOutOfRange"] * 3
        assert [desk.write("v", x) for x in ("1", True, [1.0])] == ["BadTypeMismatch"] * 3
        assert desk.read("v").Value.Value == pytest.approx(1.0)
        assert desk.write("v", 2) == desk.write("setpoint:a", 0.75) == "Good"
        desk.next_sample()
        desk.next_sample()
        assert desk.write("v", 4.0) == "BadOutOfRange"
        assert desk.node("v").get_child("0:EURange").read_value().High == 3.0
        assert desk.read("u").Value.Value > 1.0

    result = served(experiment, at_a_desk(work))
    outcome = result.summary["strategies"]["loop"]
    assert (outcome["status"], outcome["time"], result.summary["duration"]) == ("done", 3, 3)
    assert outcome["events"]["rejected write"] == 10
    assert outcome["events"]["connected"] == 1
    assert outcome["final"]["b"] == pytest.approx(2 - math.exp(-3 / 8), rel=1e-4)
    assert set(result.series["setpoint:a"]) == {0.75}


@pytest.mark.study
def test_deadlines_are_counted_and_an_unattended_plant_holds():
    experiment = Experiment(
        plant=Lag(),
        duration="20 min",
        strategies={"hold": []},
        disturbances=[rl.Step("1 min", d=1)],
    )
    outcome = rl.serve(experiment, port=0, speed=1e12).summary["strategies"]["hold"]
    assert outcome["events"] == {"missed deadline": 19}
    inside = execute(experiment).summary["strategies"]["hold"]
    assert outcome["loss"] == pytest.approx(inside["loss"], rel=1e-9)


@pytest.fixture
def certificate(tmp_path, monkeypatch):
    key = cert_gen.generate_private_key()
    uri = [x509.UniformResourceIdentifier("urn:tests")]
    made = cert_gen.generate_self_signed_app_certificate(key, "tests", {}, uri, [])
    (tmp_path / "key.pem").write_bytes(cert_gen.dump_private_key_as_pem(key))
    (tmp_path / "tests.pem").write_bytes(made.public_bytes(Encoding.PEM))
    monkeypatch.setenv("RTOLOOP_OPCUA_KEY", str(tmp_path / "key.pem"))
    monkeypatch.setenv("RTOLOOP_OPCUA_PASSWORD", PASSWORD)
    return tmp_path / "tests.pem"


@pytest.mark.study
def test_an_encrypted_server_takes_only_its_user_and_keeps_no_secret(
    certificate, monkeypatch, caplog, capfd
):
    caplog.set_level(logging.INFO)
    results = []

    def visit(url):
        patient = {"url": url, "timeout": f"{PATIENCE} s", "speed": 1e9}
        secure = patient | {"certificate": certificate, "server_certificate": certificate}
        plant = rl.OpcUa(user="anna", **secure)
        client = Experiment(plant=plant, model=Lag(), duration="2 min", strategies={"a": []})
        results.append(execute(client))
        for options in (secure, secure | {"user": "admin"}, patient):
            with pytest.raises((rl.InputError, rl.SolveError)):
                Connection.of(rl.OpcUa(**options), {})
        monkeypatch.setenv("RTOLOOP_OPCUA_PASSWORD", "mistyped")
        with pytest.raises(rl.InputError, match="refused the login"):
            Connection.of(plant, {})

    experiment = Experiment(plant=Lag(), duration="1 h", strategies={"a": []})
    results.append(served(experiment, visit, certificate=certificate, user="anna"))
    assert results[0].summary["strategies"]["a"]["profit"] == pytest.approx(-2)
    files = [file for result in results for file in result._folder.rglob("*") if file.is_file()]
    texts = [file.read_bytes().decode("latin-1") for file in files]
    texts += [result.events.to_csv() for result in results] + [caplog.text, *capfd.readouterr()]
    assert not any(PASSWORD in text or "PRIVATE KEY" in text for text in texts)


@pytest.mark.parametrize("host", ["0.0.0.0", "::", "", "192.0.2.1", "localhost.invalid"])
def test_another_address_needs_encryption_and_a_password(host, certificate, monkeypatch):
    """`Endpoint.of` only checks, so nothing is bound or looked up."""
    for half in ((None, None), (certificate, None), (None, "anna")):
        with pytest.raises(rl.InputError, match="needs encryption and a password"):
            Endpoint.of(host, 4840, *half)
    assert PASSWORD not in repr(Endpoint.of(host, 4840, certificate, "anna"))
    monkeypatch.setenv("RTOLOOP_OPCUA_PASSWORD", "")
    with pytest.raises(rl.InputError, match="needs a password"):
        Endpoint.of(host, 4840, certificate, "anna")


def test_a_certificate_file_with_a_key_in_it_is_refused(certificate):
    certificate.write_bytes(
        certificate.read_bytes() + certificate.with_name("key.pem").read_bytes()
    )
    with pytest.raises(rl.InputError, match="holds a private key"):
        Endpoint.of("127.0.0.1", 0, certificate, None)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--speed", "0"], "positive number"),
        (["--speed", "nan"], "positive number"),
        (["--port", "70000"], "no port 70000"),
        (["--strategy", "rto-sock"], "did you mean 'rto-soc'"),
        (["--without", "rto"], "needs a --strategy"),
        (["--strategy", "rto-soc", "--without", "mpc"], "unknown layer of rto-soc"),
    ],
)
def test_bad_input_is_refused_before_anything_listens(cli, arguments, message):
    outcome = cli("serve", "evaporator", "--port", "0", *arguments)
    assert outcome.status == 2
    assert message in outcome.stderr


@pytest.mark.parametrize(
    ("layers", "without", "inputs", "setpoints", "source"),
    [
        ({}, [], ["u", "v"], (), []),
        ({"c": rl.TrackingMPC(tracked=["a", "b"])}, [], [], ("a", "b"), []),
        ({"c": rl.PI(loops={"a": "u"})}, [], [], ("a", "v"), []),
        ({"rto": rl.SteadyStateRTO(), "c": rl.Direct()}, ["rto"], [], ("u", "v"), []),
        ({"rto": rl.SteadyStateRTO(), "c": rl.Direct()}, ["c"], ["u", "v"], (), ["rto"]),
    ],
)
def test_clients_decide_what_no_layer_does(layers, without, inputs, setpoints, source):
    experiment = Experiment(plant=Hill(), duration="1 h", strategies={"s": layers})
    scenario, strategies = prepare(with_clients(experiment, None, without))
    clients = strategies["s"].layers[LABEL]
    assert (clients.inputs, clients.source) == (inputs, source)
    assert writable_setpoints(strategies["s"], scenario.model, None) == setpoints


@pytest.mark.study
def test_a_port_that_is_taken_is_bad_input():
    experiment = Experiment(plant=Lag(), duration="1 h", strategies={"a": []})
    with (
        socket.create_server(("127.0.0.1", 0)) as ours,
        pytest.raises(rl.InputError, match="--port"),
    ):
        rl.serve(experiment, port=ours.getsockname()[1])


@pytest.mark.study
def test_a_pi_controller_in_another_process_earns_what_the_same_loop_does_inside():
    experiment, controllers = EXAMPLE / "composition.toml", []

    def start_controller(url, tags):
        command = [sys.executable, EXAMPLE / "pi.py", url, "--lockstep"]
        controllers.append(subprocess.Popen(command))

    try:
        result = rl.serve(experiment, port=0, lockstep=True, on_ready=start_controller)
    finally:
        for controller in controllers:
            controller.kill()
            controller.wait()
    outside = result.summary["strategies"]["outside"]
    inside = rl.run(experiment).summary["strategies"]
    assert outside["profit"] == pytest.approx(inside["inside"]["profit"], rel=1e-6)
    assert outside["profit"] != pytest.approx(inside["hold"]["profit"], rel=0.5)
    assert outside["unranked"] is None


@pytest.mark.study
def test_the_command_saves_a_whole_result_when_it_is_terminated(spawn, tmp_path):
    """At the real speed, a sample of this plant lasts a minute."""
    server = spawn("serve", "evaporator", "--port", "0", "--wait", "--out", "out")
    try:
        assert server.stderr.readline().startswith("Serving at opc.tcp://127.0.0.1:")
        server.terminate()
        server.communicate(timeout=PATIENCE)
    finally:
        server.kill()
    assert server.returncode == 0
    assert rl.load(tmp_path / "out").summary["ranking"] == ["outside"]
    assert 'duration = "1 min"' in (tmp_path / "out" / "experiment.toml").read_text()
