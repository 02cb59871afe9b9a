"""Kriging with a Gaussian correlation and exact derivatives (Alves 2020, eqs. 2.39-2.44 and appendix A)."""

from dataclasses import dataclass
from math import comb
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import solve_triangular

from rtoloop.hierarchy.errors import InputError
from rtoloop.hierarchy.named import Array
from rtoloop.plants.fitting.likelihood import Fit, correlation, likeliest

MOST_SAMPLES = 2000


@dataclass(frozen=True)
class Validation:
    """For each sample, the error of a model that was fitted without it."""

    errors: Array
    standardised: Array
    """In predicted standard deviations. A sound model keeps nearly all within 3."""
    relative: float
    """The root mean square error, as a share of the values' standard deviation."""


class Kriging:
    """A model of `values` at the rows of `sites`. Call it on a point, or on rows of points.

    `trend` is the degree of the polynomial beneath it: by default the highest, up to 2, that has half as many
    terms as there are samples. With `noisy`, it estimates the samples' noise and smooths instead of interpolating.
    """

    def __init__(
        self, sites: ArrayLike, values: ArrayLike, *, trend: int | None = None, noisy: bool = False
    ) -> None:
        self.sites, self.values = _checked(sites, values)
        count, inputs = self.sites.shape
        self._centre, self._spread = self.sites.mean(axis=0), self.sites.std(axis=0)
        self._mean, self._size = self.values.mean(), self.values.std() or 1.0
        self._scaled = self._standardised(self.sites)
        if trend is None:
            trend = next(
                (d for d in (2, 1) if 2 * comb(inputs + d, d) <= count and self._determines(d)), 0
            )
        if trend not in (0, 1, 2):
            raise InputError(f"the trend's degree must be 0, 1 or 2, not {trend}")
        if count <= comb(inputs + trend, trend) or not self._determines(trend):
            raise InputError(
                f"too few independent samples for a trend of degree {trend}: add some, or lower it"
            )
        self.trend = trend
        data = self._scaled, _basis(self._scaled, trend), (self.values - self._mean) / self._size
        self._fit = Fit(*data, *likeliest(*data, noisy))

    def add(self, site: ArrayLike, value: float) -> None:
        """Take in one more sample, with theta as it is."""
        self.sites, self.values = _checked(
            np.vstack([self.sites, site]), np.append(self.values, value)
        )
        self._scaled, values = (
            self._standardised(self.sites),
            (self.values - self._mean) / self._size,
        )
        self._fit = Fit(
            self._scaled,
            _basis(self._scaled, self.trend),
            values,
            self._fit.theta,
            self._fit.nugget,
        )

    def __call__(self, points: ArrayLike) -> Any:
        z, fit = self._standardised(points), self._fit
        scaled = (
            _basis(z, self.trend) @ fit.beta + correlation(z, self._scaled, fit.theta) @ fit.gamma
        )
        return self._like(points, self._mean + self._size * scaled)

    def variance(self, points: ArrayLike) -> Any:
        """The mean squared error that the model expects of itself."""
        z, fit = self._standardised(points), self._fit
        near = solve_triangular(fit.root, correlation(self._scaled, z, fit.theta), lower=True)
        trend = fit.trend_basis.T @ near - solve_triangular(
            fit.trend_root, _basis(z, self.trend).T, trans="T"
        )
        share = np.maximum(1 + (trend**2).sum(axis=0) - (near**2).sum(axis=0), 0)
        return self._like(points, self._size**2 * fit.variance * share)

    def gradient(self, point: ArrayLike) -> Array:
        (z,), (_, linear, quadratic) = self._standardised(point), self._polynomial()
        weights, w = self._terms(z)
        return self._size * (linear + quadratic @ z - 2 * weights @ w) / self._spread

    def hessian(self, point: ArrayLike) -> Array:
        (z,) = self._standardised(point)
        weights, w = self._terms(z)
        scaled = (
            self._polynomial()[2]
            + 4 * (w.T * weights) @ w
            - 2 * weights.sum() * np.diag(self._fit.theta)
        )
        return self._size * scaled / np.outer(self._spread, self._spread)

    def cross_validate(self, folds: int | None = None) -> Validation:
        """Leave out each sample in turn, or each of `folds` groups (sample i is in group i mod folds). Theta stays."""
        count, fit = len(self.values), self._fit
        folds = count if folds is None else folds
        if not 2 <= folds <= count or count - -(-count // folds) < len(fit.beta):
            raise InputError(
                f"cannot validate {count} samples in {folds} folds: take more samples, or other folds"
            )
        precision, errors, variances = fit.precision(), np.zeros(count), np.zeros(count)
        for group in (slice(first, None, folds) for first in range(folds)):
            covariance = np.linalg.pinv(precision[group, group], 0, hermitian=True)
            errors[group], variances[group] = (
                covariance @ fit.gamma[group],
                fit.variance * abs(np.diag(covariance)),
            )
        standardised = errors / np.sqrt(np.maximum(variances, 1e-24))
        return Validation(self._size * errors, standardised, float(np.sqrt(np.mean(errors**2))))

    def expression(self, point: Any) -> Any:
        """The prediction at a column of CasADi symbols."""
        z, (constant, linear, quadratic) = (point - self._centre) / self._spread, self._polynomial()
        distances = (ca.repmat(z.T, len(self.values)) - self._scaled) ** 2 @ ca.DM(self._fit.theta)
        trend = constant + ca.dot(z, linear + ca.DM(quadratic / 2) @ z)
        return self._mean + self._size * (
            trend + ca.dot(ca.DM(self._fit.gamma), ca.exp(-distances))
        )

    def _standardised(self, points: ArrayLike) -> Array:
        array, inputs = np.asarray(points, dtype=float), len(self._centre)
        if array.shape[-1:] != (inputs,) and (inputs > 1 or array.ndim > 1):
            raise InputError(
                f"mismatched shapes: a point needs {inputs} entries, but these have shape {array.shape}"
            )
        return (array.reshape(-1, inputs) - self._centre) / self._spread

    def _like(self, points: ArrayLike, answers: Array) -> Any:
        return float(answers[0]) if np.ndim(points) < 2 and len(answers) == 1 else answers

    def _determines(self, degree: int) -> bool:
        return bool(np.linalg.cond(_basis(self._scaled, degree)) < 1e8)

    def _terms(self, z: Array) -> tuple[Array, Array]:
        """gamma_i r_i and w_i = theta (z - z_i)."""
        fit = self._fit
        return fit.gamma * correlation(z[None], self._scaled, fit.theta)[0], fit.theta * (
            z - self._scaled
        )

    def _polynomial(self) -> tuple[float, Array, Array]:
        """The trend as a + b'z + z'Cz / 2."""
        inputs = len(self._centre)
        beta, upper = np.zeros(comb(inputs + 2, 2)), np.zeros((inputs, inputs))
        beta[: len(self._fit.beta)] = self._fit.beta
        upper[np.triu_indices(inputs)] = beta[inputs + 1 :]
        return beta[0], beta[1 : inputs + 1], upper + upper.T


def _basis(z: Array, degree: int) -> Array:
    first, second = np.triu_indices(z.shape[1])
    return np.hstack([np.ones((len(z), 1)), z, z[:, first] * z[:, second]][: degree + 1])


def repeats(sites: Array) -> list[tuple[int, int]]:
    """The pairs of rows (earlier, later) that are the same site."""
    from scipy.spatial import KDTree

    return sorted(KDTree(sites / np.maximum(np.ptp(sites, axis=0), 1e-300)).query_pairs(1e-10))


def _checked(sites: ArrayLike, values: ArrayLike) -> tuple[Array, Array]:
    x, y = np.array(sites, dtype=float), np.array(values, dtype=float)
    x = x[:, None] if x.ndim == 1 else x
    if x.ndim != 2 or y.shape != (len(x),):
        raise InputError(
            f"mismatched shapes: sites {x.shape} and values {y.shape}; give one value for each row"
        )
    if not 2 <= len(x) <= MOST_SAMPLES:
        raise InputError(f"Kriging takes 2 to {MOST_SAMPLES} samples, not {len(x)}")
    if (failed := ~np.isfinite(np.column_stack([x, y])).all(axis=1)).any():
        raise InputError(
            f"failed samples: row {failed.argmax()} is not finite ({failed.sum()} in all); leave them out"
        )
    if (constant := np.ptp(x, axis=0) == 0).any():
        raise InputError(f"column {constant.argmax()} of the sites never varies: leave it out")
    if pairs := repeats(x):
        raise InputError(
            "duplicate samples: rows {} and {} are the same site; keep one".format(*pairs[0])
        )
    return x, y
