"""What holding c = H y costs, to second order (Halvorsen et al. 2003; Kariwala et al. 2008).

With the disturbances Wd d and the measurement errors Wn n, the loss is |M [d; n]|^2 / 2, where

    M = Juu^(1/2) (H Gy)^-1 H [F Wd, Wn]
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from rtoloop.hierarchy.errors import InputError
from rtoloop.layers.soc.combinations import normalised
from rtoloop.layers.soc.matrices import real_array
from rtoloop.layers.soc.problem import SocProblem


@dataclass(frozen=True)
class Loss:
    """In the cost's unit. They differ in how the nd disturbances d and ny errors n vary."""

    worst: float
    """sigma_max(M)^2 / 2: [d; n] lies anywhere in the unit ball."""
    average: float
    """|M|_F^2 / (6 (ny + nd)): over that ball. It depends on ny, so compare sets of one size."""
    uniform: float
    """|M|_F^2 / 6: each is uniform between -1 and 1."""
    gaussian: float
    """|M|_F^2 / 2: each is standard normal."""


def loss(problem: SocProblem, H: ArrayLike) -> Loss:
    """The loss of any H, which has a row for each free input and a column for each measurement."""
    H = np.atleast_2d(real_array("H", H))
    (ny, nu), nd = problem.Gy.shape, len(problem.Wd)
    problem.require_enough(ny)
    if H.shape != (nu, ny):
        raise InputError(
            f"mismatched shapes: H has shape {H.shape}, but needs {(nu, ny)}: "
            "a row for each free input, a column for each measurement"
        )
    H = normalised(problem, H)
    M = np.hstack([H @ problem.optimal_sensitivity * problem.Wd, H * problem.Wn])
    sigma_squared = np.linalg.svd(M, compute_uv=False) ** 2
    frobenius_squared = float(sigma_squared.sum())
    return Loss(
        worst=float(sigma_squared.max(initial=0)) / 2,
        average=frobenius_squared / (6 * max(ny + nd, 1)),
        uniform=frobenius_squared / 6,
        gaussian=frobenius_squared / 2,
    )
