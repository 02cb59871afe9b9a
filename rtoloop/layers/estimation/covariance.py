"""The steps of the Kalman recursion, on plain matrices.

P covers the state (s, m), where m are constants. A matrix that is narrower than P acts on s alone.
These run at every sample, and on small matrices `dot` takes half the time of `@`.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri

from rtoloop.hierarchy.errors import SolveError
from rtoloop.hierarchy.named import Array

_NO_VARIANCE = 1e-14
"""An eigenvalue of a correlation matrix below this is rounding."""
_LOWER = 1
"""Asks LAPACK for the lower triangle."""


class Correction(NamedTuple):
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
        return A.dot(P).dot(A.T) + Q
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

    With S = L L' and B = inv(L) C P, the gain is never formed:  K e = B' inv(L) e,  K S K' = B'B.
    """
    e = innovation
    if not math.isfinite(e.dot(e)):
        present = np.isfinite(e)
        if not present.any():
            return Correction(np.zeros(len(P)), P, np.zeros_like(P))
        C, R, e = C[present], R[present], e[present]

    size = C.shape[1]
    CP = C.dot(P[:size])
    S = CP[:, :size].dot(C.T)
    S.ravel()[:: len(S) + 1] += R
    L, singular = dpotrf(S, _LOWER)
    inverse_L, _ = dtrtri(L, _LOWER)
    B = inverse_L.dot(CP)
    change = inverse_L.dot(e).dot(B)
    if singular or not math.isfinite(change.dot(change)):
        raise SolveError("the filter has diverged: check the model's scales and noise levels")

    explained = B.T.copy().dot(B)  # Without the copy, NumPy picks a slower routine.
    return Correction(change, 0.5 * (P + P.T) - explained, explained)


def square_root(P: Array) -> Array:
    """L with L L' = P, and as few columns as the rank of P allows."""
    deviations = np.sqrt(np.maximum(P.diagonal(), 0))
    units = np.where(deviations > 0, deviations, 1.0)
    sizes, directions = np.linalg.eigh(P / np.outer(units, units))
    kept = sizes > _NO_VARIANCE
    return units[:, None] * directions[:, kept] * np.sqrt(sizes[kept])
