"""The QP for the moves that lead to the steady target."""

from dataclasses import dataclass

import numpy as np

from rtoloop.hierarchy.named import Array, Matrix, locate
from rtoloop.layers.control.mpc.objective import row_norms
from rtoloop.layers.control.mpc.target_search import Target
from rtoloop.layers.control.mpc.unit import PlantState, Unit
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
    errors: Array
    """|Q (y - y_s)|: now, and as predicted at each point of the grid."""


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
    them, A (x - x_s) + B (u - u_s), so that a plan that ends at u_s ends at y_s too.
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
        self._unit, self._zones, self._gains = unit, zones, prediction.gains
        model, count = unit.model, len(unit.inputs)
        limited = zones.variables[: zones.soft]
        variables = tuple(dict.fromkeys(weights.controlled.columns + limited))
        self._rows = locate(model.names, variables)
        self._limited = locate(variables, limited)
        self._C, self._D = self._gains.C[self._rows], self._gains.D[self._rows]
        self._forecast = forecast = prediction.over(grid, variables)
        self._is_late = (grid.points > grid.moves[-1])[:, None]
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
        by_errors = np.hstack(list(weighted @ self._Q))

        # The inputs' term. `sums` turns the moves into the inputs' total changes.
        self._sums: Array = np.kron(np.tri(len(grid.moves)), np.eye(count))
        self._each_input = np.tile(np.arange(count), len(grid.moves))
        held_for = np.diff(grid.moves, append=grid.points[-1])
        weighted_sums = self._sums.T * np.kron(held_for, weights.inputs**2)
        hessian += weighted_sums @ self._sums
        by_input_errors = weighted_sums @ np.eye(count)[self._each_input]

        # The moves' term.
        gaps = np.diff(grid.moves, prepend=-1)
        hessian += np.diag(np.kron(1 / gaps, weights.moves**2))

        size = np.trace(hessian) / len(hessian)
        self._by_errors = by_errors / size
        self._by_input_errors = by_input_errors / size
        self._by_limits = None
        if weights.leaving is not None:
            total = np.tensordot(grid.lengths, prediction.over(grid, zones.variables).forced, 1)
            self._by_limits = -total.T * zones.weights * weights.leaving / size

        towards_limits = forecast.forced[:, self._limited] * zones.weights[: zones.soft, None]
        groups, durations = _slack_groups(grid, zones.soft)
        prices = weights.zones * np.outer(durations, zones.priorities).ravel() / size

        self._runaway = prediction.runaway(grid)
        self._stopping_sizes = row_norms(self._runaway.forced)[:, 0]
        stopping = self._runaway.forced / self._stopping_sizes[:, None]
        stopping_slacks = len(prices) + np.arange(len(stopping))
        stopping_price = _STOPPING_PRICE * max(1.0, prices.max(initial=0) / 10)
        soft = np.vstack([*towards_limits, stopping, -stopping])
        groups = np.r_[groups, stopping_slacks, stopping_slacks]
        prices = np.r_[prices, np.full(len(stopping), stopping_price)]
        self._qp = qp_solver(SoftProgram(hessian / size, self._sums, soft, groups, prices), solver)
        self._max_moves = np.outer(gaps, max_move).astype(float).ravel()
        self._max_sums = np.outer(np.cumsum(gaps), max_move).astype(float).ravel()

    def solve(self, plant: PlantState, target: Target) -> Plan:
        unit, zones, gains = self._unit, self._zones, self._gains
        deviations = plant.values - target.values
        dx = plant.point.w[unit.state_rows] - target.states
        du = deviations[unit.input_rows] / unit.input_scale
        late_rates = gains.A @ dx + gains.B @ du - plant.rates
        errors = np.where(self._is_late, self._C @ dx + self._D @ du, deviations[self._rows])
        errors += self._forecast.unforced(plant.rates, late_rates)

        gradient = self._by_errors @ errors.ravel() + self._by_input_errors @ du
        at_target = zones.margins(target.values)
        if self._by_limits is not None:
            gradient += self._by_limits @ (at_target < ON_LIMIT)

        if target.missed:
            at_target = np.where(np.isin(zones.names, target.missed), 0.0, at_target)
        closed = errors[:, self._limited] * zones.weights[: zones.soft]
        margins = at_target[: zones.soft] + self._dead_band - closed
        speeds = self._runaway.unforced(plant.rates, late_rates) / self._stopping_sizes
        lowest, highest = self._input_range(plant)
        lower = np.concatenate([-self._max_moves, lowest])
        upper = np.concatenate([self._max_moves, highest])
        moves = self._qp.solve(
            gradient, lower, upper, np.concatenate([margins.ravel(), -speeds, speeds])
        )

        inputs = np.minimum(np.maximum(self._sums @ moves, lowest), highest)
        path = np.vstack([deviations[self._rows], errors + self._forecast.forced @ moves])
        distances = np.sqrt(((path @ self._Q.T) ** 2).sum(axis=1))
        return Plan(inputs.reshape(-1, len(unit.inputs)), distances)

    def _input_range(self, plant: PlantState) -> tuple[Array, Array]:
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
