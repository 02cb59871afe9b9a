"""The QP for the moves that lead to the steady target."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from rtoloop.hierarchy.named import Array, Matrix, locate
from rtoloop.layers.control.mpc.objective import row_norms
from rtoloop.layers.control.mpc.target_search import Target
from rtoloop.layers.control.mpc.unit import Estimated, Unit
from rtoloop.layers.control.mpc.unmoved import UnmovedErrors
from rtoloop.layers.predictive.prediction import Grid, Prediction
from rtoloop.layers.predictive.qp import SoftProgram, Solver, qp_solver
from rtoloop.layers.predictive.zones import ON_LIMIT, Zones

_STOPPING_PRICE = 1e3
"""Of one scale of the moves that a lasting mode lacks to stop. It outranks any zone."""
_SEGMENTS = 3
"""A limit has a slack for the early, middle and late points: an early miss excuses no late one."""
_WIDEST_DEAD_BAND = 0.1
"""In scales."""


@dataclass(frozen=True, eq=False)
class Weights:
    """Per sample, on scaled quantities."""

    controlled: Matrix
    """Q."""
    inputs: Array
    """R, one for each input."""
    moves: Array
    """S, one for each input."""
    zones: float
    leaving: Array | None = None
    """For each limit: the price of one scale of margin, while the target lies on that limit."""

    def resembles(self, other: "Weights") -> bool:
        """Whether the two are equal in what a revision can change."""
        return (
            self.controlled.columns == other.controlled.columns
            and np.array_equal(self.controlled.array, other.controlled.array)
            and np.array_equal(np.asarray(self.leaving), np.asarray(other.leaving))
        )


@dataclass(frozen=True)
class Plan:
    inputs: Array
    """By move and input: how far the inputs then are from the present ones, in scales."""
    error: float
    """|Q (y - y_s)|, now."""
    predict_errors: Callable[[], Array]
    """The same at each point of the grid. It is seldom needed."""


class MoveProgram:
    """Finds the scaled moves m that solve

        minimise    sum_j n_j |Q (y_j - y_s)|^2 / 2        at the grid's points j
                  + sum_k n_k |R (u_k - u_s)|^2 / 2        after each move k
                  + sum_k |S m_k|^2 / (2 gap_k)
                  + prices' slacks
        subject to  the inputs' limits and `max_move`,
                    y_j within the zones, but for a dead band and the slacks,
                    modes that integrate or grow at rest after the last move, but for the slacks

    y_s and u_s are the target. n is the number of samples that a point or a move stands for, and
    gap_k the number since the move before. The dead band is the sensor's noise level: the target
    keeps a limit exactly, and a reaction to less would only push the plant away from it. A
    limit that the target misses gives way as far as the target, since no plan can do better.

    The prediction is  y = free + forced m.  Up to the last move, its free part follows from the
    estimated values and derivatives. From then on, their distance from the target accounts for
    them, A (x - x_s) + B (u - u_s), so that a plan that ends at u_s ends at y_s too. All that a
    sample changes in the QP is thus linear in  p = (dx/dt, x - x_s, u - u_s, y - y_s).
    """

    def __init__(
        self,
        unit: Unit,
        prediction: Prediction,
        grid: Grid,
        zones: Zones,
        weights: Weights,
        max_move: Array,
        solver: Solver,
    ) -> None:
        """`max_move` is in scales per sample."""
        self.grid = grid
        self._unit, self._zones = unit, zones
        model, count = unit.model, len(unit.inputs)
        limited = zones.variables[: zones.soft]
        variables = tuple(dict.fromkeys(weights.controlled.columns + limited))
        self._rows = locate(model.names, variables)
        limited_rows = locate(variables, limited)
        self._forecast = forecast = prediction.over(grid, variables)
        self._unmoved = unmoved = UnmovedErrors(prediction.gains, forecast, grid, self._rows)
        scale = model.scale.take(limited)
        noise = np.array([model.noise.get(name, 0.0) for name in limited])
        self._dead_band = np.minimum(noise / scale, _WIDEST_DEAD_BAND)
        if weights.leaving is not None:  # That price would push the plant through the band.
            self._dead_band[:] = 0

        # The outputs' term.
        selection = np.eye(len(variables))[locate(variables, weights.controlled.columns)]
        self._Q = weights.controlled.array @ selection
        forced = self._Q @ forecast.forced
        weighted = (forced * grid.lengths[:, None, None]).transpose(0, 2, 1)
        hessian = (weighted @ forced).sum(axis=0)
        gradient = unmoved.summed(weighted @ self._Q)

        # The inputs' term. `sums` turns the moves into the inputs' total changes.
        self._sums: Array = np.kron(np.tri(len(grid.moves)), np.eye(count))
        self._each_input = np.tile(np.arange(count), len(grid.moves))
        held_for = np.diff(grid.moves, append=grid.points[-1])
        weighted_sums = self._sums.T * np.kron(held_for, weights.inputs**2)
        hessian += weighted_sums @ self._sums
        gradient[:, unmoved.input_columns] += weighted_sums @ np.eye(count)[self._each_input]

        # The moves' term.
        gaps = np.diff(grid.moves, prepend=-1)
        hessian += np.diag(np.kron(1 / gaps, weights.moves**2))

        size = np.trace(hessian) / len(hessian)
        self._by_limits = None
        if weights.leaving is not None:
            total = np.tensordot(grid.lengths, prediction.over(grid, zones.variables).forced, 1)
            self._by_limits = -total.T * zones.weights * weights.leaving / size

        towards = np.eye(len(variables))[limited_rows] * zones.weights[: zones.soft, None]
        self._each_limit = np.tile(np.arange(zones.soft), len(grid.points))
        groups, durations = _slack_groups(grid, zones.soft)
        prices = weights.zones * np.outer(durations, zones.priorities).ravel() / size

        runaway = prediction.runaway(grid)
        stopping_sizes = row_norms(runaway.forced)
        stopping = runaway.forced / stopping_sizes
        speeds = unmoved.by_derivatives(runaway.free, runaway.late) / stopping_sizes
        stopping_slacks = len(prices) + np.arange(len(stopping))
        stopping_price = _STOPPING_PRICE * max(1.0, prices.max(initial=0) / 10)
        soft = np.vstack([*(towards @ forecast.forced), stopping, -stopping])
        groups = np.r_[groups, stopping_slacks, stopping_slacks]
        prices = np.r_[prices, np.full(len(stopping), stopping_price)]
        self._qp = qp_solver(SoftProgram(hessian / size, self._sums, soft, groups, prices), solver)
        self._by_p = np.vstack([gradient / size, -unmoved.at_each_point(towards), -speeds, speeds])
        """The QP's gradient, and then what is added to the soft rows' margins at the target."""
        self._max_moves = np.outer(gaps, max_move).astype(float).ravel()
        self._max_sums = np.outer(np.cumsum(gaps), max_move).astype(float).ravel()

    def solve(self, plant: Estimated, target: Target) -> Plan:
        unit, zones = self._unit, self._zones
        deviations = plant.values - target.values
        dx = plant.unbiased[unit.state_rows] - target.states
        du = deviations[unit.input_rows] / unit.input_scale
        dy = deviations[self._rows]
        p = np.concatenate([plant.rates, dx, du, dy])
        terms = self._by_p.dot(p)
        gradient, margins = terms[: len(self._sums)], terms[len(self._sums) :]

        at_target = zones.margins(target.values)
        if self._by_limits is not None:
            gradient += self._by_limits @ (at_target < ON_LIMIT)
        if target.missed:
            at_target = np.where(np.isin(zones.names, target.missed), 0.0, at_target)
        allowed = at_target[: zones.soft] + self._dead_band
        margins[: len(self._each_limit)] += allowed[self._each_limit]

        lowest, highest = self._input_range(plant)
        lower = np.concatenate([-self._max_moves, lowest])
        upper = np.concatenate([self._max_moves, highest])
        moves = self._qp.solve(gradient, lower, upper, margins)

        def predict_errors() -> Array:
            path = self._unmoved(p) + self._forecast.forced @ moves
            return np.linalg.norm(path @ self._Q.T, axis=1)

        inputs = np.minimum(np.maximum(self._sums.dot(moves), lowest), highest)
        error = math.hypot(*self._Q.dot(dy).tolist())
        return Plan(inputs.reshape(-1, len(unit.inputs)), error, predict_errors)

    def _input_range(self, plant: Estimated) -> tuple[Array, Array]:
        """For the sums of the moves. An input beyond its limit returns as fast as it can."""
        down, up = self._zones.input_range(self._zones.margins(plant.values))
        lowest = np.minimum(down[self._each_input], self._max_sums)
        highest = np.maximum(up[self._each_input], -self._max_sums)
        return lowest, highest


def _slack_groups(grid: Grid, limits: int) -> tuple[Array, Array]:
    """Which slack serves each point and limit, and for how many samples each segment stands."""
    points = len(grid.points)
    segments = np.arange(points) * min(_SEGMENTS, points) // points
    groups = (segments[:, None] * limits + np.arange(limits)).ravel()
    return groups, np.bincount(segments, grid.lengths)
