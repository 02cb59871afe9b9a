"""Plan a sparse factorisation A = L D U once, so that rosenbrock.c only has to follow lists.

Pivots lie on the diagonal. Entry i of the factors is D's entry i; those of L and U follow, in the order of a solve.
"""

import heapq
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from rtoloop.hierarchy.named import Array

Entry = tuple[int, int]


class Elimination(NamedTuple):
    entries: Array
    """The row and column of each entry of the factors."""
    places: Array
    """Where each of the matrix's given entries lies among those."""
    pivots: Array
    """Rows of a pivot, and where its `updates` end."""
    updates: Array
    """Rows of three entries: the first loses the product of the others over the pivot."""
    lower: Array
    """One number: where L's entries end."""


class _Pivot(NamedTuple):
    at: int
    rows: list[int]
    columns: list[int]


def plan(size: int, pattern: Sequence[Entry], first: Iterable[int] = ()) -> Elimination:
    """The pivots `first` go in the order given, and the others so that little fills in."""
    pivots = list(_eliminate(size, pattern, first))
    lower = _interleaved([(row, pivot.at) for pivot in pivots for row in pivot.rows])
    upper = _interleaved(
        [(pivot.at, column) for pivot in reversed(pivots) for column in pivot.columns]
    )
    entries = [*((i, i) for i in range(size)), *lower, *upper]
    place = {entry: i for i, entry in enumerate(entries)}
    updates = [
        (place[i, j], place[i, k], place[k, j])
        for k, rows, columns in pivots
        for i in rows
        for j in columns
    ]
    ends = np.cumsum([len(pivot.rows) * len(pivot.columns) for pivot in pivots])
    return Elimination(
        np.array(entries),
        np.array([place[entry] for entry in pattern], dtype=int),
        np.column_stack([[pivot.at for pivot in pivots], ends]),
        np.array(updates, dtype=int).reshape(-1, 3),
        np.array([size + len(lower)]),
    )


def _eliminate(size: int, pattern: Sequence[Entry], first: Iterable[int]) -> Iterator[_Pivot]:
    """Markowitz's rule: next comes the pivot that changes the fewest entries."""
    in_row: list[set[int]] = [set() for _ in range(size)]
    in_column: list[set[int]] = [set() for _ in range(size)]
    for i, j in pattern:
        if i != j:
            in_row[i].add(j)
            in_column[j].add(i)
    forced = {k: rank - size for rank, k in enumerate(first)}

    def cost(k: int) -> int:
        return forced.get(k, len(in_row[k]) * len(in_column[k]))

    queue, left = sorted((cost(k), k) for k in range(size)), set(range(size))
    while left:
        queued_at, k = heapq.heappop(queue)
        if k not in left or queued_at != cost(k):
            continue
        left.remove(k)
        rows, columns = in_column[k], in_row[k]
        for neighbours, lines, gained in ((rows, in_row, columns), (columns, in_column, rows)):
            for i in neighbours:
                lines[i] |= gained
                lines[i] -= {i, k}
        for i in rows | columns:
            heapq.heappush(queue, (cost(i), i))
        yield _Pivot(k, sorted(rows), sorted(columns))


def _interleaved(steps: Sequence[Entry]) -> list[Entry]:
    """Reorder steps x[i] -= a x[j] by how soon they can run, so that a processor overlaps independent ones."""
    ready: dict[int, int] = defaultdict(int)
    by_row: dict[int, list[int]] = defaultdict(list)
    for i, j in steps:
        by_row[i].append(j)
    timed = []
    for i in reversed(dict.fromkeys(i for i, _ in reversed(steps))):
        for j in sorted(by_row[i], key=ready.__getitem__):
            ready[i] = max(ready[i], ready[j]) + 1
            timed.append((ready[i], i, j))
    return [(i, j) for _, i, j in sorted(timed)]
