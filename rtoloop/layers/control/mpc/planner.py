"""The two QPs of an MPC sample: where to settle, and how to get there."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from rtoloop.hierarchy.named import Array, Matrix, Names, locate
from rtoloop.layers.predictive.prediction import Grid, Prediction
from rtoloop.layers.predictive.qp import SoftProgram, Solver, qp_solver
from rtoloop.layers.predictive.zones import Zones

_TARGET_PRICE = 1e4
"""Of a scale of violation at steady state, against a goal whose curvature is of order one."""
_STOPPING_WEIGHT = 1e2
_SEGMENTS = 3
"""Each limit has a slack for the early, middle and late points, so that an early miss excuses no later one."""


@dataclass(frozen=True)
class Goal:
    """What tells the MPCs apart. Decisions are scaled steps from the present."""

    hessian: Array
    gradient: Callable[[Array, Array, int], Array]
    """Of the steady cost, given where all variables would settle, the room to the limits there, and the time."""
    controlled: Matrix
    """Weighted combinations of variables, which the moves steer to their steady targets."""
    limit_gain: Array | None = None
    """Scaled gains of the soft limits, if better ones are known than the prediction's."""

    def resembles(self, other: "Goal") -> bool:
        """Whether the two differ in their gradients alone."""
        mine, theirs = (
            (x.hessian, x.controlled.columns, x.controlled.array, x.limit_gain)
            for x in (self, other)
        )
        return all(
            np.array_equal(np.asarray(a), np.asarray(b)) for a, b in zip(mine, theirs, strict=True)
        )


class TargetPlanner:
    """Finds the steady state that serves the goal best within the limits.

    Only the variables `wanted` are predicted, for a large plant's states would take most of the time. Others are NaN.
    """

    def __init__(
        self,
        prediction: Prediction,
        zones: Zones,
        goal: Goal,
        wanted: Names,
        reach: float,
        solver: Solver,
    ) -> None:
        self._zones, self.goal, self._reach = zones, goal, reach
        self._wanted = locate(prediction.model.names, wanted)
        self._free, self._forced = prediction.steady.free[self._wanted], prediction.steady.forced
        self._blank = np.full(len(self._forced), np.nan)
        gain = (prediction.steady.forced[zones.rows] * zones.weights[:, None])[: zones.soft]
        gain = gain if goal.limit_gain is None else goal.limit_gain
        sizes = np.maximum(np.linalg.norm(prediction.drift.forced, axis=1, keepdims=True), 1e-300)
        balance, self._drift = prediction.drift.forced / sizes, prediction.drift.free / sizes
        levels = np.arange(len(balance)) + zones.soft
        self._names = zones.names[: zones.soft] + tuple(
            f"the balance of {name}" for name in 2 * prediction.levels
        )
        prices = np.r_[zones.priorities, np.full(len(levels), 100.0)] * _TARGET_PRICE
        soft, groups = (
            np.vstack([gain, balance, -balance]),
            np.r_[np.arange(zones.soft), levels, levels],
        )
        self._qp = qp_solver(
            SoftProgram(goal.hessian, np.zeros((0, len(goal.hessian))), soft, groups, prices),
            solver,
        )
        self._unbounded = np.full(len(levels), np.inf)

    def solve(self, values: Array, rates: Array, now: int) -> tuple[Array, Array, Names]:
        """The step of the decisions, every variable at the target, and the limits that it cannot meet."""
        zones, settled = self._zones, self._blank.copy()
        settled[self._wanted] = values[self._wanted] + self._free @ rates
        room = zones.room(settled)
        down, up = zones.input_range(room)
        lower, upper = (
            np.minimum(np.maximum(down, -self._reach), up),
            np.maximum(np.minimum(up, self._reach), down),
        )
        soft_room = room[: zones.soft]
        if len(self._drift):
            drift = self._drift @ rates
            soft_room = np.concatenate([soft_room, -drift, drift])
            lower, upper = (
                np.concatenate([lower, -self._unbounded]),
                np.concatenate([upper, self._unbounded]),
            )
        step = self._qp.solve(self.goal.gradient(settled, room, now), lower, upper, soft_room)
        beyond = (self._qp.program.soft @ step - soft_room).tolist()
        missed = tuple(
            name for name, amount in zip(self._names, beyond, strict=True) if amount > 1e-2
        )
        return step, settled + self._forced @ step, missed


@dataclass(frozen=True)
class Weights:
    """Per sample, on scaled quantities. `inputs` and `moves` are squared, with one entry for each input."""

    inputs: Array
    moves: Array
    zones: float
    leaving: Array | None = None
    """For each limit: the price of one scale of room, while the target lies on that limit."""


class MovePlanner:
    """Plans the moves to a target: hard bounds on inputs and moves, soft zones at every point of the grid."""

    def __init__(
        self,
        prediction: Prediction,
        zones: Zones,
        controlled: Matrix,
        grid: Grid,
        weights: Weights,
        max_move: Array,
        solver: Solver,
    ) -> None:
        self._zones, self._inputs = zones, len(prediction.inputs)
        limited = zones.variables[: zones.soft]
        variables = tuple(dict.fromkeys(controlled.columns + limited))
        response = prediction.over(grid, variables)
        tracked, watched = locate(variables, controlled.columns), locate(variables, limited)
        self._tracked = locate(prediction.model.names, controlled.columns)

        free, forced = (
            controlled.array @ part[:, tracked] for part in (response.free, response.forced)
        )
        weighted = (forced * grid.lengths[:, None, None]).transpose(0, 2, 1)
        totals: Array = np.kron(np.tri(len(grid.moves)), np.eye(self._inputs))
        holding: Array = np.kron(np.diff(grid.moves, append=grid.points[-1]), weights.inputs**2)
        gaps = np.diff(grid.moves, prepend=-1)
        runaway, stopping = prediction.runaway(grid), _STOPPING_WEIGHT * float(grid.points[-1]) ** 3
        hessian = (
            (weighted @ forced).sum(axis=0)
            + totals.T * holding @ totals
            + np.diag(np.kron(1 / gaps, weights.moves**2))
            + stopping * runaway.forced.T @ runaway.forced
        )
        size = np.trace(hessian) / len(hessian)
        self._by_rates = (
            (weighted @ free).sum(axis=0) + stopping * runaway.forced.T @ runaway.free
        ) / size
        self._by_error = weighted.sum(axis=0) @ controlled.array / size
        self._by_step = totals.T * holding @ np.tile(np.eye(self._inputs), (len(gaps), 1)) / -size

        self._by_limit = None
        if weights.leaving is not None:
            closing = np.tensordot(grid.lengths, prediction.over(grid, zones.variables).forced, 1)
            self._by_limit = closing.T * zones.weights * weights.leaving / -size

        towards = zones.weights[: zones.soft, None]
        self._closing, soft = (
            np.vstack(list(part[:, watched] * towards)) for part in (response.free, response.forced)
        )
        count = min(_SEGMENTS, len(grid.points))
        segments = np.arange(len(grid.points)) * count // len(grid.points)
        groups = (segments[:, None] * zones.soft + np.arange(zones.soft)).ravel()
        prices = (
            weights.zones
            * np.outer(np.bincount(segments, grid.lengths), zones.priorities).ravel()
            / size
        )
        self._qp = qp_solver(SoftProgram(hessian / size, totals, soft, groups, prices), solver)
        self._totals = totals
        self._each_limit = np.tile(np.arange(zones.soft), len(grid.points))
        self._each_input = np.tile(np.arange(self._inputs), len(gaps))
        self._max_move, self._reach = (
            np.outer(n, max_move).astype(float).ravel() for n in (gaps, np.cumsum(gaps))
        )

    def solve(self, values: Array, rates: Array, step: Array, target: Array) -> Array:
        """How far the inputs are from the present ones after each planned move, in scales."""
        room = self._zones.room(values)
        down, up = self._zones.input_range(room)
        # An input found beyond its limit returns as fast as it can.
        lower = np.concatenate([-self._max_move, np.minimum(down[self._each_input], self._reach)])
        upper = np.concatenate([self._max_move, np.maximum(up[self._each_input], -self._reach)])
        error = (values - target)[self._tracked]
        gradient = (
            self._by_rates @ rates + self._by_error @ error + self._by_step @ step[: self._inputs]
        )
        if self._by_limit is not None:
            gradient += self._by_limit @ (self._zones.room(target) < 1e-3)
        moves = self._qp.solve(
            gradient, lower, upper, room[self._each_limit] - self._closing @ rates
        )
        totals = np.minimum(
            np.maximum(self._totals @ moves, lower[len(moves) :]), upper[len(moves) :]
        )
        return totals.reshape(-1, self._inputs)
