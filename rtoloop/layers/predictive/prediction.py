"""Linear predictions in incremental form: from the present values, the states' derivatives and future moves.

Since a steady estimate predicts no change, whatever the linearisation, control on them is offset-free.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import compress

import numpy as np
from scipy.linalg import expm, schur

from rtoloop.hierarchy.named import Array, Names, locate, shared
from rtoloop.plants.analysis.linear import Linear, discretise, steady_response
from rtoloop.plants.analysis.steady import inventories


@dataclass(frozen=True)
class Grid:
    """In samples: when the inputs may move, and when outputs are looked at. Both thin out with time."""

    moves: Array
    points: Array

    @staticmethod
    def of(horizon: int, moves: int, last_move: int, points: int = 20) -> "Grid":
        starts = _spaced(last_move + 1, moves) - 1
        return Grid(starts, np.union1d(_spaced(horizon, points), starts[1:]))

    @property
    def lengths(self) -> Array:
        """How many samples each point stands for."""
        return np.diff(self.points, prepend=0)


def _spaced(last: int, count: int) -> Array:
    count = min(count, last)
    return np.maximum(np.geomspace(1, last, count).round().astype(int), np.arange(1, count + 1))


@dataclass(frozen=True)
class Response:
    """Changes, as `free` @ derivatives + `forced` @ scaled moves."""

    free: Array
    forced: Array


def _affected(A: Array, B: Array, C: Array, D: Array) -> Array:
    reached = new = (B != 0).any(axis=1)
    while new.any():
        new = A[:, new].any(axis=1) & ~reached
        reached = reached | new
    return np.count_nonzero(np.hstack([C[:, reached], D]), axis=1) > 0


class Prediction:
    """From `inputs`, through `states`, to every variable. Decisions are scaled."""

    def __init__(self, linear: Linear, inputs: Names, states: Names, period: float) -> None:
        model = self.model = linear.point.model
        A, B, C, D = linear.select(model.names, inputs)
        kept, scale = locate(model.states, states), model.scale.take(inputs)
        self._A, self._B, self._C, self._D = (
            A[np.ix_(kept, kept)],
            B[kept] * scale,
            C[:, kept],
            D * scale,
        )
        self.inputs, self.states, self.levels = inputs, states, shared(inventories(model), states)
        self.decisions = inputs + self.levels
        self.affected = tuple(compress(model.names, _affected(self._A, self._B, self._C, self._D)))
        """The variables to which a path leads from the inputs."""

        settled, drift = steady_response(
            self._A, np.hstack([np.eye(len(kept)), self._B]), locate(states, self.levels)
        )
        sizes = np.r_[np.ones(len(kept) + len(inputs)), model.scale.take(self.levels)]
        free, forced = np.split(self._C @ settled * sizes, [len(kept)], axis=1)
        self.steady = Response(free, forced + np.pad(self._D, ((0, 0), (0, len(self.levels)))))
        """Of every variable. Its decisions include the inventories, which do not settle by themselves."""
        self.drift = Response(*np.split(drift * sizes, [len(kept)], axis=1))
        """Of the inventories."""

        # Modes that do not decay must be stopped by the last move; from then on they are left out.
        poles = np.linalg.eigvals(self._A)
        threshold = -1e-9 * abs(poles).max(initial=0.0) - 1e-300
        self.growth = period * poles.real.max(initial=0.0)
        """Of the most unstable mode, per sample."""
        right = left = np.zeros((len(kept), 0))
        if count := int((poles.real > threshold).sum()):
            right, left = (
                schur(M, sort=lambda re, im: re > threshold)[1][:, :count]
                for M in (self._A, self._A.T)
            )
        self._right, self._left = right, np.linalg.solve(left.T @ right, left.T)
        self._runaway, self._period = self._right @ self._left, period
        self._responses: dict[Names, Response] = {}

    def over(self, grid: Grid, variables: Names) -> Response:
        """Indexed by point and variable. One prediction serves one grid."""
        if variables not in self._responses:
            rows = locate(self.model.names, variables)
            starts = np.r_[0, grid.moves]
            lags = np.maximum(grid.points[:, None] - starts, 0)
            integrals = self._decaying_integrals(self._C[rows], lags)
            if self._runaway.any():
                integrals += self._runaway_integrals(
                    self._C[rows], np.minimum(lags, grid.moves[-1] - starts)
                )
            steps = integrals[:, 1:] @ self._B + self._D[rows] * (lags[:, 1:, None, None] > 0)
            forced = steps.transpose(0, 2, 1, 3).reshape(
                len(grid.points), len(rows), len(grid.moves) * len(self.inputs)
            )
            self._responses[variables] = Response(integrals[:, 0].copy(), forced)
        return self._responses[variables]

    def runaway(self, grid: Grid) -> Response:
        """How fast the modes that do not decay still move after the last move, in scales per sample."""
        scaled = self._runaway * self._period / self.model.scale.take(self.states)[:, None]
        rows = np.linalg.qr(self._right / self.model.scale.take(self.states)[:, None])[0].T @ scaled
        lags = (grid.moves[-1] - np.r_[0, grid.moves])[None]
        transitions = rows + self._runaway_integrals(rows, lags)[0] @ self._A
        return Response(transitions[0], np.hstack(list(transitions[1:] @ self._B)))

    @cached_property
    def _decaying(self) -> tuple[Array, list[Array]]:
        """Of the modes that decay: the inverse of A, and the transition over 1, 2, 4, ... samples as far as known."""
        projector = np.eye(len(self._A)) - self._runaway
        A = self._A @ projector - self._runaway / self._period
        return np.linalg.solve(A, projector), [expm(A * self._period)]

    def _decaying_integrals(self, rows: Array, lags: Array) -> Array:
        """`rows` times the integral of exp(A t) over each of `lags` samples."""
        inverse, powers = self._decaying
        while 2 ** len(powers) <= lags.max():
            powers.append(powers[-1] @ powers[-1])
        distinct, where = np.unique(lags, return_inverse=True)
        start = rows = rows @ inverse
        totals = []
        for stride in np.diff(distinct, prepend=0):
            for bit, transition in enumerate(powers):
                rows = rows @ transition if stride >> bit & 1 else rows
            totals.append(rows - start)
        return np.array(totals)[where.reshape(lags.shape)]

    def _runaway_integrals(self, rows: Array, lags: Array) -> Array:
        """The same for the modes that do not decay, in their own few coordinates."""
        A, identity = self._left @ self._A @ self._right, np.eye(len(self._left))
        distinct, where = np.unique(lags, return_inverse=True)
        totals = [
            rows @ self._right @ discretise(A, identity, lag * self._period)[1] @ self._left
            for lag in distinct
        ]
        return np.array(totals)[where.reshape(lags.shape)]
