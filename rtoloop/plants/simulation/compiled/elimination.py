"""Plan a sparse factorisation A = L D U once, so that rosenbrock.c only has to follow lists.

Pivots lie on the diagonal. Eliminating pivot k does  A[i, j] -= A[i, k] A[k, j] / A[k, k]  for each
row i and column j that meet it. Entry i of the factors is D's entry i. Those of L and then those of
U follow, in the order in which a solve uses them.
"""

import heapq
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from rtoloop.hierarchy.named import Array

Entry = tuple[int, int]
"""A row and a column."""


class Elimination(NamedTuple):
    entries: Array
    """The row and column of each entry of the factors."""
    places: Array
    """Where each of the matrix's given entries lies among those."""
    pivots: Array
    """For each step: its pivot, and where its `updates` end."""
    updates: Array
    """For each update: the places of A[i, j], A[i, k] and A[k, j]."""
    lower: Array
    """One number: where L's entries end."""


class _Pivot(NamedTuple):
    at: int
    rows: list[int]
    """Those with an entry in the pivot's column, when its turn comes."""
    columns: list[int]


def plan(size: int, pattern: Sequence[Entry], first: Iterable[int] = ()) -> Elimination:
    """The pivots `first` go in the order given, and the others so that little fills in."""
    pivots = list(_eliminate(size, pattern, first))
    diagonal = [(i, i) for i in range(size)]
    lower = [(row, pivot.at) for pivot in pivots for row in pivot.rows]
    upper = [(pivot.at, column) for pivot in reversed(pivots) for column in pivot.columns]
    entries = diagonal + _interleaved(lower) + _interleaved(upper)
    place = {entry: i for i, entry in enumerate(entries)}
    steps, updates = [], []
    for k, rows, columns in pivots:
        for i, j in product(rows, columns):
            updates.append((place[i, j], place[i, k], place[k, j]))
        steps.append((k, len(updates)))
    return Elimination(
        entries=np.array(entries),
        places=np.array([place[entry] for entry in pattern], dtype=int),
        pivots=np.array(steps),
        updates=np.array(updates, dtype=int).reshape(-1, 3),
        lower=np.array([size + len(lower)]),
    )


def _eliminate(size: int, pattern: Sequence[Entry], first: Iterable[int]) -> Iterator[_Pivot]:
    """Markowitz's rule: next comes the pivot that changes the fewest entries.

    A solve must wait for each pivot that another depends on. So a tie goes to the pivot that ends
    the shorter chain, and a column of stages is eliminated from both its ends at once.
    """
    columns_of: list[set[int]] = [set() for _ in range(size)]
    rows_of: list[set[int]] = [set() for _ in range(size)]
    for i, j in pattern:
        if i != j:
            columns_of[i].add(j)
            rows_of[j].add(i)
    forced_costs = {k: rank - size for rank, k in enumerate(first)}  # Below any true cost.

    chain = [0] * size

    def cost(k: int) -> tuple[int, int]:
        changed = len(columns_of[k]) * len(rows_of[k])
        return forced_costs.get(k, changed), chain[k]

    queue = sorted((cost(k), k) for k in range(size))
    remaining = set(range(size))
    while remaining:
        queued_cost, k = heapq.heappop(queue)
        if k not in remaining or queued_cost != cost(k):  # It has been queued again since.
            continue
        remaining.remove(k)
        rows, columns = rows_of[k], columns_of[k]
        for i in rows:
            columns_of[i] |= columns
            columns_of[i] -= {i, k}
        for j in columns:
            rows_of[j] |= rows
            rows_of[j] -= {j, k}
        for i in rows | columns:
            chain[i] = max(chain[i], chain[k] + 1)
            heapq.heappush(queue, (cost(i), i))
        yield _Pivot(k, sorted(rows), sorted(columns))


def _interleaved(steps: Sequence[Entry]) -> list[Entry]:
    """Sort the steps  x[i] -= a x[j]  by how soon they can run.

    A processor then overlaps those that do not depend on each other.
    """
    columns_of: dict[int, list[int]] = {}
    for i, j in steps:
        # Inserted anew, so that the rows end up in the order in which they are finished.
        columns_of[i] = columns_of.pop(i, [])
        columns_of[i].append(j)
    ready_at: dict[int, int] = defaultdict(int)
    timed = []
    for i, columns in columns_of.items():
        for j in sorted(columns, key=lambda column: ready_at[column]):
            ready_at[i] = max(ready_at[i], ready_at[j]) + 1
            timed.append((ready_at[i], i, j))
    return [(i, j) for _, i, j in sorted(timed)]
