"""Follow each of a plant's local optima as the conditions change, and take the best."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from rtoloop.hierarchy.errors import SolveError
from rtoloop.hierarchy.named import Array, locate
from rtoloop.plants.analysis.multistart import is_same, ranked
from rtoloop.plants.analysis.optimum import (
    Optimum,
    best_optimum,
    economic_problem,
    nominal_optimum,
)
from rtoloop.plants.modelling.model import Model


class RivalOptima:
    """Which optimum is best may change with the conditions, and one may vanish and come back.

    The search from several starts is slow. It is made at the nominal conditions, and again only
    when a limit has been widened by more than a scale, which opens new ground.
    """

    def __init__(self, model: Model) -> None:
        self._model = model
        self._limit_places = locate(model.conditions, tuple(model.limits))
        signs = np.array([limit.sign for limit in model.limits.values()])
        self._outwards = signs / model.scale.take(model.limits)
        self._widest_searched = self._width(model.guess.theta)
        self._present: list[Optimum] = []
        self._vanished: list[Optimum] = []
        """Each as it last was."""
        self.first_contest: Optimum | None = None
        """The best optimum with its `others`, the first time that there were several."""
        with suppress(SolveError):
            self._keep(nominal_optimum(model))

    def best_at(self, theta: Array) -> Optimum:
        width = self._width(theta)
        if (width > self._widest_searched + 1).any():
            best = best_optimum(economic_problem(self._model), theta, self._present)
            self._widest_searched = np.maximum(width, self._widest_searched)
        else:
            best = self._followed(theta)
        self._keep(best)
        return best

    def _width(self, theta: Array) -> Array:
        """How far out each limit lies, in scales."""
        return self._outwards * theta[self._limit_places]

    def _keep(self, best: Optimum) -> None:
        self._present = [best, *best.others]
        if best.others and self.first_contest is None:
            self.first_contest = best

    def _followed(self, theta: Array) -> Optimum:
        problem = economic_problem(self._model)
        found = [problem.solve(theta, near=next(iter(self._present), None))]
        vanished = []
        for earlier in self._vanished:
            returned = problem.follow(theta, earlier)
            if returned is None or _is_among(returned, found):
                vanished.append(earlier)
            else:
                found.append(returned)
        for earlier in self._present[1:]:
            try:
                rival = problem.solve(theta, near=earlier)
            except SolveError:
                rival = found[0]
            if _is_among(rival, found):
                vanished.append(_further_from(rival, earlier, self._present[0]))
            else:
                found.append(rival)
        self._vanished = vanished
        by_solution = {id(optimum.solution): optimum for optimum in found}
        best, *others = (by_solution[id(each)] for each in ranked([o.solution for o in found]))
        return replace(best, others=tuple(others)) if others else best


def _is_among(optimum: Optimum, others: Sequence[Optimum]) -> bool:
    return any(is_same(optimum.solution, other.solution) for other in others)


def _further_from(survivor: Optimum, *earlier: Optimum) -> Optimum:
    """Of two optima that have led to one, that which has vanished."""
    return max(earlier, key=lambda each: abs(each.solution.x - survivor.solution.x).max())
