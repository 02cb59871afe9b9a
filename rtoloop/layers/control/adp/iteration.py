"""Value iteration (table 17, step 5)."""

from collections.abc import Callable, Sequence

import numpy as np

from rtoloop.hierarchy.named import Array
from rtoloop.layers.control.adp.cost_to_go import CostToGo, Stencil
from rtoloop.layers.control.adp.decision import Decision

Progress = Callable[[str, float], None]
"""Told a task's name and the share of it that is done."""

_MOST_UPDATES = 1000
_LEAST_CONTRACTION = 0.005
"""With no discount, J is taken to close at least this share of its error in each update."""


class ValueIteration:
    """Updates `cost_to_go`, which has a point for each of the `decisions`.

    No cost-to-go rises above `upper`.
    """

    def __init__(
        self,
        decisions: Sequence[Decision],
        cost_to_go: CostToGo,
        upper: Array | float,
        tolerance: float,
    ) -> None:
        self._decisions = decisions
        self._cost_to_go = cost_to_go
        self._upper = upper
        self._tolerance = tolerance
        self._negligible = tolerance * max(1 - cost_to_go.discount, _LEAST_CONTRACTION)
        """For one step: it would sum to the tolerance."""

    def sweep(self, most_sweeps: int, progress: Progress) -> list[float]:
        """Search for a better action at every point and settle, again and again.

        Returns the largest change of J in each sweep.
        """
        changes: list[float] = []
        for sweep in range(1, most_sweeps + 1):
            before = self._cost_to_go.J
            for done, decision in enumerate(self._decisions):
                progress(f"sweep {sweep}", done / len(self._decisions))
                decision.improve(self._negligible)
            self.settle()
            changes.append(float(abs(self._cost_to_go.J - before).max()))
            if changes[-1] < self._tolerance:
                break
        return changes

    def settle(self) -> None:
        """Repeat  J <- min Q  over the actions known so far. It is far cheaper than a search."""
        decisions, cost_to_go = self._decisions, self._cost_to_go
        costs = np.concatenate([decision.costs for decision in decisions])
        stencil = Stencil.joined([decision.stencil for decision in decisions])
        firsts = np.cumsum([0] + [len(decision.costs) for decision in decisions[:-1]])
        upper_R = self._upper - (cost_to_go.J - cost_to_go.R)
        for _ in range(_MOST_UPDATES):
            before = cost_to_go.R
            later = stencil.values(before, cost_to_go.ceiling).mean(axis=1)
            least_Q = np.minimum.reduceat(costs + cost_to_go.discount * later, firsts)
            cost_to_go.R = np.minimum(least_Q, upper_R)
            if abs(cost_to_go.R - before).max() < self._negligible:
                return
