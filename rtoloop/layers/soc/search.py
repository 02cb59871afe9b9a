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
"""Nodes pruned in one call: enough to hide NumPy's overhead, few enough to stay depth first."""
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
            np.concatenate([self.fixed, other.fixed]),
            np.concatenate([self.free, other.free]),
            np.concatenate([self.share, other.share]),
        )


class Search:
    """`found` holds the best `keep` subsets so far with their costs, cheapest first.

    `true_cost` replaces the bounds' own cost of a subset, and must be no lower than it.
    """

    def __init__(
        self, bounds: Bounds, keep: int, true_cost: Callable[[Rows], float] | None = None
    ) -> None:
        self._bounds = bounds
        self._keep = keep
        self._true_cost = true_cost
        self._seen: set[Rows] = set()
        self._threshold = math.inf  # What a subset must beat to be kept.
        self.found: list[tuple[float, Rows]] = []

    def run(
        self, fixed: Array, free: Array, seconds: float, progress: Callable[[float], None]
    ) -> bool:
        """Returns whether the search was finished, which proves that `found` are the best."""
        deadline = time.monotonic() + seconds
        self.guess(fixed, free, deadline)
        if math.isinf(self._threshold):  # Even all rows together are singular.
            return True
        root = _Nodes(fixed[None], free[None], np.ones(1))
        stack = self._without_leaves(root)
        while len(stack) and time.monotonic() < deadline:
            children = self._branch(stack[-_BATCH:])
            stack = stack[:-_BATCH] + self._without_leaves(children)
            progress(1 - float(stack.share.sum()))
        return not len(stack)

    def guess(self, fixed: Array, free: Array, deadline: float = math.inf) -> None:
        """Find good subsets quickly, so that the bounds have something to prune with."""
        self._threshold = float(self._bounds.cost((fixed | free)[None])[0]) * _SINGULAR
        chosen = self._drop_least_useful(fixed | free, free, deadline)
        self._swap_while_it_helps(chosen, free, deadline)

    def _drop_least_useful(self, chosen: Array, free: Array, deadline: float) -> Array:
        """One row at a time; or, when the time is up, all at once."""
        single_rows = np.eye(len(free), dtype=bool)
        while chosen.sum() > self._bounds.size:
            trials = chosen & ~single_rows[chosen & free]
            count = chosen.sum() - self._bounds.size if time.monotonic() > deadline else 1
            cheapest = np.argsort(self._bounds.cost(trials))[:count]
            chosen = np.logical_and.reduce(trials[cheapest])
        return chosen

    def _swap_while_it_helps(self, chosen: Array, free: Array, deadline: float) -> None:
        single_rows = np.eye(len(free), dtype=bool)
        cost = self._offer(chosen[None])[0]
        may_improve = bool((free & ~chosen).any())
        while may_improve:
            may_improve = False
            for row in np.flatnonzero(chosen & free):
                if time.monotonic() > deadline:
                    return
                trials = (chosen & ~single_rows[row]) | single_rows[free & ~chosen]
                costs = self._offer(trials)
                if costs.min() < cost:
                    chosen, cost = trials[costs.argmin()], costs.min()
                    may_improve = True

    def _branch(self, nodes: _Nodes) -> _Nodes:
        """Prune, then split each node on its most urgent row: one child without it, one with."""
        alive, needed, useless, urgency = self._bounds.prune(
            nodes.fixed, nodes.free, self._threshold
        )
        alive &= ~(needed & useless).any(axis=1)
        nodes = _Nodes(nodes.fixed | needed, nodes.free & ~needed & ~useless, nodes.share)[alive]

        most_urgent = np.where(nodes.free, urgency[alive], -np.inf).argmax(axis=1)
        row = nodes.free & (np.arange(nodes.free.shape[1]) == most_urgent[:, None])
        without_row = _Nodes(nodes.fixed, nodes.free & ~row, nodes.share / 2)
        with_row = _Nodes(nodes.fixed | row, nodes.free & ~row, nodes.share / 2)
        siblings_together = np.arange(2 * len(nodes)).reshape(2, -1).T.ravel()
        return (without_row + with_row)[siblings_together]

    def _without_leaves(self, nodes: _Nodes) -> _Nodes:
        """Offer the nodes that hold one subset, and return those that hold more."""
        size, supersets = self._bounds.size, nodes.fixed | nodes.free
        fewest, most = nodes.fixed.sum(axis=1), supersets.sum(axis=1)
        leaves = np.concatenate([nodes.fixed[fewest == size], supersets[most == size]])
        if len(leaves):
            self._offer(leaves)
        return nodes[(fewest < size) & (size < most)]

    def _offer(self, subsets: Array) -> Array:
        """Keep those that are among the best so far. Returns the bounds' cost of each."""
        costs = self._bounds.cost(subsets)
        for i in np.argsort(costs):
            if not costs[i] < self._threshold:
                break
            rows = tuple(np.flatnonzero(subsets[i]).tolist())
            if rows not in self._seen:
                self._seen.add(rows)
                self._record(self._true_cost(rows) if self._true_cost else float(costs[i]), rows)
        return costs

    def _record(self, cost: float, rows: Rows) -> None:
        if cost < self._threshold:
            insort(self.found, (cost, rows))
            del self.found[self._keep :]
            if len(self.found) == self._keep:
                self._threshold = self.found[-1][0]
