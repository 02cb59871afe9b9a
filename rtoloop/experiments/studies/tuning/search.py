"""The search of one strategy's options, by Optuna's tree-structured Parzen estimator (TPE).

TPE uses only the order of the scores, so a candidate that wrecks the plant does not distort it. Its
proposals follow from the seed and the scores so far. A search therefore resumes by starting again
on the recorded runs, and a larger budget extends a smaller one.
"""

import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import optuna

from rtoloop.experiments.spec.files import join_key
from rtoloop.experiments.studies.tuning.dimensions import Place
from rtoloop.experiments.studies.tuning.plan import SearchSpace
from rtoloop.experiments.studies.tuning.scores import Candidate, Score

_RANDOM_TRIALS = 6
"""Before TPE takes over, the defaults included. That is a fifth of the default budget."""
_SEEDS = 2**32
"""Optuna takes a seed below this."""


@dataclass(frozen=True)
class Trial:
    candidate: Candidate
    score: Score
    """On the training cases."""


class Search:
    """Call `propose` and `learn` in turn. The first proposal is the defaults."""

    def __init__(self, space: SearchSpace, seed: int) -> None:
        self._options = space.options
        self._dimensions = {join_key(*each.place): each for each in space.dimensions}
        self._distributions = {key: each.distribution() for key, each in self._dimensions.items()}
        with _quietly():
            sampler = optuna.samplers.TPESampler(
                seed=seed % _SEEDS, n_startup_trials=_RANDOM_TRIALS, multivariate=True
            )
            self._study = optuna.create_study(sampler=sampler)
        self._asked: optuna.Trial | None = None
        self._cost_scale = 0.0
        self.trials: list[Trial] = []

    @property
    def best(self) -> Trial:
        """Of equally good ones, the first."""
        return min(self.trials, key=lambda trial: trial.score.order)

    def propose(self) -> Candidate:
        values: dict[Place, Any] = {}
        if self.trials:
            with _quietly():
                self._asked = self._study.ask(self._distributions)
            for key, number in self._asked.params.items():
                values |= self._dimensions[key].values(number)
        return Candidate(self._options, self._options.changes(values))

    def learn(self, candidate: Candidate, score: Score) -> None:
        self.trials.append(Trial(candidate, score))
        with _quietly():
            if self._asked is None:
                self._learn_defaults(self._objective(score))
            else:
                self._study.tell(self._asked, self._objective(score))

    def _learn_defaults(self, objective: float) -> None:
        """They are a point of the search, unless they lie outside a range that the user gave."""
        numbers = {key: dimension.default() for key, dimension in self._dimensions.items()}
        if None not in numbers.values():
            trial = optuna.trial.create_trial(
                params=numbers, distributions=self._distributions, value=objective
            )
            self._study.add_trial(trial)

    def _objective(self, score: Score) -> float:
        """failures + atan(cost / scale) / pi,  which has the order of `Score.order`."""
        failures, cost = score.order
        if not self._cost_scale and math.isfinite(cost):
            self._cost_scale = abs(cost)
        return failures + math.atan(cost / (self._cost_scale or 1.0)) / math.pi


@contextmanager
def _quietly() -> Iterator[None]:
    """Optuna logs each trial, and some of its versions call multivariate TPE experimental."""
    verbosity = optuna.logging.get_verbosity()
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", optuna.exceptions.ExperimentalWarning)
            yield
    finally:
        optuna.logging.set_verbosity(verbosity)
