"""The local model on which self-optimizing variables are designed."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from rtoloop.hierarchy.errors import InputError, require_known
from rtoloop.hierarchy.named import Array, Names, locate


@dataclass(frozen=True, eq=False)
class SocProblem:
    """y = Gy u + Gyd d around the minimum of a cost J.

    Wd and Wn are the sizes of disturbances and measurement errors, as vectors or diagonal matrices.
    `measurements` names the rows of Gy; by default they are y1, y2 and so on.
    """

    Gy: Array
    Gyd: Array
    Juu: Array
    Jud: Array
    Wd: Array
    Wn: Array
    measurements: Names = ()

    def __post_init__(self) -> None:
        Gy, Gyd = _gain("Gy", self.Gy), _gain("Gyd", self.Gyd)
        (ny, nu), nd = Gy.shape, Gyd.shape[1]
        vars(self).update(
            Gy=Gy,
            Gyd=shaped("Gyd", Gyd, (ny, nd), "a row for each row of Gy"),
            Juu=_symmetric(
                shaped("Juu", self.Juu, (nu, nu), "a row and a column for each column of Gy")
            ),
            Jud=shaped(
                "Jud",
                self.Jud,
                (nu, nd),
                "a row for each column of Gy, a column for each column of Gyd",
            ),
            Wd=_weights("Wd", self.Wd, nd, "column of Gyd"),
            Wn=_weights("Wn", self.Wn, ny, "row of Gy"),
            measurements=tuple(self.measurements) or tuple(f"y{i + 1}" for i in range(ny)),
        )
        if len(self.measurements) != ny:
            raise InputError(
                f"mismatched shapes: {len(self.measurements)} measurement names for the {ny} rows of Gy"
            )
        if len(set(self.measurements)) < ny:
            twice = max(self.measurements, key=self.measurements.count)
            raise InputError(f"the measurement {twice!r} is listed twice: name each once")
        if not self.Wn.all():
            exact = self.measurements[self.Wn.argmin()]
            raise InputError(
                f"Wn is zero for {exact}: give each measurement an error, however small"
            )

    @cached_property
    def curvature_root(self) -> Array:
        """Juu^(1/2)."""
        curvatures, directions = np.linalg.eigh(self.Juu)
        if curvatures.min(initial=1.0) <= 0:
            raise InputError(
                f"Juu is not positive definite (eigenvalue {curvatures[0]:.3g}), so this is no minimum: "
                "give the Hessian of a cost, not of a profit, at an optimum with its active limits held"
            )
        return (directions * np.sqrt(curvatures)) @ directions.T

    @cached_property
    def optimal_sensitivity(self) -> Array:
        """F = Gyd - Gy Juu^-1 Jud."""
        root = self.curvature_root
        return self.Gyd - self.Gy @ np.linalg.solve(root, np.linalg.solve(root, self.Jud))

    @cached_property
    def whitened(self) -> tuple[Array, Array]:
        """Wn^-1 Gy Juu^(-1/2) and Wn^-1 F Wd: all that the losses depend on."""
        gain = np.linalg.solve(self.curvature_root, self.Gy.T).T
        return gain / self.Wn[:, None], self.optimal_sensitivity * self.Wd / self.Wn[:, None]

    def rows(self, measurements: Iterable[str]) -> Array:
        """Where these measurements stand."""
        require_known("measurement", names := tuple(measurements), self.measurements)
        return locate(self.measurements, names)

    def subset(self, measurements: Iterable[str]) -> SocProblem:
        """The same problem with these measurements alone, in this order."""
        rows = self.rows(names := tuple(measurements))
        return replace(
            self, Gy=self.Gy[rows], Gyd=self.Gyd[rows], Wn=self.Wn[rows], measurements=names
        )

    def require_enough(self, count: int) -> None:
        if count < (inputs := self.Gy.shape[1]):
            raise InputError(
                f"too few measurements: {count} for {inputs} free inputs; use at least {inputs}"
            )


def numbers(name: str, values: ArrayLike) -> Array:
    """Finite real numbers, or an error that names the matrix."""
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError(f"the rows of {name} differ in length") from None
    if array.dtype.kind not in "iuf" or not np.isfinite(array).all():
        raise InputError(
            f"{name} must hold finite real numbers only: look for NaN, infinity or text in it"
        )
    return array.astype(float)


def _gain(name: str, values: ArrayLike) -> Array:
    if (array := numbers(name, values)).ndim > 2:
        raise InputError(f"mismatched shapes: {name} has shape {array.shape}, but must be a matrix")
    return array if array.ndim == 2 else array.reshape(-1, 1)


def shaped(name: str, values: ArrayLike, shape: tuple[int, int], rule: str) -> Array:
    array = numbers(name, values)
    if array.shape != shape and not (
        array.ndim < 2 and min(shape) < 2 and array.size == shape[0] * shape[1]
    ):
        raise InputError(
            f"mismatched shapes: {name} has shape {array.shape}, but needs {shape}: {rule}"
        )
    return array.reshape(shape)


def _symmetric(Juu: Array) -> Array:
    sizes = np.sqrt(abs(np.diag(Juu)))
    if (abs(Juu - Juu.T) > 0.01 * np.outer(sizes, sizes) + 1e-9 * abs(Juu).max(initial=0)).any():
        raise InputError("Juu is not symmetric, so it is no Hessian: check its entries")
    return (Juu + Juu.T) / 2


def _weights(name: str, values: ArrayLike, count: int, each: str) -> Array:
    array = numbers(name, values)
    if array.shape == (count, count):
        if np.count_nonzero(array) > np.count_nonzero(array := np.diag(array)):
            raise InputError(
                f"{name} has entries off its diagonal: give a vector or a diagonal matrix"
            )
    elif array.size != count or array.squeeze().ndim > 1:
        raise InputError(
            f"mismatched shapes: {name} has shape {array.shape}, but needs {count} entries, one a {each}"
        )
    if (array < 0).any():
        raise InputError(f"{name} has a negative entry: weights are magnitudes")
    return array.ravel()
