"""Tensor-product B-splines through samples on a grid (Straus 2018, section 13.4.3).

    y(x) = sum over i, j, ... of  c[i, j, ...] b_i(x_1) b_j(x_2) ...

The coefficients c come from interpolating along each axis in turn. Beyond the grid, the outer
polynomials go on.
"""

from math import prod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rtoloop.hierarchy.errors import InputError
from rtoloop.hierarchy.named import Array
from rtoloop.plants.fitting.regressor import Regressor, Validation
from rtoloop.plants.modelling.interpolants import spline

_DEGREES = range(1, 6)


class Spline(Regressor):
    """Interpolates `values` at `sites` that fill a grid, in any order and with any spacing.

    An axis with too few levels for the `degree` gets the highest that they allow.
    """

    def __init__(self, sites: ArrayLike, values: ArrayLike, *, degree: int = 3) -> None:
        super().__init__(sites, values)
        if degree not in _DEGREES:
            raise InputError(f"a spline's degree must be a whole number from 1 to 5, not {degree}")
        self.degree = int(degree)
        self._levels, self._places = _grid_of(self.sites)
        self._table = np.zeros([len(levels) for levels in self._levels])
        self._table[self._places] = self.values

        self._knots: list[Array] = []
        self._degrees: list[int] = []
        self._coefficients = self._table
        for axis, levels in enumerate(self._levels):
            along = self._interpolant(levels, self._coefficients, axis)
            self._knots.append(along.t)
            self._degrees.append(along.k)
            self._coefficients = np.moveaxis(along.c, 0, axis)

    def expression(self, point: Any) -> Any:
        coefficients = self._coefficients.ravel(order="F")
        return spline(point, self._knots, np.array(self._degrees), coefficients, extrapolates=True)

    def cross_validate(self, folds: int | None = None) -> Validation:
        """Leave out each inner level of each axis in turn, since the rest must still be a grid.

        A sample's error is its largest. The gaps are twice as wide as the model's own, so the
        errors are too large: some ten times for a cubic. `folds` has no effect.
        """
        if max(self._table.shape) < 3:
            raise InputError("cannot validate a grid of two levels: sample a third")
        errors = np.zeros_like(self._table)
        for axis, levels in enumerate(self._levels):
            table, largest = np.moveaxis(self._table, axis, 0), np.moveaxis(errors, axis, 0)
            for i in range(1, len(levels) - 1):
                without = self._interpolant(np.delete(levels, i), np.delete(table, i, axis=0), 0)
                error = table[i] - without(levels[i])
                largest[i] = np.where(abs(error) > abs(largest[i]), error, largest[i])
        return self._validation(errors[self._places])

    def _interpolant(self, levels: Array, table: Array, axis: int) -> Any:
        from scipy.interpolate import make_interp_spline  # Slow to import.

        return make_interp_spline(levels, table, k=min(self.degree, len(levels) - 1), axis=axis)


def _grid_of(sites: Array) -> tuple[list[Array], tuple[Array, ...]]:
    """The levels of each axis, and each site's place among them."""
    axes = [np.unique(column, return_inverse=True) for column in sites.T]
    levels = [levels for levels, _ in axes]
    nodes = prod(len(each) for each in levels)
    distinct = len(np.unique(sites, axis=0))
    if distinct < len(sites):
        raise InputError("duplicate samples: a spline takes each site once")
    if distinct < nodes:
        shape = " x ".join(str(len(each)) for each in levels)
        raise InputError(
            f"a spline needs a full grid, but there are {distinct} samples for {shape} levels: "
            "sample every combination, with no failed run, or fit Kriging or a network"
        )
    return levels, tuple(places for _, places in axes)
