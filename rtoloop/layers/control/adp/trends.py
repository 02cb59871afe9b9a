"""What holds beyond the data, where a mean over neighbours is flat and lets a plant drift off.

The thesis has neither of these.
"""

import numpy as np
from scipy.optimize import nnls

from rtoloop.hierarchy.named import Array
from rtoloop.layers.control.adp.metric import spreads
from rtoloop.layers.control.adp.objective import Objective

_LEAST_SHARE = 0.05
"""Of the mean coefficient, in standard deviations: no deviation is to be free."""
_RIDGE = 1e-3
"""In variances. It keeps the gains small along directions in which the data hardly vary."""


def fit_trend(features: Array, objective: Objective, J: Array) -> Array:
    """The positive `trend` for which  J = trend' features^2 + constant  fits best.

    It is zero for a feature that is constant, or that does not vanish at the goal.
    """
    spread = spreads(features, objective.feature_scales)
    trend = np.zeros(len(spread))
    used = objective.is_deviation & np.isfinite(spread)
    if not (used.any() and J.any()):
        return trend
    squares = (features[:, used] / spread[used]) ** 2
    regressors = np.column_stack([squares, np.ones(len(J))])
    sizes = abs(J) + abs(J).mean()
    coefficients = nnls(regressors / sizes[:, None], J / sizes)[0][:-1]
    least = _LEAST_SHARE * coefficients.mean()
    trend[used] = np.maximum(coefficients, least) / spread[used] ** 2
    return trend


def fit_law(features: Array, spread: Array, moves: Array) -> Array:
    """The linear control law  move = (features, 1) @ law  that is nearest to the recorded moves."""
    mean_features, mean_move = features.mean(axis=0), moves.mean(axis=0)
    X = (features - mean_features) / spread
    covariance = X.T @ X / len(X) + _RIDGE * np.eye(len(spread))
    gain = np.linalg.solve(covariance, X.T @ (moves - mean_move) / len(X)) / spread[:, None]
    return np.vstack([gain, mean_move - mean_features @ gain])
