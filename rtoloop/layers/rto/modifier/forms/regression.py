"""Regression of the mismatch on a polynomial around the newest sample, and on the last moves.

It is ridge regression in kernel form, which is to say a Gaussian process. Each value is treated by
itself, and divided by its size. With x[i] the step from the newest record to record i, and dz[i]
the change in the mismatch:

    K[i, j] = slope_variance length^2 (p + p^2/2 + p^3/6 + p^4/24) + errors[i, j]
    p       = x[i]' x[j] / length^2
    alpha   = inv(K) dz
    slopes  = sum over i of alpha[i] slope_variance x[i]

`errors` is the covariance of dz that is due to noise, to transients, and to changes in the plant.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rtoloop.hierarchy.named import Array

_AMPLITUDES = np.tile(np.geomspace(1e-4, 1, 9), 2)
"""Candidate priors, among which the likelihood chooses: the size of the slopes, ..."""
_LENGTHS = np.repeat([10.0, 2.0], 9)
"""... and the distance, in scales, over which a slope may change by its own size."""
_WIDEST = -1
"""The prior with the largest and most variable slopes."""
_LOG_HYPERPRIOR = 0.6 * np.log(_AMPLITUDES)
"""Added to the log-likelihood, so that only evidence makes the slopes small."""
_JITTER = 1e-12
"""On the diagonal of K, relatively, so that far-off records do not make it singular."""


@dataclass(frozen=True, eq=False)
class Record:
    """One sample, as the regression sees it."""

    regressors: Array
    """The position, followed by whatever else the mismatch depends on."""
    moves: Array
    """The last steps of `regressors`, each times the share of its response still to come."""
    mismatch: Array
    error: Array
    """The standard error of `mismatch`."""
    offset_drift: float
    """The variance by which the plant's changes so far may have shifted the mismatch."""
    slope_drift: float
    """The same for its slopes."""


@dataclass(frozen=True, eq=False)
class Regression:
    """The mismatch at the newest record, with its derivatives by the position."""

    offsets: Array
    slopes: Array
    curvature: Array
    covariance: Array
    """Of the slopes."""
    innovation: Array
    """How far the newest record lies from what the others predict under the widest prior."""
    standardised_innovation: Array
    """The same in standard deviations, where `innovation` is in sizes."""


def regress(records: Sequence[Record], size: Array, count: int) -> Regression:
    """The position is the first `count` of the regressors.

    Axes are value (v), prior (a), earlier record (i, j) and coordinate (k, l).
    """
    newest = records[-1]
    x = np.array([record.regressors - newest.regressors for record in records])[:-1]
    moves = np.array([record.moves - newest.moves for record in records])[:-1]
    dz = np.array([(record.mismatch - newest.mismatch) / size for record in records])[:-1]
    noise_variance = np.array([record.error / size for record in records]).T ** 2
    slope_drift = np.array([record.slope_drift for record in records])
    slope_variance = _AMPLITUDES[:, None] ** 2 + slope_drift

    errors = _error_covariance(records, moves, noise_variance)
    K = _polynomial_kernel(x, slope_variance[:, :-1]) + errors[:, None]
    K *= 1 + _JITTER * np.eye(len(x))
    K_inverse = np.linalg.inv(K)
    alpha = np.einsum("vaij,jv->vai", K_inverse, dz)
    log_likelihood = -(np.einsum("vai,iv->va", alpha, dz) + np.linalg.slogdet(K).logabsdet) / 2

    # An error in the newest record adds the same to every dz. Estimate it by least squares.
    weighted_sum = abs(alpha[:, _WIDEST].sum(axis=1))
    precision = np.maximum(K_inverse[:, _WIDEST].sum(axis=(1, 2)), 1e-300)

    # From here on, each value has its likeliest prior.
    prior = (log_likelihood + _LOG_HYPERPRIOR).argmax(axis=1)
    values = np.arange(len(size))
    alpha = alpha[values, prior] * size[:, None]
    K_inverse = K_inverse[values, prior]
    slope_variance = slope_variance[prior]
    steps = x[:, :count]
    cross = slope_variance[:, :-1, None] * steps  # The covariance of dz with the slopes.
    explained = np.einsum("vik,vij,vjl->vkl", cross, K_inverse, cross, optimize=True)
    unexplained = slope_variance[:, -1:, None] * np.eye(count) - explained
    newest_noise = -noise_variance[:, -1] * alpha.sum(axis=1)
    newest_transient = alpha @ moves @ newest.moves
    squared_length = _LENGTHS[prior, None, None] ** 2
    return Regression(
        offsets=newest.mismatch - newest_noise - newest_transient,
        slopes=np.einsum("vi,vik->vk", alpha, cross),
        curvature=np.einsum("vi,vik,il->vkl", alpha, cross, steps) / squared_length,
        covariance=size[:, None, None] ** 2 * unexplained,
        innovation=weighted_sum / precision,
        standardised_innovation=weighted_sum / np.sqrt(precision),
    )


def _polynomial_kernel(x: Array, slope_variance: Array) -> Array:
    """For each prior. Two records share the slopes' variance up to the earlier of them."""
    squared_length = _LENGTHS[:, None, None] ** 2
    p = x @ x.T / squared_length
    polynomial = squared_length * (p + p**2 / 2 + p**3 / 6 + p**4 / 24)
    return np.minimum(slope_variance[:, :, None], slope_variance[:, None, :]) * polynomial


def _error_covariance(records: Sequence[Record], moves: Array, noise_variance: Array) -> Array:
    """For each value. Two records share the drift since the later of them, and the newest noise."""
    drift = np.array([record.offset_drift for record in records])
    transients_and_drift = moves @ moves.T + drift[-1] - np.maximum.outer(drift, drift)[:-1, :-1]
    own_noise = noise_variance[:, :-1, None] * np.eye(len(moves))
    return transients_and_drift + own_noise + noise_variance[:, -1:, None]
