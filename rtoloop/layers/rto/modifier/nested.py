"""Nested modifier adaptation: Nelder and Mead's search over the modifiers themselves (algorithms 2.5 and 3.1)."""

from collections.abc import Generator

import numpy as np

from rtoloop.hierarchy.named import Array
from rtoloop.layers.rto.modifier.bench import Bench, Request, Steps, rest
from rtoloop.layers.rto.modifier.comparison import Sample
from rtoloop.layers.rto.modifier.differences import probed, secant

_SIMPLEX = 0.25
"""The first simplex's edges, as a share of the first slopes."""
_SMALLEST_SIMPLEX = 0.1
"""The search ends when the simplex has shrunk to this share of the first."""
_MOST_TRIALS = 30
"""Or after this many trials for each modifier, since noise can keep a simplex from shrinking."""


def nelder_mead(size: int, smallest: float, budget: int) -> Generator[Array, float, Array]:
    """Yields points and is sent their costs, from the unit simplex at the origin. Returns the best."""
    costs, trials = [], 0

    def trial(point: Array) -> Generator[Array, float, tuple[float, Array]]:
        nonlocal trials
        trials += 1
        return (yield point), point

    for point in (np.zeros(size), *np.eye(size)):
        costs.append((yield from trial(point)))
    while True:
        costs.sort(key=lambda pair: pair[0])
        (best, leader), (worst, laggard) = costs[0], costs[-1]
        if max(abs(point - leader).max() for _, point in costs) < smallest or trials >= budget:
            return leader
        centre = np.mean([point for _, point in costs[:-1]], axis=0)
        found = yield from trial(2 * centre - laggard)
        if found[0] < best:
            found = min(
                found, (yield from trial(3 * centre - 2 * laggard)), key=lambda pair: pair[0]
            )
        elif found[0] >= costs[-2][0]:
            bar, towards = min(found, (worst, laggard), key=lambda pair: pair[0])
            found = yield from trial((centre + towards) / 2)
            if found[0] >= bar:
                for i in range(1, size + 1):
                    costs[i] = yield from trial((leader + costs[i][1]) / 2)
                continue
        costs[-1] = found


def nested(bench: Bench, sample: Sample) -> Steps[None]:
    """Each trial costs one steady state, and is scored by the plant's Lagrangian (eq. 2.26)."""
    comparison = bench.comparison
    limited = {limit.variable for limit in comparison.model.limits.values()} - set(
        comparison.coordinates
    )
    rows = [
        0,
        *(i for i, name in enumerate(comparison.names) if name in limited and not bench.lagrangian),
    ]
    while True:
        first = secant(sample, (yield from probed(bench, sample)))
        first = bench.collapsed(first, bench.weights) if bench.lagrangian else first
        edges = _SIMPLEX * np.maximum(np.linalg.norm(first, axis=1), 0.01 * sample.size)[rows, None]
        size = len(rows) * len(sample.position)
        search = nelder_mead(size, _SMALLEST_SIMPLEX, _MOST_TRIALS * size)
        point, searching = next(search), True
        while searching:
            sample = yield Request(sample, _moved(first, rows, edges, point))
            try:
                point = search.send(-bench.lagrangian_at(sample))
            except StopIteration as end:
                point, searching = end.value, False
        for _ in range(3):  # The offsets follow the best modifiers before the rest is watched.
            sample = yield Request(sample, _moved(first, rows, edges, point))
        sample = yield from rest(bench, sample, None)


def _moved(slopes: Array, rows: list[int], edges: Array, point: Array) -> Array:
    moved = slopes.copy()
    moved[rows] += edges * point.reshape(len(rows), -1)
    return moved
