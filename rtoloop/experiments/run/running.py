"""Run every strategy of an experiment, and keep whatever gets computed."""

import gc
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from threadpoolctl import threadpool_limits

from rtoloop.experiments.results.result import Result
from rtoloop.experiments.results.storage import write_records
from rtoloop.experiments.run.profit_map import require_mappable, write_profit_map
from rtoloop.experiments.run.recording import Logbook
from rtoloop.experiments.run.scenario import Scenario, require_few
from rtoloop.experiments.run.simulation import Simulation
from rtoloop.experiments.run.strategy import Strategy, assemble
from rtoloop.experiments.run.summarising import summarise
from rtoloop.experiments.spec.conversion import to_data
from rtoloop.experiments.spec.experiment import Experiment
from rtoloop.hierarchy.errors import InputError
from rtoloop.hierarchy.scheduler import HaltError

Progress = Callable[[str, float], None]
"""Told the strategy and the share of it that is done."""


def prepare(
    experiment: Experiment, only: str | None = None
) -> tuple[Scenario, dict[str, Strategy]]:
    """Check and build everything, or `only` one strategy. The faults of all strategies are raised together."""
    scenario = Scenario(experiment)
    if experiment.profit_map:
        require_mappable(scenario)
    strategies, faults = {}, []
    for name, layers in experiment.strategies.items():
        if only not in (None, name):
            continue
        try:
            strategies[name] = assemble(layers, scenario.model)
            for label, layer in strategies[name].layers.items():
                if layer.trigger == "periodic":
                    require_few(
                        f"{label!r}, every {layer.every},", scenario.duration // layer.period
                    )
        except InputError as error:
            faults += [f"strategies.{name}: {line}" for line in str(error).splitlines()]
    if faults:
        raise InputError("\n".join(faults))
    links = {
        (c.writer, c.reader, kind)
        for s in strategies.values()
        for c in s.channels
        for kind in c.kinds
    }
    for number, fault in enumerate(experiment.channels):
        if only is None and not any(fault.matches(*link) for link in links):
            listed = sorted(
                {f"{writer} -> {reader} ({kind.__name__})" for writer, reader, kind in links}
            )
            raise InputError(
                f"channels.{number} matches no channel; there are: {', '.join(listed)}"
            )
    return scenario, strategies


def execute(
    experiment: Experiment,
    strict: bool = False,
    progress: Progress | None = None,
    only: str | None = None,
) -> Result:
    """Bad input raises before anything runs. What stops a run later is kept in `Result.error`."""
    with threadpool_limits(
        1
    ):  # The matrices are too small to gain from threads, and results stay repeatable.
        scenario, strategies = prepare(experiment, only)
        scratch = TemporaryDirectory(prefix="rtoloop-")
        logbook = Logbook(Path(scratch.name), scenario.plant)
        outcomes, timing, errors = {}, {}, []
        with _deferred_interrupt() as interrupted, _rare_collection():
            for name, strategy in strategies.items():
                logbook.begin(name)
                simulation = Simulation(scenario, strategy, logbook, strict)
                error = _attempt(
                    simulation, _pacer(name, simulation, scenario, interrupted, progress)
                )
                if isinstance(error, Exception):
                    logbook.event(
                        simulation.scheduler.now, "run", "halt", str(error) or type(error).__name__
                    )
                    logbook.counts["failure"] += not logbook.counts["failure"]
                status = (
                    "done"
                    if error is None
                    else "failed"
                    if isinstance(error, Exception)
                    else "interrupted"
                )
                outcomes[name], timing[name] = (
                    simulation.finish(status),
                    simulation.scheduler.timing,
                )
                errors += [error] if error else []
                if error and (strict or not isinstance(error, HaltError)):
                    break
            logbook.close()
            if experiment.profit_map:
                write_profit_map(Path(scratch.name), scenario)
            resolved = experiment.model_copy(
                update={"strategies": {n: s.specs for n, s in strategies.items()}}
            )
            write_records(
                Path(scratch.name),
                summarise(scenario, strategies, outcomes),
                to_data(resolved),
                timing,
            )
    return Result(Path(scratch.name), scratch, errors[-1] if errors else None)


def _attempt(simulation: Simulation, proceed: Callable[[], bool]) -> BaseException | None:
    try:
        return None if simulation.run(proceed) else KeyboardInterrupt()
    except (Exception, KeyboardInterrupt) as error:
        return error


def _pacer(
    name: str,
    simulation: Simulation,
    scenario: Scenario,
    interrupted: threading.Event,
    progress: Progress | None,
) -> Callable[[], bool]:
    shown = -1

    def proceed() -> bool:
        nonlocal shown
        if progress and (percent := 100 * simulation.scheduler.now // scenario.duration) > shown:
            progress(name, (shown := percent) / 100)
        return not interrupted.is_set()

    return proceed


@contextmanager
def _rare_collection() -> Iterator[None]:
    """A run makes many small objects and few cycles, so Python's collector would mostly search in vain."""
    thresholds = gc.get_threshold()
    gc.set_threshold(max(thresholds[0], 50_000), *thresholds[1:])
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)


@contextmanager
def _deferred_interrupt() -> Iterator[threading.Event]:
    """The first Ctrl-C stops the run between two events. A second one stops it at once."""
    interrupted = threading.Event()
    if threading.current_thread() is not threading.main_thread():
        yield interrupted
        return

    def handle(number: int, frame: object) -> None:
        if interrupted.is_set():
            raise KeyboardInterrupt
        interrupted.set()

    previous = signal.signal(signal.SIGINT, handle)
    try:
        yield interrupted
    finally:
        signal.signal(signal.SIGINT, previous)
