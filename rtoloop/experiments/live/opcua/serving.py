"""Run an experiment with the clients of an OPC UA server in it.

At each sample the server shows the readings, and the plant stands still for one period of real
time. What the clients write in that period acts from the sample on, as an inside layer's move does.
"""

import threading
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

from rtoloop.experiments.live.opcua.clients import LABEL, Clients, with_clients, writable_setpoints
from rtoloop.experiments.live.opcua.endpoint import DEFAULT_PORT, LOOPBACK, Endpoint
from rtoloop.experiments.live.opcua.pacing import Lockstep, Pace, Turn, pace_of
from rtoloop.experiments.live.opcua.tags import Tag, Tags
from rtoloop.experiments.results.result import Result
from rtoloop.experiments.run.interface import completed
from rtoloop.experiments.run.process_settings import deferred_interrupt, settings_for_a_run
from rtoloop.experiments.run.running import prepare
from rtoloop.experiments.run.stepping import SteppedRun
from rtoloop.experiments.spec.conversion import load_experiment
from rtoloop.experiments.spec.experiment import Experiment

OnReady = Callable[[str, list[Tag]], None]


def serve(
    experiment: str | Path | Experiment,
    settings: Mapping[str, Any] | None = None,
    *,
    strategy: str | None = None,
    without: Sequence[str] = (),
    setpoints: Sequence[str] | None = None,
    speed: float = 1.0,
    wait: bool = False,
    lockstep: bool = False,
    host: str = LOOPBACK,
    port: int = DEFAULT_PORT,
    certificate: str | Path | None = None,
    user: str | None = None,
    on_ready: OnReady | None = None,
) -> Result:
    """Serve an experiment over OPC UA until its duration is over, or until Ctrl-C.

    The keywords are the options of `rtoloop serve`. `on_ready` is told the URL and the nodes once
    the server listens.

    Each node has the properties EngineeringUnits and, if it can be written, EURange. A reading's
    quality is BadWaitingForInitialData before the first, and an analyser's stays Good between its
    readings. A write that is refused gets BadOutOfRange, BadTypeMismatch or BadNotWritable.

    A sample that appears more than half a period late is logged as a "missed deadline". The clock
    then slips, so that clients still get a whole period. A client may connect again at any time,
    and what it wrote holds meanwhile.
    """
    endpoint = Endpoint.of(host, port, Path(certificate) if certificate else None, user)
    pace = pace_of(speed, wait, lockstep)
    served = with_clients(load_experiment(experiment, settings), strategy, without)
    return completed(execute_served(served, setpoints, endpoint, pace, on_ready))


def execute_served(
    served: Experiment,
    setpoints: Sequence[str] | None,
    endpoint: Endpoint,
    pace: Pace,
    on_ready: OnReady | None,
) -> Result:
    """Bad input raises before anything listens. What stops the run later is the result's error."""
    with settings_for_a_run():
        [name] = served.strategies
        scenario, strategies = prepare(served, only=name)
        clients = strategies[name].layers[LABEL]
        assert isinstance(clients, Clients)
        writable = writable_setpoints(strategies[name], scenario.model, setpoints)
        tags = Tags(scenario, clients, writable, lockstep=isinstance(pace, Lockstep))

        with deferred_interrupt() as stop, closing(SteppedRun(scenario, strategies)) as run:
            try:
                _serve_turns(run, tags, pace, endpoint, clients.period, stop, on_ready)
            except KeyboardInterrupt:  # The second Ctrl-C.
                pass
            except Exception:
                if run.outcome is None:  # Otherwise it has ended the run, whose result holds it.
                    raise
            return run.result()


def _serve_turns(
    run: SteppedRun,
    tags: Tags,
    pace: Pace,
    endpoint: Endpoint,
    period: int,
    stop: threading.Event,
    on_ready: OnReady | None,
) -> None:
    """After `stop` the run ends with the present period, so that every accepted write counts."""
    from rtoloop.experiments.live.opcua.server import TagServer  # asyncua is an extra.

    if (inbox := run.next_turn()) is None:
        return
    with closing(TagServer(endpoint, tags.all(), tags.sample(inbox))) as server:
        if on_ready is not None:
            on_ready(server.url, tags.all())
        while True:
            turn = Turn(server, inbox, inbox.now + period, stop)
            pace.hold(turn)
            run.send(tags.messages(turn.written, inbox))
            if stop.is_set():
                run.end_by(turn.end)
            if (inbox := run.next_turn()) is None:
                return
            server.publish(tags.sample(inbox))
