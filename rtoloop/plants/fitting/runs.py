"""The runs of a simulator that the infill optimiser has asked for."""

from collections.abc import Callable, Mapping
from math import comb

import numpy as np

from rtoloop.hierarchy.errors import InputError, SolveError, require_known
from rtoloop.hierarchy.named import Array, Vector
from rtoloop.plants.fitting.outline import limit_named

Simulate = Callable[[dict[str, float]], Mapping[str, float]]


class Runs:
    """Those that succeeded are numbered, and have a site, a score and an answer each.

    A site lies in the unit cube of the inputs. A score is the cost, and then each limit's excess.
    """

    def __init__(
        self,
        simulate: Simulate,
        bounds: Mapping[str, tuple[float, float]],
        limits: Mapping[str, float],
        budget: int,
    ) -> None:
        self.inputs = tuple(bounds)
        self.limits = {name: limit_named(name) for name in limits}
        self._low, high = np.array(list(bounds.values()), dtype=float).reshape(-1, 2).T
        self._range = high - self._low
        if not (bounds and np.isfinite(self._range).all() and (self._range > 0).all()):
            raise InputError("give each input finite bounds (low, high), with low below high")
        self.per_box = 2 * comb(len(bounds) + 2, 2) + 1
        """The samples that the models need: over twice the terms of a quadratic."""
        if budget < self.per_box:
            raise InputError(
                f"a budget of {budget} runs is too small: the first box alone takes {self.per_box}"
            )
        self._simulate = simulate
        self._budget = budget
        self._scored = ["profit", *(limit.variable for limit in self.limits.values())]
        self._signs = np.array([-1, *(limit.sign for limit in self.limits.values())])
        self._offsets = np.array([0, *limits.values()])
        self.sites: list[Array] = []
        self.scores: list[Array] = []
        self.answers: list[Vector] = []
        self.count = 0
        """With those that failed."""

    @property
    def failures(self) -> int:
        return self.count - len(self.sites)

    def site_of(self, values: Mapping[str, float]) -> Array:
        """The site nearest to these inputs."""
        return np.clip((Vector.of(values).take(self.inputs) - self._low) / self._range, 0, 1)

    def evaluate(self, site: Array) -> int | None:
        """The run's number, or None if it failed or the budget is spent."""
        if self.count >= self._budget:
            return None
        self.count += 1
        given = dict(Vector(self.inputs, self._low + self._range * site))
        try:
            answer = Vector.of({**given, **self._simulate(dict(given))})
        except SolveError:
            return None
        require_known("result of the simulator", self._scored, answer)
        score = self._signs * (answer.take(self._scored) - self._offsets)
        if not np.isfinite(score).all():
            return None
        self.sites.append(site)
        self.scores.append(score)
        self.answers.append(answer)
        return len(self.sites) - 1
