"""The distance between two states (eqs. 93 to 95)."""

import numpy as np

from rtoloop.hierarchy.named import Array

_CONSTANT = 1e-6
"""In scales: a feature that varies less than this is left out."""
_LEAST_SPREAD = 0.01
"""In scales. It is a sensor's usual noise, which standardising is not to blow up."""
_COMPONENTS = 3
"""Of the regression. With few, features that move together share their weight."""
_LEAST_WEIGHT = 0.02
"""Of the largest: a feature with less is left out."""


def spreads(features: Array, scales: Array) -> Array:
    """The standard deviations. That of a constant is infinite, so that it never counts."""
    deviations = features.std(axis=0)
    floored = np.maximum(deviations, _LEAST_SPREAD * scales)
    return np.where(deviations > _CONSTANT * scales, floored, np.inf)


def feature_weights(standardised: Array, J: Array) -> Array:
    """The sizes of the coefficients of a PLS regression of J, with a mean of 1 over those kept.

    The thesis regresses J on the features alone. That misses a feature with which J grows in
    both directions, so we add their squares. And we take the root of J, which grows as a distance
    does, or else the first few steps of each run would decide everything.
    """
    squares = standardised**2
    regressors = np.hstack([standardised, (squares - squares.mean(axis=0)) / np.sqrt(2)])
    regressors /= np.maximum(regressors.std(axis=0), 1.0)
    root = np.sqrt(J - J.min())
    sizes = abs(_pls_coefficients(regressors, root - root.mean())).reshape(2, -1).sum(axis=0)
    if not sizes.any():
        sizes = standardised.any(axis=0).astype(float)
    weights = np.where(sizes >= _LEAST_WEIGHT * sizes.max(), sizes, 0.0)
    return weights / weights[weights > 0].mean()


def _pls_coefficients(X: Array, y: Array) -> Array:
    """For one response, PLS is least squares within the span of  X'y, (X'X) X'y, (X'X)^2 X'y."""
    directions = [X.T @ y]
    for _ in range(_COMPONENTS - 1):
        directions.append(X.T @ (X @ directions[-1]))
    W = np.column_stack(directions)
    W /= np.maximum(np.linalg.norm(W, axis=0), np.finfo(float).tiny)
    return W @ np.linalg.lstsq(X @ W, y)[0]


def projection(standardised: Array, spread: Array, weights: Array) -> Array:
    """The matrix T for which  |(f - g) T|^2 = weights' ((f - g) / spread)^2.

    Its columns are the principal axes of the data, along which a k-d tree splits best.
    """
    kept = np.diag(np.sqrt(weights))[:, weights > 0]
    weighted = standardised @ kept
    _, axes = np.linalg.eigh(weighted.T @ weighted)
    return (kept / spread[:, None]) @ axes[:, ::-1]


def furthest_apart(z: Array, first: int, most: int) -> Array:
    """Rows of z, each as far as can be from those before it. Of equal rows, only one."""
    chosen = [first]
    distances = np.linalg.norm(z - z[first], axis=1)
    while len(chosen) < most and distances.max() > _CONSTANT:
        chosen.append(int(distances.argmax()))
        distances = np.minimum(distances, np.linalg.norm(z - z[chosen[-1]], axis=1))
    return np.sort(chosen)
