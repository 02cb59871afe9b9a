"""How far from the target the variables will be, if the inputs do not move."""

import numpy as np

from rtoloop.hierarchy.named import Array
from rtoloop.layers.predictive.gains import SteadyGains
from rtoloop.layers.predictive.prediction import Forecast, Grid
from rtoloop.plants.analysis.settling import dense


class UnmovedErrors:
    """With r the states' derivatives, and dx, du and dy the present distances from the target:

        e_j = dy + free_j r                                      up to the last move
        e_j = C dx + D du + free_j r + late_j (A dx + B du - r)  after it

    That is linear in  p = (r, dx, du, dy).  A sample needs only a few sums of these errors, so
    the matrices that take p straight to those sums are made once.
    """

    def __init__(self, gains: SteadyGains, forecast: Forecast, grid: Grid, rows: Array) -> None:
        """`rows` are the forecast's variables, among all of the model's."""
        self._A, self._B = gains.A, gains.B
        self._C, self._D = dense(gains.C[rows]), gains.D[rows]
        self._forecast = forecast
        self._is_late = grid.points > grid.moves[-1]
        states, inputs = gains.B.shape
        self.input_columns = slice(2 * states, 2 * states + inputs)
        """Where du stands in p."""

    def __call__(self, p: Array) -> Array:
        """By point and variable."""
        r, dx = p[: self.input_columns.start].reshape(2, -1)
        du, dy = p[self.input_columns], p[self.input_columns.stop :]
        start = np.where(self._is_late[:, None], self._C @ dx + self._D @ du, dy)
        late_rates = self._A @ dx + self._B @ du - r
        return start + self._forecast.free @ r + self._forecast.late @ late_rates

    def summed(self, weights: Array) -> Array:
        """The matrix from p to the sum over j of  weights_j e_j."""
        forecast, is_late = self._forecast, self._is_late
        return self._matrix(
            free=(weights @ forecast.free).sum(axis=0),
            late=(weights @ forecast.late).sum(axis=0),
            before=weights[~is_late].sum(axis=0),
            after=weights[is_late].sum(axis=0),
        )

    def at_each_point(self, weights: Array) -> Array:
        """The matrix from p to  weights e_j,  stacked in the order of time."""
        forecast, is_late = self._forecast, self._is_late
        return self._matrix(
            free=np.concatenate(weights @ forecast.free),
            late=np.concatenate(weights @ forecast.late),
            before=np.concatenate(~is_late[:, None, None] * weights),
            after=np.concatenate(is_late[:, None, None] * weights),
        )

    def by_derivatives(self, free: Array, late: Array) -> Array:
        """The matrix from p to  free r + late (A dx + B du - r)."""
        none = np.zeros((len(free), len(self._C)))
        return self._matrix(free, late, before=none, after=none)

    def _matrix(self, free: Array, late: Array, before: Array, after: Array) -> Array:
        by_dx = late @ self._A + after @ self._C
        by_du = late @ self._B + after @ self._D
        return np.hstack([free - late, by_dx, by_du, before])
