"""`rtoloop serve`."""

import signal
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from rtoloop.experiments.cli import terminal
from rtoloop.experiments.cli.run import save_and_show
from rtoloop.experiments.cli.terminal import ExperimentArgument, JsonOption, KeysOption, OutOption

if TYPE_CHECKING:
    from rtoloop.experiments.live.opcua.tags import Tag

_Port = Annotated[int, typer.Option(metavar="N", help="With 0, any free one.")]
_Speed = Annotated[float, typer.Option(metavar="X", help="Times faster than the wall clock.")]
_Strategy = Annotated[
    str | None,
    typer.Option(metavar="NAME", help="Whose layers run. By default the only one's, or else none."),
]
_Without = Annotated[
    list[str] | None, typer.Option(metavar="LABEL", help="Leave this layer's job to the clients.")
]
_Setpoints = Annotated[
    str | None,
    typer.Option(metavar="A,B", help="The writable setpoints. By default, those that layers hold."),
]
_Wait = Annotated[bool, typer.Option("--wait", help="Start the clock at the first write.")]
_Lockstep = Annotated[
    bool, typer.Option("--lockstep", help="Wait for a client at each sample, not for the clock.")
]
_Host = Annotated[
    str, typer.Option(metavar="ADDRESS", help="Any but loopback needs --certificate and --user.")
]
_Certificate = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Encrypt. RTOLOOP_OPCUA_KEY names its key.")
]
_User = Annotated[
    str | None, typer.Option(metavar="NAME", help="RTOLOOP_OPCUA_PASSWORD holds the password.")
]


def serve(
    experiment: ExperimentArgument,
    port: _Port = 4840,
    speed: _Speed = 1.0,
    strategy: _Strategy = None,
    without: _Without = None,
    setpoints: _Setpoints = None,
    wait: _Wait = False,
    lockstep: _Lockstep = False,
    host: _Host = "127.0.0.1",
    certificate: _Certificate = None,
    user: _User = None,
    settings: KeysOption = None,
    out: OutOption = None,
    json: JsonOption = False,
) -> None:
    """Run an experiment's plant as an OPC UA server, and save the usual result when it stops."""
    from rtoloop.experiments.live.opcua.clients import with_clients
    from rtoloop.experiments.live.opcua.endpoint import Endpoint
    from rtoloop.experiments.live.opcua.pacing import pace_of
    from rtoloop.experiments.live.opcua.serving import execute_served
    from rtoloop.experiments.results.storage import fresh_folder, require_free
    from rtoloop.experiments.run.process_settings import deferred_interrupt
    from rtoloop.experiments.spec.conversion import load_experiment
    from rtoloop.experiments.spec.files import parse_settings

    endpoint = Endpoint.of(host, port, certificate, user)
    pace = pace_of(speed, wait, lockstep)
    writable = [name.strip() for name in setpoints.split(",")] if setpoints else None
    name = Path(experiment).stem or "experiment"
    require_free(out or fresh_folder(name))
    with _termination_as_interrupt():
        with terminal.working():
            loaded = load_experiment(experiment, parse_settings(settings))
            served = with_clients(loaded, strategy, without or ())
            result = execute_served(served, writable, endpoint, pace, _announce)
        with deferred_interrupt():  # A request to stop may come just as the run ends by itself.
            save_and_show(result, out or fresh_folder(name), json)


def _announce(url: str, tags: list["Tag"]) -> None:
    writable = ", ".join(tag.name for tag in tags if tag.is_writable)
    terminal.say(f"Serving at {url}")
    terminal.say(f"Nodes are ns=2;s=NAME. Writable: {writable or 'none, for the layers own all'}")
    terminal.say("Ctrl-C stops it and saves the result.")


@contextmanager
def _termination_as_interrupt() -> Iterator[None]:
    """A service manager or a script stops a server with SIGTERM, and wants the result too."""
    previous = signal.signal(signal.SIGTERM, lambda *_: signal.raise_signal(signal.SIGINT))
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, previous)
