"""Run candidates on cases, and say how they did. No run is made twice."""

import hashlib
import json
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from rtoloop.experiments.results.ranking import net_profit
from rtoloop.experiments.results.verdict import resolution
from rtoloop.experiments.spec.conversion import to_data
from rtoloop.experiments.spec.files import overridden
from rtoloop.experiments.studies.sweeps.runner import Job, Outcome
from rtoloop.experiments.studies.sweeps.workers import Workers
from rtoloop.experiments.studies.tuning.cases import Cases
from rtoloop.experiments.studies.tuning.options import Changes, StrategyOptions

_KEY_DIGITS = 13
"""Hexadecimal. That is 52 bits, which any reader of JSON keeps exactly."""
_WORTHWHILE = 0.01
"""A loss must fall by this share. Within it, two strategies of a run tie as well."""


@dataclass(frozen=True)
class Candidate:
    """A strategy with some options changed. With none changed, it stands for the defaults."""

    options: StrategyOptions
    changes: Changes

    @property
    def key(self) -> int:
        """Names it in the journal, whichever search comes upon it, and when."""
        text = json.dumps(to_data(self.changes), sort_keys=True)
        return int(hashlib.sha256(text.encode()).hexdigest()[:_KEY_DIGITS], 16)

    @property
    def settings(self) -> dict[str, Any]:
        return self.options.settings(self.changes)


@dataclass(frozen=True)
class Score:
    """How a candidate did on some cases."""

    outcomes: dict[int, Outcome]
    """By seed."""

    @property
    def finished(self) -> dict[int, Outcome]:
        return {
            seed: run
            for seed, run in self.outcomes.items()
            if run["status"] == "done" and run["profit"] is not None
        }

    @property
    def failures(self) -> int:
        """The runs that are not ranked, or that never got to the end."""
        ranked = [run for run in self.finished.values() if not run["unranked"]]
        return len(self.outcomes) - len(ranked)

    @property
    def costs(self) -> dict[int, float]:
        """By seed: the loss, or minus the profit where there is no optimum to lose against."""
        return {
            seed: run["loss"] if _has_loss(run) else -net_profit(run)
            for seed, run in self.finished.items()
        }

    @property
    def loss(self) -> float | None:
        return _mean(run["loss"] for run in self.finished.values() if _has_loss(run))

    @property
    def profit(self) -> float | None:
        return _mean(net_profit(run) for run in self.finished.values())

    @property
    def order(self) -> tuple[int, float]:
        """Less is better: first the failures count, and then the mean cost."""
        cost = _mean(self.costs.values())
        return self.failures, math.inf if cost is None else cost

    def beats(self, other: "Score") -> bool:
        """By fewer failures, or with as many, by a gain that is more than a tie."""
        if self.failures != other.failures:
            return self.failures < other.failures
        rounding = max(map(resolution, other.finished.values()), default=0.0)
        margin = max(rounding, _WORTHWHILE * abs(other.loss or 0.0))
        return self.order[1] < other.order[1] - margin


def _has_loss(run: Outcome) -> bool:
    return bool(run["loss"] is not None and run["unscored_time"] < run["time"])


def _mean(values: Iterable[float]) -> float | None:
    listed = list(values)
    return math.fsum(listed) / len(listed) if listed else None


class Scorer:
    """`known` are the runs that the journal holds. `count` is told how many runs are settled."""

    def __init__(
        self,
        workers: Workers,
        known: dict[tuple[int, int, str], Outcome],
        record: Callable[[Job, Outcome], None],
        count: Callable[[int], None],
    ) -> None:
        self._workers = workers
        self._known = known
        self._record = record
        self._count = count
        self._settled = 0

    def scores(self, candidates: Sequence[Candidate], cases: Cases) -> list[Score]:
        """The runs of all these candidates are made side by side."""
        jobs_of_each = [self._jobs(candidate, cases) for candidate in candidates]
        wanted = {job.key: job for jobs in jobs_of_each for job in jobs}
        missing = [job for key, job in wanted.items() if key not in self._known]
        self._settled += len(candidates) * len(cases.seeds) - len(missing)
        if missing:
            self._count(self._settled)
            for job, outcome in self._workers.outcomes(missing):
                self._record(job, outcome)
                self._known[job.key] = outcome
                self._settled += 1
                self._count(self._settled)
        return [Score({job.seed: self._known[job.key] for job in jobs}) for jobs in jobs_of_each]

    def _jobs(self, candidate: Candidate, cases: Cases) -> list[Job]:
        experiment = self._workers.packed(overridden(cases.data, candidate.settings))
        key, strategy = candidate.key, candidate.options.name
        return [Job(key, seed, strategy, experiment) for seed in cases.seeds]
