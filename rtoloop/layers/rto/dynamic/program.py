"""The QP of a dynamic RTO run: the moves that lose least on the way to the steady optimum.

The cost of a point is the objective plus the costates times the states' derivatives, to second order around the
optimum. Over a path, the added term only values what is left in the plant at the end, so draining it earns nothing.
"""

from dataclasses import dataclass

import numpy as np

from rtoloop.hierarchy.messages import Sensitivities
from rtoloop.hierarchy.named import Array
from rtoloop.layers.predictive.prediction import Grid
from rtoloop.layers.predictive.qp import SoftProgram, Solver, qp_solver
from rtoloop.layers.predictive.zones import Zones
from rtoloop.layers.rto.dynamic.slow_model import SlowModel
from rtoloop.plants.analysis.optimum import Optimum
from rtoloop.plants.analysis.sensitivity import second_order

_VIOLATION_PRICE = 1e3
_STOPPING_WEIGHT = 1e3
_REACH = 5.0
"""How many scales an input may go beyond the span from its present value to its optimal one."""


def cost_size(optimum: Optimum, local: Sensitivities) -> float:
    """The most that one scale of one decision changes the steady objective, as a slope or a curvature."""
    scale, curvatures = (
        optimum.model.scale.take(local.decisions),
        local.hessian.take(local.decisions, local.decisions),
    )
    return (
        float(
            max(abs(local.gradient.array * scale).max(), abs(np.diag(curvatures) * scale**2).max())
        )
        or 1.0
    )


def cost_slope(optimum: Optimum) -> Array:
    """With d every variable's distance from the optimum, a point costs slope' d + |factor d|^2 / 2."""
    gradient, residual, *_ = second_order(optimum)
    size = len(optimum.w) + len(optimum.u)
    return np.pad(
        (gradient + optimum.costates @ residual)[:size], (0, len(optimum.model.names) - size)
    )


def cost_factor(optimum: Optimum) -> Array:
    """The root of the nearest convex curvature. A tracking cost has none to lose."""
    model, size = optimum.model, len(optimum.w) + len(optimum.u)
    scale = model.scale.array[:size]
    curvatures, directions = np.linalg.eigh(
        second_order(optimum)[-1].toarray()[:size, :size] * np.outer(scale, scale)
    )
    kept = curvatures > 1e-12 * abs(curvatures).max()
    return np.pad(
        (directions[:, kept] * np.sqrt(curvatures[kept])).T / scale,
        ((0, 0), (0, len(model.names) - size)),
    )


@dataclass(frozen=True)
class MoveRules:
    """For each input, in scales: the weight on a move, and the largest move in one period."""

    weights: Array
    largest: Array


class DynamicProgram:
    """Hard bounds on inputs and moves, and soft ones on everything else at every point."""

    def __init__(
        self,
        model: SlowModel,
        grid: Grid,
        factor: Array,
        zones: Zones,
        rules: MoveRules,
        solver: Solver,
    ) -> None:
        self._model, self._zones, self._factor = model, zones, factor
        forced, moves, inputs = model.variables.forced, len(grid.moves), len(rules.weights)
        lengths = grid.lengths if len(grid.points) > 1 else np.ones(1)
        curved = factor @ forced
        self._by_distance = (curved * lengths[:, None, None]).transpose(0, 2, 1)
        self._by_slope = np.tensordot(lengths, forced, 1)
        # One move cannot both shift a level and stop it.
        strengths = np.maximum((model.runaway.forced**2).sum(axis=1), 1e-12)
        self._stopping = (
            model.runaway.forced.T / strengths * _STOPPING_WEIGHT * lengths.sum() * (moves > 1)
        )
        hessian = (
            (self._by_distance @ curved).sum(axis=0)
            + np.diag(np.tile(rules.weights**2, moves))
            + self._stopping @ model.runaway.forced
        )
        soft = np.vstack(list((forced[:, zones.rows] * zones.weights[:, None])[:, : zones.soft]))
        # The first point has slacks of its own, so that a miss that is too late to prevent excuses no later one.
        later = np.minimum(np.arange(len(lengths)), 1)
        groups = (later[:, None] * zones.soft + np.arange(zones.soft)).ravel()
        prices = _VIOLATION_PRICE * np.repeat(np.bincount(later, lengths), zones.soft)
        totals = np.kron(np.tri(moves), np.eye(inputs))
        self._qp = qp_solver(SoftProgram(hessian, totals, soft, groups, prices), solver)
        self._moves, self._largest = moves, np.tile(rules.largest, moves)
        self._farthest = totals @ np.minimum(self._largest, 1e9)

    def solve(
        self, values: Array, rates: Array, optimum: Array, slope: Array, ahead: Array
    ) -> Array:
        """Every variable at each point. `ahead` is the scaled way from the present inputs to the optimal ones."""
        zones, response = self._zones, self._model.variables
        free = values + response.free @ rates
        distance = (free - optimum) @ self._factor.T
        gradient = (
            np.einsum("kmr,kr->m", self._by_distance, distance)
            + slope @ self._by_slope
            + self._stopping @ self._model.runaway.free @ rates
        )
        down, up = zones.input_range(zones.room(values))
        down, up = (
            np.maximum(down, np.minimum(ahead, 0) - _REACH),
            np.minimum(up, np.maximum(ahead, 0) + _REACH),
        )
        lower = np.r_[-self._largest, np.minimum(np.tile(down, self._moves), self._farthest)]
        upper = np.r_[self._largest, np.maximum(np.tile(up, self._moves), -self._farthest)]
        room = np.concatenate([zones.room(point)[: zones.soft] for point in free])
        return free + response.forced @ self._qp.solve(gradient, lower, upper, room)
