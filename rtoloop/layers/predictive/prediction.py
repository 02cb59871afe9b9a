"""Linear predictions in increments: from the states' present derivatives and the future moves.

With derivatives r and a move m at time zero, a variable has changed at time t by

    C F(t) (r + B m) + D m,    where F(t) is the integral of exp(A t) from 0 to t.

A steady plant is predicted not to change, whatever the linearisation.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import expm, schur

from rtoloop.hierarchy.named import Array, Names, locate
from rtoloop.layers.predictive.gains import SteadyGains
from rtoloop.plants.analysis.linear import discretise

_NEUTRAL = 1e-9
"""A mode that decays this much more slowly than the fastest one counts as not decaying."""


@dataclass(frozen=True)
class Grid:
    """In samples: when the inputs may move, and when outputs are looked at. Both thin out."""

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
    """Up to `count` distinct whole numbers from 1 to `last`, in near geometric steps."""
    count = min(count, last)
    geometric = np.geomspace(1, last, count).round().astype(int)
    return np.maximum(geometric, np.arange(1, count + 1))


@dataclass(frozen=True)
class Response:
    """A change from the present:  `free` @ derivatives + `forced` @ scaled moves."""

    free: Array
    forced: Array


@dataclass(frozen=True)
class Forecast(Response):
    late: Array
    """Like `free`, for derivatives that are added at the time of the last move."""


class Prediction:
    """The dynamics of `gains`, sampled every `period` time units.

    Modes that integrate or grow are "lasting". The controller must have stopped them by its last
    move, so they are predicted up to that move and no further.
    """

    def __init__(self, gains: SteadyGains, period: float) -> None:
        self.gains, self._period = gains, period
        poles = np.linalg.eigvals(gains.A)
        self.growth = period * poles.real.max(initial=0.0)
        """Of the most unstable mode, per sample."""
        self._V, self._W = _lasting_modes(gains.A, poles)

    def over(self, grid: Grid, variables: Names) -> Forecast:
        """Indexed by point and variable. The moves are stacked in the order of time."""
        gains = self.gains
        rows = locate(gains.model.names, variables)
        starts = np.r_[0, grid.moves]  # Of the free response, then of each move.
        lags = np.maximum(grid.points[:, None] - starts, 0)
        integrals = self._decaying_integrals(gains.C[rows], lags)
        if len(self._W):
            until_last_move = np.minimum(lags, grid.moves[-1] - starts)
            integrals += self._lasting_integrals(gains.C[rows], until_last_move)

        has_begun = lags[:, 1:, None, None] > 0
        steps = integrals[:, 1:] @ gains.B + gains.D[rows] * has_begun
        shape = len(grid.points), len(rows), len(grid.moves) * len(gains.inputs)
        forced = steps.transpose(0, 2, 1, 3).reshape(shape)
        return Forecast(integrals[:, 0].copy(), forced, integrals[:, -1].copy())

    def runaway(self, grid: Grid) -> Forecast:
        """How fast the lasting modes still move after the last move, in scales per sample."""
        gains = self.gains
        scaled_modes = self._V / gains.model.scale.take(gains.states)[:, None]
        rows = np.linalg.qr(scaled_modes)[1] @ self._W * self._period
        lags = grid.moves[-1] - np.r_[0, grid.moves]
        transitions = rows + self._lasting_integrals(rows, lags) @ gains.A
        return Forecast(transitions[0], np.hstack(list(transitions[1:] @ gains.B)), rows)

    @cached_property
    def _decaying(self) -> tuple[Array, list[Array]]:
        """Of the modes that decay: inv(A), and the transitions over 1, 2, 4, ... samples."""
        lasting = self._V @ self._W
        decaying = np.eye(len(lasting)) - lasting
        A = self.gains.A @ decaying - lasting / self._period  # Regular, and equal on these modes.
        return np.linalg.solve(A, decaying), [expm(A * self._period)]

    def _decaying_integrals(self, rows: Array, lags: Array) -> Array:
        """`rows` F(t) for each of `lags` samples, by  F(t) = inv(A) (exp(A t) - I)."""
        inverse, transitions = self._decaying
        while 2 ** len(transitions) <= lags.max():
            transitions.append(transitions[-1] @ transitions[-1])
        distinct, where = np.unique(lags, return_inverse=True)
        at_zero = at_lag = rows @ inverse
        integrals = []
        for stride in np.diff(distinct, prepend=0):
            for bit, transition in enumerate(transitions):
                if stride & (1 << bit):
                    at_lag = at_lag @ transition
            integrals.append(at_lag - at_zero)
        return np.array(integrals)[where.reshape(lags.shape)]

    def _lasting_integrals(self, rows: Array, lags: Array) -> Array:
        """The same for the lasting modes, in their own few coordinates."""
        A, identity = self._W @ self.gains.A @ self._V, np.eye(len(self._W))
        distinct, where = np.unique(lags, return_inverse=True)
        integrals = [discretise(A, identity, lag * self._period)[1] for lag in distinct]
        return (rows @ self._V @ np.array(integrals) @ self._W)[where.reshape(lags.shape)]


def _lasting_modes(A: Array, poles: Array) -> tuple[Array, Array]:
    """V and W, with W V = I, such that V W projects on the modes that do not decay."""
    threshold = -_NEUTRAL * abs(poles).max(initial=0.0) - 1e-300
    count = np.count_nonzero(poles.real > threshold)
    if not count:
        return np.zeros((len(A), 0)), np.zeros((0, len(A)))

    def lasting(real: float, imaginary: float) -> bool:
        return bool(real > threshold)

    right = schur(A, sort=lasting)[1][:, :count]
    left = schur(A.T, sort=lasting)[1][:, :count]
    return right, np.linalg.solve(left.T @ right, left.T)
