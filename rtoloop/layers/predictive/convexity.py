"""Make a Lagrangian's Hessian fit for a QP solver."""

import numpy as np

from rtoloop.hierarchy.named import Array

_WEIGHTS = 0.0, 0.01, 0.1, 1.0, 10.0, 100.0
"""On the steps across the active limits, as shares of the Hessian's largest entry."""
_LEAST_CURVATURE = 1e-8
"""As a share of the largest."""


def convexified(hessian: Array, binding: Array) -> Array:
    """Positive definite, with the curvature along the active limits kept where it can be.

    At a minimum, H + weight G' inv(G G') G is positive definite for a weight that is large
    enough, where the rows G of `binding` are the active limits' gains. Elsewhere the eigenvalues
    that are still negative are mirrored.
    """
    across = np.linalg.pinv(binding) @ binding * abs(hessian).max()
    for weight in _WEIGHTS:
        curvatures, directions = np.linalg.eigh(hessian + weight * across)
        if curvatures[0] > _LEAST_CURVATURE * curvatures[-1]:
            break
    least = _LEAST_CURVATURE * abs(curvatures).max() + 1e-12
    return (directions * np.maximum(abs(curvatures), least)) @ directions.T
