"""Lets a filter that is tuned for slow drift follow steps and ramps."""

import numpy as np
from scipy.linalg.lapack import dposv
from scipy.special import chdtri

from rtoloop.hierarchy.named import Array
from rtoloop.layers.estimation.recursion import Correction

_MEMORY = 0.8
"""The forgetting factor m, with which the test looks at about the last five samples."""


class JumpDetector:
    """Tests whether the disturbances' estimates move one way for longer than noise would.

    While a filter's tuning is right, its corrections K e are white, with covariance K S K'. So

        trend = m trend + K e,    V = m^2 V + K S K',    surprise = trend' inv(V) trend

    is chi-squared. When it fails that test, a disturbance has moved faster than its random walk
    allows. Its covariance then grows by the ratio of the surprise to its mean, and so does the
    share of the states' covariance that goes with it. The update is then done again.

    `watched` is where the disturbances stand in the filter's state.
    """

    def __init__(self, watched: slice, significance: float) -> None:
        count = watched.stop - watched.start
        self._watched = watched
        self._threshold = chdtri(count, significance) if count and significance else np.inf
        self._trend = np.zeros(count)
        self._V = np.zeros((count, count))

    def widened(self, P: Array, correction: Correction) -> Array | None:
        """The covariance P from before this correction, widened. None unless there is a jump."""
        if self._threshold == np.inf:
            return None
        d = self._watched
        self._trend = _MEMORY * self._trend + correction.change[d]
        self._V = _MEMORY**2 * self._V + correction.explained[d, d]
        _, weighted_trend, singular = dposv(self._V, self._trend)
        surprise = self._trend @ weighted_trend
        if singular or surprise < self._threshold:
            return None

        self._trend[:] = 0
        to_one_scale = 1 / P[d, d].diagonal().max()
        growth = min(surprise / len(self._trend), to_one_scale)
        return P + max(growth - 1, 0) * P[:, d] @ np.linalg.solve(P[d, d], P[d])
