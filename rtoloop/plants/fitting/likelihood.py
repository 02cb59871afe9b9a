"""Generalised least squares under a Gaussian correlation, and the likeliest such correlation."""

from contextlib import suppress

import numpy as np
from scipy.linalg import cho_solve, cholesky, solve_triangular
from scipy.optimize import minimize

from rtoloop.hierarchy.errors import SolveError
from rtoloop.hierarchy.named import Array

_THETA_RANGE = 1e-6, 30.0
"""For standardised sites: from almost no effect, to a correlation that reaches no neighbour."""
_NUGGET_RANGE = 1e-10, 1e3
"""The noise's variance, as a multiple of the process's."""
_NO_NUGGET = 1e-12
_STARTS = (0.1, 1e-8), (1.0, 1e-2)
"""The sum of theta, and the nugget: smooth and exact, or rough and noisy."""
_SEARCH = {"maxfun": 60, "ftol": 1e-5}
"""Any theta gives a valid model, so a search that stops short is no failure."""
_MOST_SEARCHED = 250
"""The most sites that the search for theta looks at, since each of its steps is cubic in them."""
_EXACT_FIT = 1e-11
_LEAST_VARIANCE = 1e-30
"""Keeps its logarithm finite."""
_NUGGET_INCREASES = 10.0 ** np.arange(6)


def correlation(points: Array, sites: Array, theta: Array) -> Array:
    """exp(-sum over k of theta_k (point_k - site_k)^2), with a row for each point."""
    from scipy.spatial.distance import cdist  # Slow to import.

    return np.exp(-cdist(points * np.sqrt(theta), sites * np.sqrt(theta), "sqeuclidean"))


class Fit:
    """For standardised sites, the trend's terms F there, and standardised values y.

    With the correlation  R + nugget I = L L'  and  inv(L) F = Q G  (Alves 2020, appendix A):

        beta = inv(G) Q' inv(L) y       e = inv(L) (y - F beta)
        gamma = inv(L') e               sigma^2 = `variance` = e'e / n
    """

    def __init__(self, sites: Array, F: Array, y: Array, theta: Array, nugget: float) -> None:
        self.theta = theta
        self.R = correlation(sites, sites, theta)
        self.L, self.nugget = _cholesky(self.R, nugget)
        solved = solve_triangular(self.L, np.column_stack([F, y]), lower=True, check_finite=False)
        uncorrelated_F, uncorrelated_y = solved[:, :-1], solved[:, -1]
        self.Q, self.G = np.linalg.qr(uncorrelated_F)
        along_trend = self.Q.T @ uncorrelated_y
        e = uncorrelated_y - self.Q @ along_trend
        self.beta = solve_triangular(self.G, along_trend, check_finite=False)
        self.gamma = solve_triangular(self.L, e, lower=True, trans="T", check_finite=False)
        self.variance = max(float(e @ e) / len(y), _LEAST_VARIANCE)

    def precision(self) -> Array:
        """P = inv(L') (I - Q Q') inv(L), for which gamma = P y."""
        of_trend = solve_triangular(self.L, self.Q, lower=True, trans="T")
        return cho_solve((self.L, True), np.eye(len(self.L))) - of_trend @ of_trend.T


def likeliest(sites: Array, F: Array, y: Array, noisy: bool) -> tuple[Array, float]:
    """theta and the nugget, by restricted maximum likelihood.

    With m = n - the trend's terms, it minimises  log(sigma^2) + 2 log(det L det G) / m.  Without
    `noisy`, the nugget only guards against rounding.
    """
    count, inputs = sites.shape
    most = max(_MOST_SEARCHED, 2 * F.shape[1])
    if count > most:
        kept = np.random.default_rng(0).permutation(count)[:most]
        return likeliest(sites[kept], F[kept], y[kept], noisy)
    if abs(y - F @ np.linalg.lstsq(F, y)[0]).max() < _EXACT_FIT:  # The trend alone fits.
        return np.ones(inputs), 1.0 if noisy else 0.0
    squared_distances = (sites[:, None] - sites[None]) ** 2
    m = count - F.shape[1]

    def objective(logs: Array) -> tuple[float, Array]:
        """And its gradient, in the logarithms of theta and the nugget."""
        fit = Fit(sites, F, y, np.exp(logs[:-1]), np.exp(logs[-1]))
        log_determinants = np.log(abs(np.r_[np.diag(fit.L), np.diag(fit.G)])).sum()
        by_R = fit.precision() - np.outer(fit.gamma, fit.gamma) * m / (count * fit.variance)
        by_theta = -np.tensordot(by_R * fit.R, squared_distances) * fit.theta
        by_nugget = np.trace(by_R) * fit.nugget
        return np.log(fit.variance) + 2 * log_determinants / m, np.r_[by_theta, by_nugget] / m

    nugget_range = _NUGGET_RANGE if noisy else (_NO_NUGGET, _NO_NUGGET)
    bounds = np.log([_THETA_RANGE] * inputs + [nugget_range])
    results = []
    for theta_sum, nugget in _STARTS:
        start = np.clip(np.log([theta_sum / inputs] * inputs + [nugget]), *bounds.T)
        results.append(
            minimize(objective, start, jac=True, method="L-BFGS-B", bounds=bounds, options=_SEARCH)
        )
    best = min(results, key=lambda result: result.fun)
    return np.exp(best.x[:-1]), float(np.exp(best.x[-1]))


def _cholesky(R: Array, nugget: float) -> tuple[Array, float]:
    """L, and the nugget that it took: at least the rounding error of so many sites."""
    least = max(nugget, (10 + len(R)) * float(np.finfo(float).eps))
    for tried in least * _NUGGET_INCREASES:
        with suppress(np.linalg.LinAlgError):
            return cholesky(R + tried * np.eye(len(R)), lower=True, check_finite=False), tried
    raise SolveError("the Kriging correlation is singular: remove samples that nearly coincide")
