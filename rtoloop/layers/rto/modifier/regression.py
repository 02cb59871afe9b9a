"""Ridge regression of the mismatch on a polynomial around the newest sample, and on the last moves.

It is written in kernel form, on the differences to the newest sample, with every value divided by its size.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rtoloop.hierarchy.named import Array

_AMPLITUDES = np.tile(np.geomspace(1e-4, 1, 9), 2)
"""Candidate priors, among which the likelihood chooses: the size of the slopes, ..."""
_LENGTHS = np.repeat([10.0, 2.0], 9)
"""... and the distance, in scales, over which a slope may change by its own size."""
_CAUTION = 0.6 * np.log(_AMPLITUDES)
"""Added to the log-likelihood, so that only evidence makes the slopes small."""


@dataclass(frozen=True, eq=False)
class Record:
    place: Array
    """The position, followed by whatever else the mismatch depends on."""
    moves: Array
    """The last steps of `place`, each times the share of its response that is still to come."""
    mismatch: Array
    noise: Array
    shift: float
    """The variance by which the plant's changes so far may have shifted the mismatch."""
    tilt: float
    """The same for its slopes."""


@dataclass(frozen=True, eq=False)
class Regression:
    """At the newest record, by value. The derivatives are by the first `count` entries of the place."""

    offsets: Array
    slopes: Array
    curvature: Array
    covariance: Array
    """Of the slopes."""
    miss: Array
    """How far the newest record lies from what the others predict, in sizes."""
    surprise: Array
    """The same, in standard deviations, under the widest prior."""


def regress(records: Sequence[Record], size: Array, count: int) -> Regression:
    """Axes are value (v), prior (a), earlier record (i, j) and coordinate (k, l)."""
    now, identity = records[-1], np.eye(len(records) - 1)
    places, moves, mismatch, noise, shift, tilt = (
        np.array([getattr(record, field) for record in records]) for field in vars(now)
    )
    steps, moves, changes = (
        (places - now.place)[:-1],
        (moves - now.moves)[:-1],
        ((mismatch - now.mismatch) / size)[:-1],
    )
    variances = (noise / size).T ** 2
    spreads = _AMPLITUDES[:, None] ** 2 + tilt

    areas = _LENGTHS[:, None, None] ** 2
    products = steps @ steps.T / areas
    polynomial = areas * (products + products**2 / 2 + products**3 / 6 + products**4 / 24)
    common = moves @ moves.T + now.shift - np.maximum.outer(shift, shift)[:-1, :-1]
    errors = common + variances[:, :-1, None] * identity + variances[:, -1:, None]
    kernels = (
        np.minimum(spreads[:, :-1, None], spreads[:, None, :-1]) * polynomial + errors[:, None]
    )
    kernels *= 1 + 1e-12 * identity  # Far-off records must not make it singular.
    inverses = np.linalg.inv(kernels)
    duals = np.einsum("vaij,jv->vai", inverses, changes)
    likelihood = -(np.einsum("vai,iv->va", duals, changes) + np.linalg.slogdet(kernels)[1]) / 2
    chosen = (likelihood + _CAUTION).argmax(axis=1)

    values, x = np.arange(len(size)), steps[:, :count]
    dual, spread = duals[values, chosen] * size[:, None], spreads[chosen]
    cross = spread[:, :-1, None] * x
    explained = np.einsum("vik,vij,vjl->vkl", cross, inverses[values, chosen], cross, optimize=True)
    misfit, precision = (
        abs(duals[:, -1].sum(axis=1)),
        np.maximum(inverses[:, -1].sum(axis=(1, 2)), 1e-300),
    )
    return Regression(
        offsets=now.mismatch + variances[:, -1] * dual.sum(axis=1) - dual @ moves @ now.moves,
        slopes=np.einsum("vi,vik->vk", dual, cross),
        curvature=np.einsum("vi,vik,il->vkl", dual, cross, x) / areas[chosen],
        covariance=size[:, None, None] ** 2 * (spread[:, -1:, None] * np.eye(count) - explained),
        miss=misfit / precision,
        surprise=misfit / np.sqrt(precision),
    )
