"""The local model on which self-optimizing variables are designed."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rtoloop.hierarchy.errors import InputError, require_known
from rtoloop.hierarchy.named import Array, Names, locate
from rtoloop.layers.soc.matrices import matrix, shaped, symmetric, weights

_FLAT = 1e-14
"""A smaller eigenvalue of Juu, once that is scaled to a unit diagonal, is zero but for rounding."""
_INVOLVED = 0.1
"""An input takes part in a direction if it has this share of the greatest entry."""


@dataclass(frozen=True, eq=False)
class SocProblem:
    """Measurements y and a cost J around its minimum, for the inputs u and the disturbances d:

        y = Gy u + Gyd d        J = u' Juu u / 2 + u' Jud d + terms in d alone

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
        Gy, Gyd = matrix("Gy", self.Gy), matrix("Gyd", self.Gyd)
        (ny, nu), nd = Gy.shape, Gyd.shape[1]
        Gyd = shaped("Gyd", Gyd, (ny, nd), "a row for each row of Gy")
        Juu = shaped("Juu", self.Juu, (nu, nu), "a row and a column for each column of Gy")
        rule = "a row for each column of Gy, a column for each column of Gyd"
        vars(self).update(  # It is frozen only from here on.
            Gy=Gy,
            Gyd=Gyd,
            Juu=symmetric(Juu),
            Jud=shaped("Jud", self.Jud, (nu, nd), rule),
            Wd=weights("Wd", self.Wd, nd, "column of Gyd"),
            Wn=weights("Wn", self.Wn, ny, "row of Gy"),
            measurements=_names(tuple(self.measurements), ny),
        )
        if not self.Wn.all():
            exact = self.measurements[self.Wn.argmin()]
            raise InputError(
                f"Wn is zero for {exact}: give each measurement an error, however small"
            )

    def __repr__(self) -> str:
        inputs, disturbances = self.Jud.shape
        measured = ", ".join(self.measurements)
        return f"SocProblem({inputs} free input(s), {disturbances} disturbance(s), y = {measured})"

    @cached_property
    def curvature_root(self) -> Array:
        """Juu^(1/2)."""
        curvatures, directions = np.linalg.eigh(self.Juu)
        if curvatures.min(initial=1.0) <= 0 or _least_curvature(self.Juu)[0] < _FLAT:
            raise _no_minimum(self.Juu)
        return (directions * np.sqrt(curvatures)) @ directions.T

    @cached_property
    def optimal_sensitivity(self) -> Array:
        """F = Gyd - Gy Juu^-1 Jud: how the optimal y moves with d."""
        root = self.curvature_root
        return self.Gyd - self.Gy @ np.linalg.solve(root, np.linalg.solve(root, self.Jud))

    @cached_property
    def whitened(self) -> tuple[Array, Array]:
        """G = Wn^-1 Gy Juu^(-1/2) and S = Wn^-1 F Wd: all that the losses depend on."""
        G = np.linalg.solve(self.curvature_root, self.Gy.T).T / self.Wn[:, None]
        S = self.optimal_sensitivity * self.Wd / self.Wn[:, None]
        return G, S

    def rows(self, measurements: Iterable[str]) -> Array:
        """Where these measurements stand."""
        names = tuple(measurements)
        require_known("measurement", names, self.measurements)
        return locate(self.measurements, names)

    def subset(self, measurements: Iterable[str]) -> SocProblem:
        """The same problem with these measurements alone, in this order."""
        names = tuple(measurements)
        rows = self.rows(names)
        return replace(
            self, Gy=self.Gy[rows], Gyd=self.Gyd[rows], Wn=self.Wn[rows], measurements=names
        )

    def require_enough(self, count: int) -> None:
        """Raise unless `count` measurements can hold every free input."""
        nu = self.Gy.shape[1]
        if count < nu:
            raise InputError(
                f"too few measurements: {count} for {nu} free inputs; use at least {nu}"
            )


def _names(given: Names, ny: int) -> Names:
    names = given or tuple(f"y{row + 1}" for row in range(ny))
    if len(names) != ny:
        raise InputError(
            f"mismatched shapes: {len(names)} measurement names for the {ny} rows of Gy"
        )
    if len(set(names)) < ny:
        twice = max(names, key=names.count)
        raise InputError(f"the measurement {twice!r} is listed twice: name each once")
    return names


def _least_curvature(Juu: Array) -> tuple[float, Array]:
    """With its direction. Juu is scaled to a unit diagonal, so that the inputs' units drop out."""
    if not Juu.size:
        return 1.0, np.zeros(0)
    diagonal = abs(np.diag(Juu))
    scale = np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
    curvatures, directions = np.linalg.eigh(Juu / np.outer(scale, scale))
    return float(curvatures[0]), directions[:, 0]


def _no_minimum(Juu: Array) -> InputError:
    curvature, direction = _least_curvature(Juu)
    involved = np.flatnonzero(abs(direction) > _INVOLVED * abs(direction).max()) + 1
    numbers = " and ".join(map(str, involved))
    inputs = f"input {numbers}" if len(involved) == 1 else f"a combination of inputs {numbers}"
    if curvature > -_FLAT:
        return InputError(
            f"Juu is not positive definite, since the cost is flat in {inputs} (counted from 1): "
            "hold such an input, by leaving it out of Gy, Juu and Jud"
        )
    return InputError(
        f"Juu is not positive definite, so this is no minimum: the cost curves down along {inputs} "
        "(counted from 1); give the Hessian of a cost, not of a profit, at an optimum with its "
        "active limits held"
    )
