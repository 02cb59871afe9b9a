"""Lets a filter that is tuned for slow drift follow steps and ramps."""

import numpy as np
from scipy.linalg.lapack import dposv
from scipy.special import chdtri

from rtoloop.hierarchy.named import Array
from rtoloop.layers.estimation.covariance import Correction

_MEMORY = 0.8
"""The forgetting factor m, with which the test looks at about the last five samples."""
_SUDDEN = 2.0
"""By this factor one correction must fail the test. A drift is caught before it gets that far."""
_FASTEST = 100.0
"""The most by which the noise of one step is raised, which bounds the harm of a spike."""


class JumpDetector:
    """Tests whether the disturbances' estimates move one way for longer than noise would.

    While a filter's tuning is right, its corrections K e are white, with covariance K S K'. So

        trend = m trend + K e,    V = m^2 V + K S K',    surprise = trend' inv(V) trend

    is chi-squared. When it fails that test, a disturbance has moved faster than its random walk
    allows. Its covariance then grows by the ratio of the surprise to its mean, and so does the
    share of the states' covariance that goes with it. If one correction alone fails the test,
    the jump came in this very step, and the walk's noise in that step grows instead. The update
    is then done again.

    `watched` is where the disturbances stand in the filter's state.
    """

    def __init__(self, watched: slice, significance: float) -> None:
        count = watched.stop - watched.start
        self._watched = watched
        self._threshold = chdtri(count, significance) if count and significance else np.inf
        self._trend = np.zeros(count)
        self._V = np.zeros((count, count))

    def widening(self, P: Array, Qd: Array | None, correction: Correction) -> Array | None:
        """What to add to the covariance P from before this correction. None unless there is a jump.

        Qd is what the disturbances' walks added to P in the last step. It is None for late
        readings, which cannot show a jump in that step.
        """
        if self._threshold == np.inf:
            return None
        d = self._watched
        change, explained = correction.change[d], correction.explained[d, d]
        self._trend = _MEMORY * self._trend + change
        self._V = _MEMORY**2 * self._V + explained
        surprise = _chi_squared(self._trend, self._V)
        alone = _chi_squared(change, explained)
        is_sudden = alone > _SUDDEN * self._threshold
        if surprise < self._threshold and not is_sudden:
            return None

        self._trend[:] = 0
        sudden_growth = min(alone / len(self._trend), _FASTEST)
        if is_sudden and Qd is not None:
            return sudden_growth * np.pad(Qd, (0, len(P) - len(Qd)))
        to_one_scale = 1 / P[d, d].diagonal().max()
        growth = min(sudden_growth if is_sudden else surprise / len(self._trend), to_one_scale)
        return max(growth - 1, 0) * P[:, d] @ np.linalg.solve(P[d, d], P[d])


def _chi_squared(value: Array, covariance: Array) -> float:
    _, weighted, singular = dposv(covariance, value)
    return 0.0 if singular else float(value.dot(weighted))
