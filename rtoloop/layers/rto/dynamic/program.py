"""The QP of a dynamic RTO run: the moves that lose least on the way to the steady optimum.

At point k, which stands for lengths[k] periods, the variables lie d[k] from the optimum:

    d[k] = values + free[k] rates + forced[k] moves - optimum

    minimise    sum over k of lengths[k] (slope' d[k] + |factor d[k]|^2 / 2)
                + |weights moves|^2 / 2 + runaway' stopping runaway / 2 + prices' slacks
    subject to  |moves| <= largest, and the inputs' limits after each move
                each output's limits at each point, softened by the slacks

`runaway` is the speed, at the last point, of the modes that do not decay.
"""

from dataclasses import dataclass

import numpy as np

from rtoloop.hierarchy.named import Array
from rtoloop.layers.predictive.prediction import Grid
from rtoloop.layers.predictive.qp import SoftProgram, Solver, qp_solver
from rtoloop.layers.predictive.zones import Zones
from rtoloop.layers.rto.dynamic.slow_model import SlowModel

_VIOLATION_PRICE = 1e3
"""Per scale and period. One scale of a decision costs at most 1, so the limits come first."""
_STOPPING_WEIGHT = 1e3
"""Likewise, on the speed that one scale of moves gives a mode that does not decay."""
_MOST_OVERSHOOT = 5.0
"""How many scales an input may go beyond the span from its present value to its optimal one."""
_UNLIMITED = 1e9
"""In scales. It stands for infinity in a sum where that would give NaN."""


@dataclass(frozen=True)
class MoveRules:
    """For each input, in scales: the weight on a move, and the largest move in one period."""

    weights: Array
    largest: Array


class DynamicProgram:
    """The program for one linearisation. Its matrices are fixed, and its vectors change."""

    def __init__(
        self,
        model: SlowModel,
        grid: Grid,
        factor: Array,
        zones: Zones,
        rules: MoveRules,
        solver: Solver,
    ) -> None:
        self.model = model
        self._zones = zones
        self._factor = factor
        self._move_count = moves = len(grid.moves)
        self._largest = np.tile(rules.largest, moves)
        forced, runaway = model.variables.forced, model.runaway.forced
        lengths = grid.lengths if len(grid.points) > 1 else np.ones(1)

        # The cost's gradient by the moves is linear in factor d[k], in slope, and in runaway.
        factor_forced = factor @ forced
        self._by_distance = (factor_forced * lengths[:, None, None]).transpose(0, 2, 1)
        self._by_slope = np.tensordot(lengths, forced, 1)
        self._by_runaway = np.zeros_like(runaway.T)
        if moves > 1:  # One move cannot both shift a level and stop it.
            strengths = np.maximum((runaway**2).sum(axis=1), 1e-12)
            self._by_runaway = runaway.T / strengths * _STOPPING_WEIGHT * lengths.sum()
        hessian = (
            (self._by_distance @ factor_forced).sum(axis=0)
            + np.diag(np.tile(rules.weights**2, moves))
            + self._by_runaway @ runaway
        )

        cumulative = np.kron(np.tri(moves), np.eye(len(rules.weights)))
        self._farthest = cumulative @ np.minimum(self._largest, _UNLIMITED)
        towards_limits = forced[:, zones.rows] * zones.weights[:, None]
        soft = np.vstack(list(towards_limits[:, : zones.soft]))
        groups, prices = _slacks(lengths, zones.soft)
        self._qp = qp_solver(SoftProgram(hessian, cumulative, soft, groups, prices), solver)

    def solve(
        self, values: Array, rates: Array, optimum: Array, slope: Array, to_optimum: Array
    ) -> Array:
        """Every variable at each point. `to_optimum` is the inputs' way there, in scales."""
        zones, response = self._zones, self.model.variables
        unmoved = values + response.free @ rates
        distance = (unmoved - optimum) @ self._factor.T
        gradient = (
            np.einsum("kmr,kr->m", self._by_distance, distance)
            + slope @ self._by_slope
            + self._by_runaway @ self.model.runaway.free @ rates
        )
        lower, upper = self._bounds(values, to_optimum)
        margins = np.concatenate([zones.margins(point)[: zones.soft] for point in unmoved])
        moves = self._qp.solve(gradient, lower, upper, margins)
        return unmoved + response.forced @ moves

    def _bounds(self, values: Array, to_optimum: Array) -> tuple[Array, Array]:
        """On the moves, and on their running sums."""
        down, up = self._zones.input_range(self._zones.margins(values))
        down = np.maximum(down, np.minimum(to_optimum, 0) - _MOST_OVERSHOOT)
        up = np.minimum(up, np.maximum(to_optimum, 0) + _MOST_OVERSHOOT)
        # An input that is outside its limits returns as fast as it may, and no faster.
        lowest = np.minimum(np.tile(down, self._move_count), self._farthest)
        highest = np.maximum(np.tile(up, self._move_count), -self._farthest)
        return np.r_[-self._largest, lowest], np.r_[self._largest, highest]


def _slacks(lengths: Array, limits: int) -> tuple[Array, Array]:
    """The slack of each limit at each point, and the slacks' prices.

    The first point has slacks of its own, so that a violation that it is too late to prevent
    excuses no later one. All later points share theirs.
    """
    block = np.minimum(np.arange(len(lengths)), 1)
    groups = (block[:, None] * limits + np.arange(limits)).ravel()
    periods_in_block = np.bincount(block, lengths)
    return groups, _VIOLATION_PRICE * np.repeat(periods_in_block, limits)
