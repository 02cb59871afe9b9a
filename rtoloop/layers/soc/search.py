"""Bidirectional branch and bound for the k cheapest subsets of rows."""

import math
import time
from bisect import insort
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from rtoloop.hierarchy.named import Array
from rtoloop.layers.soc.bounds import Bounds

Rows = tuple[int, ...]
_BATCH = 128
"""Nodes that are judged in one call: enough to hide NumPy's overhead, few enough to stay depth first."""
_SINGULAR = 1e24
"""A subset that costs this many times as much as all rows together is singular but for rounding."""


@dataclass(frozen=True)
class _Nodes:
    """Each has rows that are fixed in, rows that are still free, and its share of the tree."""

    fixed: Array
    free: Array
    share: Array

    def __len__(self) -> int:
        return len(self.share)

    def __getitem__(self, which: Array | slice) -> "_Nodes":
        return _Nodes(self.fixed[which], self.free[which], self.share[which])

    def __add__(self, other: "_Nodes") -> "_Nodes":
        return _Nodes(
            *(
                np.concatenate(pair)
                for pair in zip(vars(self).values(), vars(other).values(), strict=True)
            )
        )


class Search:
    """`found` holds the best subsets so far, cheapest first.

    `true_cost` replaces the bounds' own cost of a subset, and must be no lower than it.
    """

    def __init__(
        self, bounds: Bounds, keep: int, true_cost: Callable[[Rows], float] | None = None
    ) -> None:
        self._bounds, self._keep, self._true_cost = bounds, keep, true_cost
        self._seen: set[Rows] = set()
        self._bar = math.inf
        self.found: list[tuple[float, Rows]] = []

    def guess(self, fixed: Array, free: Array, deadline: float = math.inf) -> None:
        """Find good subsets quickly: drop the least useful row in turn, then swap rows while that helps."""
        chosen, single = fixed | free, np.eye(len(free), dtype=bool)
        self._bar = float(self._bounds.cost(chosen[None])[0]) * _SINGULAR
        while chosen.sum() > self._bounds.size:
            trials, excess = chosen ^ single[chosen & free], chosen.sum() - self._bounds.size
            dropped = np.argsort(self._bounds.cost(trials))[
                : excess if time.monotonic() > deadline else 1
            ]
            chosen = np.logical_and.reduce(trials[dropped])
        cost = self._offer(chosen[None])[0]
        improved = bool((free & ~chosen).any())
        while improved:
            improved = False
            for row in np.flatnonzero(chosen & free):
                if time.monotonic() > deadline:
                    return
                trials = chosen ^ single[row] ^ single[free & ~chosen]
                if (costs := self._offer(trials)).min() < cost:
                    chosen, cost, improved = trials[costs.argmin()], costs.min(), True

    def run(
        self, fixed: Array, free: Array, seconds: float, progress: Callable[[float], None]
    ) -> bool:
        """Returns whether the search was finished, which proves that `found` are the best."""
        deadline = time.monotonic() + seconds
        self.guess(fixed, free, deadline)
        if math.isinf(self._bar):
            return True
        stack = self._undecided(_Nodes(fixed[None], free[None], np.ones(1)))
        while len(stack) and time.monotonic() < deadline:
            stack = stack[:-_BATCH] + self._undecided(self._branch(stack[-_BATCH:]))
            progress(1 - float(stack.share.sum()))
        return not len(stack)

    def _branch(self, nodes: _Nodes) -> _Nodes:
        alive, needed, useless, urgency = self._bounds.judge(nodes.fixed, nodes.free, self._bar)
        alive &= ~(needed & useless).any(axis=1)
        nodes = _Nodes(nodes.fixed | needed, nodes.free & ~needed & ~useless, nodes.share)[alive]
        pivot = np.where(nodes.free, urgency[alive], -np.inf).argmax(axis=1)
        row = nodes.free & (np.arange(nodes.free.shape[1]) == pivot[:, None])
        free, share = nodes.free & ~row, nodes.share / 2
        children = _Nodes(nodes.fixed, free, share) + _Nodes(nodes.fixed | row, free, share)
        return children[np.arange(len(children)).reshape(2, -1).T.ravel()]  # Siblings side by side.

    def _undecided(self, nodes: _Nodes) -> _Nodes:
        """Offer the nodes that hold one subset, and return those that hold more."""
        size, whole = self._bounds.size, nodes.fixed | nodes.free
        least, most = nodes.fixed.sum(axis=1), whole.sum(axis=1)
        if len(leaves := np.concatenate([nodes.fixed[least == size], whole[most == size]])):
            self._offer(leaves)
        return nodes[(least < size) & (size < most)]

    def _offer(self, subsets: Array) -> Array:
        costs = self._bounds.cost(subsets)
        for i in np.argsort(costs):
            if not costs[i] < self._bar:
                break
            if (rows := tuple(np.flatnonzero(subsets[i]).tolist())) not in self._seen:
                self._seen.add(rows)
                self._record(self._true_cost(rows) if self._true_cost else float(costs[i]), rows)
        return costs

    def _record(self, cost: float, rows: Rows) -> None:
        if cost < self._bar:
            insort(self.found, (cost, rows))
            del self.found[self._keep :]
            if len(self.found) == self._keep:
                self._bar = self.found[-1][0]
