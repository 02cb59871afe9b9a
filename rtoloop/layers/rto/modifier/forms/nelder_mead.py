"""Nelder and Mead's simplex search, one trial at a time.

SciPy's calls the cost itself, whereas here each cost takes a run of the plant.
"""

from collections.abc import Generator
from typing import NamedTuple

import numpy as np

from rtoloop.hierarchy.named import Array


class _Vertex(NamedTuple):
    cost: float
    point: Array


def nelder_mead(size: int, smallest: float, budget: int) -> Generator[Array, float, Array]:
    """Yields points and is sent their costs, from the unit simplex at the origin.

    Returns the best point, when the simplex has shrunk to `smallest` or after `budget` trials.
    The coefficients are the usual ones: reflect by 1, expand by 2, contract and shrink by 1/2.
    """
    trials = 0

    def trial(point: Array) -> Generator[Array, float, _Vertex]:
        nonlocal trials
        trials += 1
        cost = yield point
        return _Vertex(cost, point)

    simplex = []
    for point in (np.zeros(size), *np.eye(size)):
        simplex.append((yield from trial(point)))
    while True:
        simplex.sort(key=lambda vertex: vertex.cost)
        best, second_worst, worst = simplex[0], simplex[-2], simplex[-1]
        width = max(abs(vertex.point - best.point).max() for vertex in simplex)
        if width < smallest or trials >= budget:
            return best.point

        centre = np.mean([vertex.point for vertex in simplex[:-1]], axis=0)
        reflected = yield from trial(2 * centre - worst.point)
        if reflected.cost < best.cost:
            expanded = yield from trial(3 * centre - 2 * worst.point)
            simplex[-1] = expanded if expanded.cost < reflected.cost else reflected
        elif reflected.cost < second_worst.cost:
            simplex[-1] = reflected
        else:
            better = worst if worst.cost < reflected.cost else reflected
            contracted = yield from trial((centre + better.point) / 2)
            if contracted.cost < better.cost:
                simplex[-1] = contracted
            else:
                for i in range(1, size + 1):
                    simplex[i] = yield from trial((best.point + simplex[i].point) / 2)
