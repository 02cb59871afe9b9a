"""Run every strategy of an experiment, and keep whatever gets computed."""

import threading
from collections.abc import Callable
from contextlib import closing
from copy import copy
from dataclasses import asdict
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from rtoloop.experiments.results.local_paths import without_folders
from rtoloop.experiments.results.result import Result
from rtoloop.experiments.results.storage import write_records
from rtoloop.experiments.results.summary import Outcome
from rtoloop.experiments.run.forks import Ending, Forks, forks_pay
from rtoloop.experiments.run.process_settings import deferred_interrupt, settings_for_a_run
from rtoloop.experiments.run.profit_map import require_mappable, write_profit_map
from rtoloop.experiments.run.recording import Logbook
from rtoloop.experiments.run.scenario import Scenario, require_few
from rtoloop.experiments.run.simulation import Simulation
from rtoloop.experiments.run.strategy import Strategy, assemble
from rtoloop.experiments.run.summarising import describe_layers, summarise
from rtoloop.experiments.spec.conversion import to_data
from rtoloop.experiments.spec.experiment import Experiment
from rtoloop.experiments.spec.paths import with_texts
from rtoloop.experiments.spec.sweep_options import SweepOptions
from rtoloop.experiments.spec.user_files.copies import Copies
from rtoloop.experiments.spec.user_files.finding import UserFiles, find_user_files, named_paths
from rtoloop.hierarchy.clock import format_time
from rtoloop.hierarchy.errors import InputError
from rtoloop.hierarchy.scheduler import HaltError
from rtoloop.plants.process.trips import TripError

Progress = Callable[[str, float], None]
"""Told the strategy and the share of it that is done."""


def prepare(
    experiment: Experiment, only: str | None = None
) -> tuple[Scenario, dict[str, Strategy]]:
    """Check and build all strategies, or `only` one. Their faults are raised together."""
    scenario = Scenario(experiment)
    if experiment.profit_map:
        require_mappable(scenario)
    strategies = {}
    faults = []
    for name, layers in experiment.strategies.items():
        if only not in (None, name):
            continue
        try:
            strategies[name] = assemble(layers, scenario.model)
            _require_few_steps(strategies[name], scenario.duration)
        except InputError as error:
            faults += [f"strategies.{name}: {line}" for line in str(error).splitlines()]
    if faults:
        raise InputError("\n".join(faults))
    if only is None:
        _require_matching_channels(experiment, strategies)
    return scenario, strategies


def _require_few_steps(strategy: Strategy, duration: int) -> None:
    for label, layer in strategy.layers.items():
        if layer.trigger == "periodic":
            require_few(f"{label!r}, every {layer.every},", duration // layer.period)


def _require_matching_channels(experiment: Experiment, strategies: dict[str, Strategy]) -> None:
    """Each of the experiment's faulty channels must be a channel of some strategy."""
    links = set()
    for strategy in strategies.values():
        for channel in strategy.channels:
            links |= {(channel.writer, channel.reader, kind) for kind in channel.kinds}
    for number, fault in enumerate(experiment.channels):
        if not any(fault.matches(*link) for link in links):
            listed = {f"{writer} -> {reader} ({kind.__name__})" for writer, reader, kind in links}
            raise InputError(
                f"channels.{number} matches no channel; there are: {', '.join(sorted(listed))}"
            )


def execute(
    experiment: Experiment,
    strict: bool = False,
    progress: Progress | None = None,
    only: str | None = None,
    processes: int = 1,
) -> Result:
    """Bad input raises before anything runs. What stops a run later is kept in `Result.error`.

    A run of `only` one strategy is part of a sweep, which saves the user's files itself. With
    several `processes`, strategies run side by side where that pays. That forks, so it is for the
    command line, and not for a program with threads of its own.
    """
    with settings_for_a_run():
        run = Run(*prepare(experiment, only), strict, with_user_files=only is None)
        with deferred_interrupt() as interrupted:
            run.simulate(interrupted, progress, processes)
            return run.result()


def _with_every_default(experiment: Experiment, strategies: dict[str, Strategy]) -> dict[str, Any]:
    """The experiment as plain data, with the plant's tuning and the layers that were added."""
    completed = {name: strategy.specs for name, strategy in strategies.items()}
    return to_data(experiment.model_copy(update={"strategies": completed}))


def _user_files(experiment: Experiment, data: dict[str, Any]) -> UserFiles:
    sweep = experiment.sweep or SweepOptions()
    return find_user_files(data, named_paths(experiment), sweep.folder, sweep.files)


def _naming_copies(data: dict[str, Any], copies: Copies) -> dict[str, Any]:
    """The experiment that runs again from the result's own folder."""
    saved = copies.renamed(data)
    if "sweep" in saved:
        saved["sweep"]["files"] = copies.patterns()
    return saved


class Run:
    """Simulates the strategies, and gathers how each one ended in a temporary folder."""

    def __init__(
        self,
        scenario: Scenario,
        strategies: dict[str, Strategy],
        strict: bool,
        with_user_files: bool,
    ) -> None:
        self._scenario = scenario
        self._strategies = strategies
        self._strict = strict
        self._scratch = TemporaryDirectory(prefix="rtoloop-", ignore_cleanup_errors=True)
        self._folder = Path(self._scratch.name)
        experiment = scenario.experiment
        self._data = _with_every_default(experiment, strategies)
        files = _user_files(experiment, self._data) if with_user_files else UserFiles(set())
        self._copies = Copies(files)
        self._copies.write(self._folder)  # Now, for the user may well edit the files while it runs.
        self._logbook = Logbook(self._folder, scenario.plant)
        self._outcomes: dict[str, Any] = {}
        self._timing: dict[str, Any] = {}
        self._forked_layers: dict[str, Any] = {}
        """Of the strategies that forks have simulated, as those describe them."""
        self._error: BaseException | None = None
        """The last thing that stopped a strategy. A trip is a result, unless `strict`."""

    def simulate(
        self, interrupted: threading.Event, progress: Progress | None, processes: int = 1
    ) -> None:
        """The next strategy runs after one that halts, but not after a bug or Ctrl-C."""
        names = list(self._strategies)
        side_by_side = processes > 1 and forks_pay(self._scenario, self._strategies)
        if side_by_side:
            self._solve_optima_ahead(interrupted)
        with closing(Forks(names[1:] if side_by_side else [], processes, self._in_fork)) as forks:
            forks.start()
            for name in names:
                if ending := forks.ending(name, interrupted, progress):
                    error = self._take_up(name, ending)
                else:
                    error = self._simulate_one(name, interrupted, progress)
                if error is not None and (self._strict or not isinstance(error, HaltError)):
                    break

    def _solve_optima_ahead(self, interrupted: threading.Event) -> None:
        """So that the forks have them, and need not each solve them again."""
        benchmarks = self._scenario.benchmarks
        for theta in self._scenario.conditions_in_turn():
            if benchmarks is None or interrupted.is_set():
                return
            benchmarks.at(theta)

    def _simulate_one(
        self, name: str, interrupted: threading.Event, progress: Progress | None
    ) -> BaseException | None:
        """Returns what stopped the strategy early, if anything did."""
        simulation = self.begin(name)
        error: BaseException | None = None
        try:
            if not simulation.run(self._watcher(name, simulation, interrupted, progress)):
                raise KeyboardInterrupt
        except (Exception, KeyboardInterrupt) as stop:
            error = stop
        self.end(name, simulation, error)
        return error

    def _in_fork(
        self, name: str, folder: Path, interrupted: threading.Event, progress: Progress
    ) -> Ending | None:
        """A copy of the run simulates it, with a logbook of its own. No error can be sent back."""
        run = copy(self)
        run._logbook = Logbook(folder, self._scenario.plant)
        run._simulate_one(name, interrupted, progress)
        run._logbook.close()
        if isinstance(run._error, Exception):
            return None
        layers = describe_layers(self._strategies[name])
        return Ending(folder, run._outcomes[name], run._timing[name], layers)

    def _take_up(self, name: str, ending: Ending) -> BaseException | None:
        self._logbook.append(ending.folder)
        self._outcomes[name] = ending.outcome
        self._timing[name] = ending.timing
        self._forked_layers[name] = ending.layers
        if ending.outcome["status"] != "interrupted":
            return None
        self._error = KeyboardInterrupt()
        return self._error

    def begin(self, name: str) -> Simulation:
        """This strategy at time zero. The one before it must have ended."""
        self._logbook.begin(name)
        return Simulation(self._scenario, self._strategies[name], self._logbook, self._strict)

    def shorten(self, duration: int) -> None:
        """Cut the duration of a run of one strategy to a time, in ticks, that is still ahead."""
        if duration < self._scenario.duration:
            self._scenario.duration = duration
            self._data["duration"] = format_time(duration)

    def end(self, name: str, simulation: Simulation, error: BaseException | None) -> Outcome:
        """Sum up a strategy. `error` is what stopped it early, if anything did."""
        status = "done"
        if isinstance(error, KeyboardInterrupt):
            status = "interrupted"
        elif isinstance(error, TripError):
            status = "tripped"
            self._logbook.event(simulation.plant_time, "plant", "trip", str(error))
        elif error is not None:
            status = "failed"
            self._log_halt(simulation.scheduler.now, error)
        if error is not None and (status != "tripped" or self._strict):
            self._error = error
        trip = asdict(error.trip) if isinstance(error, TripError) else None
        self._outcomes[name] = simulation.finish(status) | {"trip": trip}
        self._timing[name] = simulation.scheduler.timing
        return self._outcomes[name]

    def result(self) -> Result:
        """Complete the folder, once the last strategy has ended."""
        scenario, folder = self._scenario, self._folder
        self._logbook.close()
        if scenario.experiment.profit_map:
            write_profit_map(folder, scenario)
        summary = summarise(scenario, self._strategies, self._outcomes)
        summary["layers"] |= self._forked_layers
        for part in ("layers", "strategies"):  # Defaults and messages may hold local paths.
            summary[part] = with_texts(summary[part], without_folders)
        write_records(folder, summary, _naming_copies(self._data, self._copies), self._timing)
        return Result(folder, self._scratch, self._error)

    def discard(self) -> None:
        """Remove the folder, if no result is wanted."""
        self._logbook.close()
        self._scratch.cleanup()

    def _log_halt(self, time: int, error: BaseException) -> None:
        reason = without_folders(str(error) or type(error).__name__)
        self._logbook.event(time, "run", "halt", reason)
        counts = self._logbook.counts
        counts["failure"] = max(counts["failure"], 1)

    def _watcher(
        self,
        name: str,
        simulation: Simulation,
        interrupted: threading.Event,
        progress: Progress | None,
    ) -> Callable[[], bool]:
        """A function that shows each further per cent of progress, and says whether to go on."""
        duration = self._scenario.duration
        shown = -1

        def proceed() -> bool:
            nonlocal shown
            if progress is not None:
                percent = 100 * simulation.scheduler.now // duration
                if percent > shown:
                    shown = percent
                    progress(name, percent / 100)
            return not interrupted.is_set()

        return proceed
