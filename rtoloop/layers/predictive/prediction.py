"""Linear predictions in increments: from the states' present derivatives and the future moves.

With derivatives r and a move m at time zero, a variable has changed at time t by

    C F(t) (r + B m) + D m,    where F(t) is the integral of exp(A t) from 0 to t.

A steady plant is predicted not to change, whatever the linearisation.
"""

from dataclasses import dataclass

import numpy as np

from rtoloop.hierarchy.named import Array, Names, locate
from rtoloop.layers.predictive.gains import SteadyGains
from rtoloop.layers.predictive.modes import split_modes
from rtoloop.plants.analysis.linear import discretise
from rtoloop.plants.analysis.settling import dense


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
        self._modes = split_modes(gains.A, gains.model.scale.take(gains.states), period)
        self.growth = period * self._modes.poles.real.max(initial=0.0)
        """Of the most unstable mode, per sample."""
        self._V, self._W = self._modes.V, self._modes.W

    def over(self, grid: Grid, variables: Names) -> Forecast:
        """Indexed by point and variable. The moves are stacked in the order of time."""
        gains = self.gains
        rows = locate(gains.model.names, variables)
        starts = np.r_[0, grid.moves]  # Of the free response, then of each move.
        lags = np.maximum(grid.points[:, None] - starts, 0)
        C = dense(gains.C[rows])
        distinct, where = np.unique(lags, return_inverse=True)
        integrals = self._modes.decaying_integrals(C, distinct)[where.reshape(lags.shape)]
        if len(self._W):
            until_last_move = np.minimum(lags, grid.moves[-1] - starts)
            integrals += self._lasting_integrals(C, until_last_move)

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
        transitions = np.array([rows + F @ gains.A for F in self._lasting_integrals(rows, lags)])
        return Forecast(transitions[0], np.hstack(list(transitions[1:] @ gains.B)), rows)

    def _lasting_integrals(self, rows: Array, lags: Array) -> Array:
        """`rows` F(t) for each of `lags` samples, in the few coordinates of the lasting modes."""
        A, identity = self._W @ self.gains.A @ self._V, np.eye(len(self._W))
        distinct, where = np.unique(lags, return_inverse=True)
        integrals = [discretise(A, identity, lag * self._period)[1] for lag in distinct]
        return (rows @ self._V @ np.array(integrals) @ self._W)[where.reshape(lags.shape)]
