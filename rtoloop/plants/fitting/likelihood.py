"""Generalised least squares under a Gaussian correlation, and the correlation that makes the data likeliest."""

import numpy as np
from scipy.linalg import cho_solve, cholesky, solve_triangular
from scipy.optimize import minimize

from rtoloop.hierarchy.errors import SolveError
from rtoloop.hierarchy.named import Array

_THETA = 1e-6, 30.0
_NUGGET = 1e-10, 1e3
_TUNED_ON = 250
"""The most sites that the search for theta looks at, since each of its steps is cubic in them."""


def correlation(points: Array, sites: Array, theta: Array) -> Array:
    from scipy.spatial.distance import cdist

    return np.exp(-cdist(points * np.sqrt(theta), sites * np.sqrt(theta), "sqeuclidean"))


class Fit:
    """beta, gamma and sigma^2 (Alves 2020, appendix A), for standardised sites and values."""

    def __init__(
        self, sites: Array, basis: Array, values: Array, theta: Array, nugget: float
    ) -> None:
        self.theta, self.correlation = theta, correlation(sites, sites, theta)
        self.root, self.nugget = _factor(self.correlation, nugget)
        white = solve_triangular(
            self.root, np.column_stack([basis, values]), lower=True, check_finite=False
        )
        self.trend_basis, self.trend_root = np.linalg.qr(white[:, :-1])
        along = self.trend_basis.T @ white[:, -1]
        residual = white[:, -1] - self.trend_basis @ along
        self.beta = solve_triangular(self.trend_root, along, check_finite=False)
        self.gamma = solve_triangular(
            self.root, residual, lower=True, trans="T", check_finite=False
        )
        self.variance = max(float(residual @ residual) / len(values), 1e-30)

    def precision(self) -> Array:
        """R^-1, less what the trend takes up: the matrix that turns values into gamma."""
        trend = solve_triangular(self.root, self.trend_basis, lower=True, trans="T")
        return cho_solve((self.root, True), np.eye(len(self.root))) - trend @ trend.T


def likeliest(sites: Array, basis: Array, values: Array, noisy: bool) -> tuple[Array, float]:
    """theta and the nugget, by restricted maximum likelihood. Without `noisy`, the nugget only guards rounding."""
    count, inputs = sites.shape
    if count > (most := max(_TUNED_ON, 2 * basis.shape[1])):
        kept = np.random.default_rng(0).permutation(count)[:most]
        return likeliest(sites[kept], basis[kept], values[kept], noisy)
    squares, freedom = (sites[:, None] - sites[None]) ** 2, count - basis.shape[1]

    def unlikeliness(logs: Array) -> tuple[float, Array]:
        fit = Fit(sites, basis, values, np.exp(logs[:-1]), np.exp(logs[-1]))
        determinants = np.log(abs(np.r_[np.diag(fit.root), np.diag(fit.trend_root)])).sum()
        by_entry = fit.precision() - np.outer(fit.gamma, fit.gamma) * freedom / (
            count * fit.variance
        )
        slope = np.r_[
            -np.tensordot(by_entry * fit.correlation, squares) * fit.theta,
            np.trace(by_entry) * fit.nugget,
        ]
        return np.log(fit.variance) + 2 * determinants / freedom, slope / freedom

    if (
        abs(values - basis @ np.linalg.lstsq(basis, values)[0]).max() < 1e-11
    ):  # The trend alone fits.
        return np.ones(inputs), 1.0 if noisy else 0.0
    bounds = np.log([_THETA] * inputs + [_NUGGET if noisy else (1e-12, 1e-12)])
    starts = (
        np.log([theta / inputs] * inputs + [nugget]) for theta, nugget in ((0.1, 1e-8), (1.0, 1e-2))
    )
    settings = {
        "jac": True,
        "method": "L-BFGS-B",
        "bounds": bounds,
        "options": {"maxfun": 60, "ftol": 1e-5},
    }
    # Any theta gives a valid model, so a search that stops short is no failure.
    best = min(
        (minimize(unlikeliness, np.clip(start, *bounds.T), **settings) for start in starts),
        key=lambda r: r.fun,
    )
    return np.exp(best.x[:-1]), float(np.exp(best.x[-1]))


def _factor(matrix: Array, nugget: float) -> tuple[Array, float]:
    least = max(nugget, (10 + len(matrix)) * float(np.finfo(float).eps))
    for nugget in least * 10.0 ** np.arange(6):
        try:
            return cholesky(
                matrix + nugget * np.eye(len(matrix)), lower=True, check_finite=False
            ), nugget
        except np.linalg.LinAlgError:
            continue
    raise SolveError("the Kriging correlation is singular: remove samples that nearly coincide")
