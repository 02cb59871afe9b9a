"""Which runs a sweep makes, checked before any starts."""

import json
import math
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

from rtoloop.experiments.run.running import prepare
from rtoloop.experiments.spec.conversion import from_data, to_data
from rtoloop.experiments.spec.files import locate_experiment, overridden, read_data
from rtoloop.experiments.spec.sweep_options import SweepOptions
from rtoloop.experiments.studies.sweeps.luggage import named_files, quoted_files, with_companions
from rtoloop.experiments.studies.sweeps.runner import Job
from rtoloop.hierarchy.errors import InputError, SolveError

MOST_RUNS = 100_000
_MOST_BUILT = 6
"""Settings whose layers are built in advance. A fault that only another one has shows as failed runs."""


@dataclass(frozen=True)
class Case:
    """One combination of the varied values."""

    settings: dict[str, Any]
    data: dict[str, Any]
    strategies: tuple[str, ...]


@dataclass(frozen=True)
class Plan:
    name: str
    folder: Path
    """What the paths in the data are relative to."""
    data: dict[str, Any]
    vary: dict[str, list[Any]]
    seeds: range
    cases: list[Case]
    named: set[Path]
    """The files that the data name."""
    files: list[Path]
    """Those, and the files that go with them."""

    def jobs(self) -> list[Job]:
        """Seed by seed, so that a sweep that is cut short is still balanced."""
        return [
            Job(number, seed, strategy, case.data)
            for seed in self.seeds
            for number, case in enumerate(self.cases)
            for strategy in case.strategies
        ]


def make_plan(
    experiment: str | Path,
    vary: Mapping[str, Iterable[Any]] | None = None,
    seeds: int | None = None,
    settings: Mapping[str, Any] | None = None,
) -> Plan:
    """`vary` and `seeds` replace those of the experiment's `[sweep]` table."""
    path = locate_experiment(experiment).absolute()
    data = overridden(read_data(path), to_data(settings or {}))
    options = _options(data.pop("sweep", {}), vary, seeds)
    _require_few(math.prod(map(len, options.vary.values())) * options.seeds)
    cases: list[Case] = []
    named: set[Path] = set()
    for values in product(*options.vary.values()):
        chosen = dict(zip(options.vary, values, strict=True))
        with _blaming(chosen):
            built = from_data(changed := overridden(data, chosen), path.parent)
        cases.append(Case(chosen, changed, tuple(built.strategies)))
        named |= named_files(changed, built, path.parent)
    _require_few(sum(len(case.strategies) for case in cases) * options.seeds)
    for case in cases if len(cases) <= _MOST_BUILT else _spread(cases):
        with _blaming(case.settings), suppress(SolveError):
            prepare(from_data(case.data, path.parent))
    name = path.parent.name if path.stem == "experiment" else path.stem
    files = with_companions(
        named | quoted_files([data, options.vary], path.parent), options.files, path.parent
    )
    return Plan(
        name,
        path.parent,
        data,
        options.vary,
        range(built.seed, built.seed + options.seeds),
        cases,
        named,
        files,
    )


def format_value(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value, default=str)


def format_settings(settings: Mapping[str, Any]) -> str:
    return ", ".join(f"{key} = {format_value(value)}" for key, value in settings.items())


def _options(
    table: Any, vary: Mapping[str, Iterable[Any]] | None, seeds: int | None
) -> SweepOptions:
    if not isinstance(table, dict):
        raise InputError("sweep must be a table: head it with [sweep]")
    if vary is not None:
        table = table | {
            "vary": to_data(
                {key: list(x) if isinstance(x, range) else x for key, x in vary.items()}
            )
        }
    return SweepOptions(**table | ({} if seeds is None else {"seeds": seeds}))


def _spread(cases: list[Case]) -> list[Case]:
    return [cases[i * (len(cases) - 1) // (_MOST_BUILT - 1)] for i in range(_MOST_BUILT)]


def _require_few(runs: int) -> None:
    if runs > MOST_RUNS:
        raise InputError(
            f"this makes {runs:,} runs or more, and the limit is {MOST_RUNS:,}: take fewer values or seeds"
        )


@contextmanager
def _blaming(settings: Mapping[str, Any]) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        if not settings:
            raise
        raise InputError(f"with {format_settings(settings)}: {error}") from None
