"""Which input holds which variable, by the relative gain array (Bristol 1966).

For a square gain G, the relative gains are  rga = G * inv(G)',  entry by entry. A pairing costs
the sum of |log rga| over its pairs, and more for a relative gain that is not positive.
"""

from contextlib import suppress
from itertools import combinations
from math import comb

import numpy as np
from scipy.optimize import linear_sum_assignment

from rtoloop.hierarchy.errors import InputError, SolveError
from rtoloop.hierarchy.named import Array, Names, Vector
from rtoloop.layers.control.pi.loops import Loop, Loops
from rtoloop.layers.control.pi.open_loop import OpenLoop
from rtoloop.plants.analysis.optimum import Optimum
from rtoloop.plants.analysis.sensitivity import sensitivities
from rtoloop.plants.modelling.model import Point

_NEGATIVE = 10.0
"""The cost of a negative relative gain. It is that of a positive one of exp(10), or 22,000."""
_STRENGTH = 0.5
"""A rule of thumb: inputs that are four times as strong make up for a relative gain of two."""
_LEAST_TRAVEL = 0.1
_MOST_TRAVEL = 10.0
"""In scales. An input at its limit can still go one way, and a linear model holds only so far."""
_MOST_SUBSETS = 2000
_TINY = 1e-12


def pair(system: OpenLoop, held: Names, inputs: Names) -> Loops:
    """By the relative gains at low frequency: positive, and as near to one as they come."""
    if len(held) > len(inputs):
        raise InputError(f"{', '.join(inputs)} cannot hold all of {', '.join(held)}: give `loops`")
    G = system.low_frequency_gain(held, inputs)
    used = list(range(len(inputs)))
    if len(inputs) > len(held):
        travel = input_travel(system.point)
        usable = [travel.get(name, np.inf) for name in inputs]
        used = _best_inputs(G * np.clip(usable, _LEAST_TRAVEL, _MOST_TRAVEL))
    columns, _ = _assignment(G[:, used])
    return {name: Loop(by=inputs[used[j]]) for name, j in zip(held, columns, strict=True)}


def input_travel(point: Point) -> Vector:
    """How many scales each input stays from its limits as the optimum follows the disturbances.

    It is to first order, over their spans. At zero or less, the input is likely to saturate.
    """
    model = point.model
    low, high = model.bounds(model.inputs, point.values)
    down, up = point.u - low, high - point.u
    if isinstance(point, Optimum):
        with suppress(SolveError):
            F = sensitivities(point).optimal_sensitivity.take(model.inputs, model.disturbances)
            for name, slopes in zip(model.disturbances, F.T, strict=True):
                at_ends = np.outer(np.subtract(model.span(name), point[name]), slopes)
                down += at_ends.min(axis=0)
                up -= at_ends.max(axis=0)
    return Vector(model.inputs, np.minimum(down, up) / model.scale.take(model.inputs))


def _best_inputs(G: Array) -> list[int]:
    """As many columns as there are rows: those that interact little and are strong.

    Inputs with no loop stand still, so the interaction is that of the square part. Its strength is
    its least singular value. G is by each input's travel, so one that is about to saturate is weak.
    With too many subsets to try, the relative gains of the pseudo-inverse choose.
    """
    held, inputs = G.shape
    if comb(inputs, held) > _MOST_SUBSETS:
        return sorted(_assignment(G)[0])

    def cost(subset: list[int]) -> float:
        strength = np.linalg.svd(G[:, subset], compute_uv=False)[-1]
        return _assignment(G[:, subset])[1] - _STRENGTH * np.log(max(strength, _TINY))

    return min(map(list, combinations(range(inputs), held)), key=cost)


def _assignment(G: Array) -> tuple[list[int], float]:
    """The column for each row in the cheapest pairing, and its cost."""
    rga = (G * np.linalg.pinv(G).T).real
    cost = abs(np.log(np.maximum(abs(rga), _TINY))) + np.where(rga > 0, 0, _NEGATIVE)
    rows, columns = linear_sum_assignment(cost)
    return columns.tolist(), cost[rows, columns].sum()
