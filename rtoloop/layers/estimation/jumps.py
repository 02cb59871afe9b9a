"""Lets a filter that is tuned for slow drift follow steps and ramps."""

import numpy as np
from scipy.linalg.lapack import dposv
from scipy.special import chdtri

from rtoloop.hierarchy.named import Array

_MEMORY = 0.8


class JumpDetector:
    """While a filter's tuning is right, its corrections are white, with the covariance that each update explains.

    A recent sum of them that fails a chi-squared test means that a disturbance has moved faster than its walk
    allows. Its uncertainty, and that share of the states' which goes with it, then grows by the test's ratio.
    """

    def __init__(self, physical: int, walks: int, significance: float) -> None:
        self._at = slice(-walks, physical - walks or None)
        self._threshold = chdtri(physical, significance) if physical and significance else np.inf
        self._trend, self._spread = np.zeros(physical), np.zeros((physical, physical))

    def widened(self, covariance: Array, correction: Array, explained: Array) -> Array:
        if self._threshold == np.inf:
            return covariance
        at = self._at
        self._trend = _MEMORY * self._trend + correction[at]
        self._spread = _MEMORY**2 * self._spread + explained[at, at]
        _, weighted, singular = dposv(self._spread, self._trend)
        if singular or (surprise := self._trend @ weighted) < self._threshold:
            return covariance
        own = covariance[at, at]
        growth = min(surprise / len(own), 1 / own.diagonal().max()) - 1  # To a scale at most.
        self._trend[:] = 0
        return covariance + max(growth, 0) * covariance[:, at] @ np.linalg.solve(
            own, covariance[at]
        )
