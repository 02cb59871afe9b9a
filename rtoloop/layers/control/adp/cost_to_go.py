"""The cost-to-go between the points of a table (eqs. 85 to 91)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from rtoloop.hierarchy.named import Array
from rtoloop.layers.control.adp.table import Table

_BANDWIDTH = 0.03 * 6
"""The kernel's sigma is 3 % of a range of six standard deviations, in each dimension."""
_NEAR = np.exp(-1 / 2)
"""The density at one sigma from a lone point. So near to the data, there is never a penalty."""
_TOUCHING = 1e-12
"""Added to each distance, so that a point of the table gets its own value."""


@dataclass(frozen=True, eq=False)
class Stencil:
    """How the values at some states follow from those at the table's points."""

    rows: Array
    shares: Array
    """By state and neighbour, as `rows` is."""
    penalty: Array
    """By state, as a share of the ceiling."""

    @staticmethod
    def joined(parts: Sequence["Stencil"]) -> "Stencil":
        return Stencil(
            rows=np.concatenate([part.rows for part in parts]),
            shares=np.concatenate([part.shares for part in parts]),
            penalty=np.concatenate([part.penalty for part in parts]),
        )

    def values(self, R: Array, ceiling: float) -> Array:
        interpolated = (self.shares * R[self.rows]).sum(axis=-1)
        return np.minimum(interpolated + ceiling * self.penalty, ceiling)


class CostToGo:
    """J = trend' features^2 + R(z),  at the coordinates  z = features @ projection.

    With the distances d from z to the nearest points of the table, whose remainders are R:

        R(z) = sum(R / d) / sum(1 / d)  +  ceiling max(least / density - 1, 0)^2,   at most ceiling
        density = sum(exp(-d^2 / 2 sigma^2))

    `least` is the density at the loneliest point of the table, without that point. The thesis
    sums the density over all points. Where it is this low, the nearest ones make up most of it.
    """

    def __init__(self, table: Table) -> None:
        self.projection = table.projection
        self.ceiling = table.ceiling
        self.discount = table.discount
        self.trend_weights = table.trend
        self._features = table.features
        self.R = table.J - self.trend(table.features)
        self._points = points = table.features @ table.projection
        self._tree = KDTree(points)
        self._neighbours = min(table.options.neighbours, len(points) - 1)
        self._variance = _BANDWIDTH**2 * points.shape[1]
        to_others = self._nearest(points, self._neighbours + 1)[0][:, 1:]
        self._least = min(self._kernel(to_others).sum(axis=1).min(), _NEAR)

    @property
    def J(self) -> Array:
        """At the points of the table."""
        return self.R + self.trend(self._features)

    def trend(self, features: Array) -> Array:
        return features**2 @ self.trend_weights

    def set_trend(self, trend: Array) -> None:
        """The cost-to-go at the points of the table stays as it is."""
        J = self.J
        self.trend_weights = trend
        self.R = J - self.trend(self._features)

    def nearest(self, z: Array, count: int) -> Array:
        """The rows of the points nearest to one state."""
        return self._nearest(z[None], min(count, len(self._points)))[1][0]

    def covers(self, z: Array) -> bool:
        """Whether one state is so near to the data that it has no penalty."""
        return bool(self.stencil(z[None]).penalty[0] == 0)

    def stencil(self, z: Array) -> Stencil:
        """For the states along the last axis but one of z."""
        d, rows = self._nearest(z, self._neighbours)
        shares = 1 / d / (1 / d).sum(axis=-1, keepdims=True)
        return Stencil(rows, shares, self._shortfall(self._kernel(d).sum(axis=-1)) ** 2)

    def mean_and_slope(self, z: Array) -> tuple[float, Array]:
        """The mean of R over the rows of z, and its gradient by a shift of them all."""
        d, rows = self._nearest(z, self._neighbours)
        R = self.R[rows]
        total = (1 / d).sum(axis=1, keepdims=True)
        interpolated = (R / d).sum(axis=1, keepdims=True) / total
        kernel = self._kernel(d)
        density = kernel.sum(axis=1, keepdims=True)
        shortfall = self._shortfall(density)
        values = interpolated + self.ceiling * shortfall**2

        # Each neighbour adds a multiple of (z - its point) to the gradient.
        of_mean = (interpolated - R) / (total * d**3)
        of_penalty = 2 * shortfall * (shortfall + 1) * kernel / (density * self._variance)
        of_penalty *= shortfall < 1
        multiples = (of_mean + self.ceiling * of_penalty) * (values < self.ceiling)
        slope = np.einsum("sn,snf->f", multiples, z[:, None] - self._points[rows]) / len(z)
        return float(np.minimum(values, self.ceiling).mean()), slope

    def _nearest(self, z: Array, count: int) -> tuple[Array, Array]:
        d, rows = self._tree.query(z, count)
        shape = (*z.shape[:-1], count)
        return d.reshape(shape) + _TOUCHING, rows.reshape(shape)

    def _kernel(self, d: Array) -> Array:
        """Never quite zero, so that it can divide."""
        return np.exp(-(d**2) / (2 * self._variance)) + np.finfo(float).tiny ** 0.5

    def _shortfall(self, density: Array) -> Array:
        return np.clip(self._least / density - 1, 0, 1)
