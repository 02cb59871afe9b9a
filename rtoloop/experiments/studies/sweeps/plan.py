"""Which runs a sweep makes, checked before any starts."""

import json
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

from rtoloop.experiments.run.running import prepare
from rtoloop.experiments.spec.conversion import from_data, to_data, written
from rtoloop.experiments.spec.experiment import Experiment
from rtoloop.experiments.spec.files import locate_experiment, overridden, read_data
from rtoloop.experiments.spec.python_objects import as_written, is_simulator
from rtoloop.experiments.spec.sweep_options import SweepOptions
from rtoloop.experiments.spec.user_files.finding import (
    UserFiles,
    find_user_files,
    matching,
    named_paths,
)
from rtoloop.experiments.studies.sweeps.pickling import pickled
from rtoloop.experiments.studies.sweeps.runner import Job
from rtoloop.hierarchy.clock import format_time
from rtoloop.hierarchy.errors import InputError, SolveError, briefly
from rtoloop.plants.analysis.models import model_of
from rtoloop.plants.modelling.plant import Plant
from rtoloop.plants.process.black_box import BlackBox

MOST_RUNS = 100_000
_MOST_BUILT = 6
"""Cases whose layers are built in advance. A fault in another one shows as failed runs."""
_DEFAULT_SAMPLES = 100
"""The length of a run, where a plant is swept without a duration."""


@dataclass(frozen=True)
class Case:
    """One combination of the varied values."""

    settings: dict[str, Any]
    data: dict[str, Any]
    """The whole experiment, with these settings."""
    strategies: tuple[str, ...]


@dataclass(frozen=True)
class Plan:
    name: str
    folder: Path
    """What the paths in the data are relative to."""
    data: dict[str, Any]
    """The experiment as in a file, but for classes and objects that no file can name."""
    vary: dict[str, list[Any]]
    seeds: range
    cases: list[Case]
    files: UserFiles
    import_roots: list[Path]
    """The folders of the modules that those classes and objects import."""
    sweep_table: dict[str, Any]
    """The experiment's `[sweep]` table, as it was written."""

    @property
    def size(self) -> int:
        """The number of runs."""
        return _count_runs(self.cases, len(self.seeds))

    def jobs(self, packed: Callable[[dict[str, Any]], bytes]) -> list[Job]:
        """Seed by seed, so that a sweep that is cut short is still balanced."""
        experiments = [packed(case.data) for case in self.cases]
        jobs = []
        for seed in self.seeds:
            for number, case in enumerate(self.cases):
                jobs += [Job(number, seed, name, experiments[number]) for name in case.strategies]
        return jobs


def make_plan(
    experiment: Any,
    vary: Mapping[str, Iterable[Any]] | None = None,
    seeds: int | None = None,
    settings: Mapping[str, Any] | None = None,
) -> Plan:
    """`experiment` is a file, a built-in name or a plant.

    `vary` and `seeds` replace those of the experiment's `[sweep]` table.
    """
    name, folder, data = _starting_point(experiment)
    data = overridden(data, as_written(settings or {}))
    sweep_table = data.pop("sweep", {})
    options = _sweep_options(sweep_table, vary, seeds, folder)
    if isinstance(experiment, Plant):
        data = _with_defaults(data, experiment)
    combinations = math.prod(len(values) for values in options.vary.values())
    _require_few(combinations * options.seeds)
    _, modules = pickled([data, options.vary])

    cases = []
    named = set(modules)
    for values in product(*options.vary.values()):
        chosen = dict(zip(options.vary, values, strict=True))
        with _blaming(chosen):
            case_data = overridden(data, chosen)
            built = from_data(case_data, folder)
        if isinstance(built.plant, BlackBox) and built.plant.is_live:
            raise InputError("a live plant cannot be shared by many runs: use `rtoloop run`")
        cases.append(Case(chosen, case_data, tuple(built.strategies)))
        named |= named_paths(built)
    _require_few(_count_runs(cases, options.seeds))
    for case in _evenly_spaced(cases):
        with _blaming(case.settings), suppress(SolveError):
            prepare(from_data(case.data, folder))

    return Plan(
        name=name,
        folder=folder,
        data=data,
        vary=options.vary,
        seeds=range(built.seed, built.seed + options.seeds),
        cases=cases,
        files=find_user_files(to_data([data, options.vary]), named, folder, options.files),
        import_roots=sorted(set(modules.values())),
        sweep_table=sweep_table,
    )


def format_value(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value, default=str)


def format_settings(settings: Mapping[str, Any]) -> str:
    return ", ".join(f"{key} = {format_value(value)}" for key, value in settings.items())


def _starting_point(experiment: Any) -> tuple[str, Path, dict[str, Any]]:
    """The sweep's name, the folder that its paths are relative to, and its data."""
    if isinstance(experiment, Plant | BlackBox) or is_simulator(experiment):
        return _name_of(experiment), Path.cwd(), {"plant": as_written(experiment)}
    if isinstance(experiment, Experiment):
        data, folder = written(experiment)
        return _name_of(experiment.plant), folder, data
    if isinstance(experiment, type):
        raise InputError(f"pass an instance: {experiment.__name__}()")
    if not isinstance(experiment, str | Path):
        raise InputError(
            f"cannot run {briefly(experiment)}: give an experiment's name or file, or a plant"
        )
    path = locate_experiment(experiment).absolute()
    name = path.parent.name if path.stem == "experiment" else path.stem
    return name, path.parent, read_data(path)


def _name_of(plant: Any) -> str:
    return str(getattr(plant, "name", "") or type(plant).__name__)


def _with_defaults(data: dict[str, Any], plant: Plant) -> dict[str, Any]:
    """A plant on its own is run in open loop, with its inputs held."""
    defaults: dict[str, Any] = {"strategies": {"hold": {}}}
    if "duration" not in data:
        defaults["duration"] = format_time(_DEFAULT_SAMPLES * model_of(plant).sample_time)
    return defaults | data


def _sweep_options(
    table: Any, vary: Mapping[str, Iterable[Any]] | None, seeds: int | None, folder: Path
) -> SweepOptions:
    if not isinstance(table, dict):
        raise InputError("sweep must be a table: head it with [sweep]")
    table = dict(table)
    if vary is not None:
        if not isinstance(vary, Mapping):
            raise InputError(
                f'`vary` takes values by key, such as {{"noise": [1, 2]}}, not {briefly(vary)}: '
                "give a number of seeds as `seeds=`"
            )
        table["vary"] = {key: _values(values) for key, values in vary.items()}
    if seeds is not None:
        table["seeds"] = seeds
    options = SweepOptions(**table)
    SweepOptions(vary=to_data(options.vary))  # The values must differ in the results' tables too.
    for pattern in options.files:
        if not matching(pattern, folder):
            raise InputError(
                f"sweep.files: {pattern!r} matches no file: write it relative to {folder}"
            )
    return options


def _values(values: Any) -> Any:
    """One by one, since a list of layers would otherwise be taken for a strategy."""
    if isinstance(values, str | Mapping) or not isinstance(values, Iterable):
        return as_written(values)
    return [as_written(value) for value in values]


def _evenly_spaced(cases: list[Case]) -> list[Case]:
    """At most `_MOST_BUILT` of the cases, from the first to the last."""
    if len(cases) <= _MOST_BUILT:
        return cases
    last = len(cases) - 1
    return [cases[step * last // (_MOST_BUILT - 1)] for step in range(_MOST_BUILT)]


def _count_runs(cases: list[Case], seeds: int) -> int:
    return seeds * sum(len(case.strategies) for case in cases)


def _require_few(runs: int) -> None:
    if runs > MOST_RUNS:
        raise InputError(
            f"this makes {runs:,} runs or more, and the limit is {MOST_RUNS:,}: "
            "take fewer values or seeds"
        )


@contextmanager
def _blaming(settings: Mapping[str, Any]) -> Iterator[None]:
    """Say at which settings a fault arose."""
    try:
        yield
    except InputError as error:
        if not settings:
            raise
        raise InputError(f"with {format_settings(to_data(settings))}: {error}") from None
