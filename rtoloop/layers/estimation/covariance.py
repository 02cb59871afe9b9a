"""The steps of the Kalman recursion, on plain matrices.

P covers the state (s, m), where m are constants. A matrix that is narrower than P acts on s alone.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dposv

from rtoloop.hierarchy.errors import SolveError
from rtoloop.hierarchy.named import Array

_NO_VARIANCE = 1e-14
"""An eigenvalue of a correlation matrix below this is rounding."""


@dataclass(frozen=True)
class Correction:
    change: Array
    """K e: what is added to the state."""
    covariance: Array
    """P after the update."""
    explained: Array
    """K S K': what P lost, which is also the covariance of `change`."""


def predict(P: Array, A: Array, Q: Array) -> Array:
    """The covariance one step later:  P = A P A' + Q."""
    size = len(A)
    if len(P) == size:
        return A @ P @ A.T + Q
    P = P.copy()
    P[:size] = A @ P[:size]
    P[:, :size] = P[:, :size] @ A.T
    P[:size, :size] += Q
    return P


def remember(P: Array, kept: list[int], C: Array) -> Array:
    """The covariance of (s, m[kept], C s)."""
    size = C.shape[1]
    rows = [*range(size), *(size + place for place in kept)]
    P = P[rows][:, rows]
    CP = C @ P[:size]
    return np.block([[P, CP.T], [CP, CP[:, :size] @ C.T]])


def correct(P: Array, C: Array, R: Array, innovation: Array) -> Correction:
    """The Kalman update:  S = C P C' + R,  K = P C' inv(S),  x += K e,  P -= K S K'.

    R holds the sensors' variances. NaN in the innovation e marks a missing reading.
    """
    e = innovation
    if not math.isfinite(e.dot(e)):
        present = np.isfinite(e)
        if not present.any():
            return Correction(np.zeros(len(P)), P, np.zeros_like(P))
        C, R, e = C[present], R[present], e[present]

    size = C.shape[1]
    CP = C @ P[:size]
    S = CP[:, :size] @ C.T + np.diag(R)
    _, transposed_gain, singular = dposv(S, CP)
    K = transposed_gain.T
    change = K @ e
    if singular or not math.isfinite(change.dot(change)):
        raise SolveError("the filter has diverged: check the model's scales and noise levels")

    explained = K @ CP  # Equal to K S K', since S K' = C P.
    P = P - explained
    return Correction(change, (P + P.T) / 2, explained)


def square_root(P: Array) -> Array:
    """L with L L' = P, and as few columns as the rank of P allows."""
    deviations = np.sqrt(np.maximum(P.diagonal(), 0))
    units = np.where(deviations > 0, deviations, 1.0)
    sizes, directions = np.linalg.eigh(P / np.outer(units, units))
    kept = sizes > _NO_VARIANCE
    return units[:, None] * directions[:, kept] * np.sqrt(sizes[kept])
