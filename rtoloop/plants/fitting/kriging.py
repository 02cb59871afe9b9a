"""Kriging with a Gaussian correlation and exact derivatives (Alves 2020, eqs. 2.39-2.44, app. A).

With z a standardised point, z_i the sites and f(z) the terms of a polynomial trend, it predicts

    y(z) = f(z)' beta + r(z)' gamma,        r_i(z) = exp(-sum over k of theta_k (z_k - z_ik)^2)

likelihood.py finds beta, gamma and theta.
"""

from math import ceil, comb
from typing import Any, NamedTuple

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import solve_triangular

from rtoloop.hierarchy.errors import InputError
from rtoloop.hierarchy.named import Array
from rtoloop.plants.fitting.likelihood import Fit, correlation, likeliest
from rtoloop.plants.fitting.regressor import Regressor, Validation, checked_samples, shaped_like

MOST_SAMPLES = 2000
_WORST_CONDITION = 1e8
"""Of the trend's terms at the sites. Beyond it, the sites do not determine the trend."""
_SAME_SITE = 1e-10
"""As a share of each column's range."""
_LEAST_VARIANCE = 1e-24
"""Of standardised values, so that an exact fit can be divided by."""


class _Quadratic(NamedTuple):
    """a + b'z + z'Cz / 2"""

    a: float
    b: Array
    C: Array


class Kriging(Regressor):
    """A model of `values` at the rows of `sites`. Call it on a point, or on rows of points.

    `trend` is the degree of the polynomial beneath it: by default the highest, up to 2, that has
    half as many terms as there are samples. With `noisy`, it estimates the samples' noise and
    smooths instead of interpolating.
    """

    def __init__(
        self, sites: ArrayLike, values: ArrayLike, *, trend: int | None = None, noisy: bool = False
    ) -> None:
        super().__init__(sites, values)
        _check_sites(self.sites)
        self._scaled = self._standardised(self.sites)
        self.trend = _default_trend(self._scaled) if trend is None else trend
        _check_trend(self._scaled, self.trend)
        theta, nugget = likeliest(*self._data(), noisy)
        self._fit = Fit(*self._data(), theta, nugget)

    def add(self, site: ArrayLike, value: float) -> None:
        """Take in one more sample, with theta as it is."""
        sites, values = np.vstack([self.sites, site]), np.append(self.values, value)
        sites, values = checked_samples(sites, values)
        _check_sites(sites)
        self.sites, self.values = sites, values
        self._scaled = self._standardised(self.sites)
        self._fit = Fit(*self._data(), self._fit.theta, self._fit.nugget)

    def __call__(self, points: ArrayLike) -> Any:
        z, fit = self._standardised(points), self._fit
        r = correlation(z, self._scaled, fit.theta)
        y = _trend_terms(z, self.trend) @ fit.beta + r @ fit.gamma
        return shaped_like(points, self._value_mean + self._value_deviation * y)

    def variance(self, points: ArrayLike) -> Any:
        """The mean squared error that the model expects of itself.

        In the terms of `Fit`, it is  sigma^2 (1 + |Q'v - inv(G') f|^2 - |v|^2),  v = inv(L) r.
        """
        z, fit = self._standardised(points), self._fit
        v = solve_triangular(fit.L, correlation(self._scaled, z, fit.theta), lower=True)
        f = _trend_terms(z, self.trend).T
        of_trend = fit.Q.T @ v - solve_triangular(fit.G, f, trans="T")
        share = np.maximum(1 + (of_trend**2).sum(axis=0) - (v**2).sum(axis=0), 0)
        return shaped_like(points, self._value_deviation**2 * fit.variance * share)

    def gradient(self, point: ArrayLike) -> Array:
        """b + C z - 2 sum of gamma_i r_i w_i,  with  w_i = theta (z - z_i)."""
        (z,) = self._standardised(point)
        _, b, C = self._trend_polynomial()
        gamma_r, w = self._site_terms(z)
        return self._value_deviation * (b + C @ z - 2 * gamma_r @ w) / self._site_deviation

    def hessian(self, point: ArrayLike) -> Array:
        """C + sum of gamma_i r_i (4 w_i w_i' - 2 diag(theta))."""
        (z,) = self._standardised(point)
        C = self._trend_polynomial().C
        gamma_r, w = self._site_terms(z)
        scaled = C + 4 * (w.T * gamma_r) @ w - 2 * gamma_r.sum() * np.diag(self._fit.theta)
        return self._value_deviation * scaled / np.outer(self._site_deviation, self._site_deviation)

    def cross_validate(self, folds: int | None = None) -> Validation:
        """Leave out each sample in turn, or each of `folds` groups. Theta stays.

        Sample i is in group i mod `folds`. Nothing is fitted again: with P the precision, a group's
        errors are  inv(P[group, group]) gamma[group].
        """
        count, fit = len(self.values), self._fit
        folds = count if folds is None else folds
        if not 2 <= folds <= count or count - ceil(count / folds) < len(fit.beta):
            raise InputError(
                f"cannot validate {count} samples in {folds} folds: "
                "take more samples, or other folds"
            )
        P = fit.precision()
        errors, variances = np.zeros(count), np.zeros(count)
        for first in range(folds):
            group = slice(first, None, folds)
            covariance = np.linalg.pinv(P[group, group], 0, hermitian=True)
            errors[group] = covariance @ fit.gamma[group]
            variances[group] = fit.variance * abs(np.diag(covariance))
        return Validation(
            errors=self._value_deviation * errors,
            standardised=errors / np.sqrt(np.maximum(variances, _LEAST_VARIANCE)),
            relative=float(np.sqrt(np.mean(errors**2))),
        )

    def expression(self, point: Any) -> Any:
        """The prediction at a column of CasADi symbols."""
        z = (point - self._site_mean) / self._site_deviation
        a, b, C = self._trend_polynomial()
        offsets = ca.repmat(z.T, len(self.values)) - self._scaled
        r = ca.exp(-(offsets**2 @ ca.DM(self._fit.theta)))
        y = a + ca.dot(z, b + ca.DM(C / 2) @ z) + ca.dot(ca.DM(self._fit.gamma), r)
        return self._value_mean + self._value_deviation * y

    def _data(self) -> tuple[Array, Array, Array]:
        """The standardised sites, the trend's terms there, and the standardised values."""
        values = (self.values - self._value_mean) / self._value_deviation
        return self._scaled, _trend_terms(self._scaled, self.trend), values

    def _site_terms(self, z: Array) -> tuple[Array, Array]:
        """gamma_i r_i, and w_i in rows."""
        fit = self._fit
        (r,) = correlation(z[None], self._scaled, fit.theta)
        return fit.gamma * r, fit.theta * (z - self._scaled)

    def _trend_polynomial(self) -> _Quadratic:
        inputs = len(self._site_mean)
        beta = np.zeros(comb(inputs + 2, 2))
        beta[: len(self._fit.beta)] = self._fit.beta
        upper = np.zeros((inputs, inputs))
        upper[np.triu_indices(inputs)] = beta[inputs + 1 :]
        return _Quadratic(beta[0], beta[1 : inputs + 1], upper + upper.T)


def _trend_terms(z: Array, degree: int) -> Array:
    """f(z) in rows: one, then each z_k, then each product z_k z_l."""
    first, second = np.triu_indices(z.shape[1])
    by_degree = [np.ones((len(z), 1)), z, z[:, first] * z[:, second]]
    return np.hstack(by_degree[: degree + 1])


def _determines(z: Array, degree: int) -> bool:
    return bool(np.linalg.cond(_trend_terms(z, degree)) < _WORST_CONDITION)


def _default_trend(z: Array) -> int:
    count, inputs = z.shape
    for degree in (2, 1):
        if 2 * comb(inputs + degree, degree) <= count and _determines(z, degree):
            return degree
    return 0


def _check_trend(z: Array, degree: int) -> None:
    count, inputs = z.shape
    if degree not in (0, 1, 2):
        raise InputError(f"the trend's degree must be 0, 1 or 2, not {degree}")
    if count <= comb(inputs + degree, degree) or not _determines(z, degree):
        raise InputError(
            f"too few independent samples for a trend of degree {degree}: add some, or lower it"
        )


def repeats(sites: Array) -> list[tuple[int, int]]:
    """The pairs of rows (earlier, later) that are the same site."""
    from scipy.spatial import KDTree  # Slow to import.

    ranges = np.ptp(sites, axis=0)
    return sorted(KDTree(sites / np.where(ranges > 0, ranges, 1)).query_pairs(_SAME_SITE))


def _check_sites(sites: Array) -> None:
    if len(sites) > MOST_SAMPLES:
        raise InputError(f"Kriging takes 2 to {MOST_SAMPLES} samples, not {len(sites)}")
    if pairs := repeats(sites):
        earlier, later = pairs[0]
        raise InputError(
            f"duplicate samples: rows {earlier} and {later} are the same site; keep one"
        )
