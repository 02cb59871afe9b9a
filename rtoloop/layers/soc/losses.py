"""What holding c = H y constant costs, to second order (Halvorsen et al. 2003; Kariwala et al. 2008)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from rtoloop.hierarchy.errors import InputError
from rtoloop.layers.soc.combinations import normalised
from rtoloop.layers.soc.problem import SocProblem, numbers


@dataclass(frozen=True)
class Loss:
    """In the cost's unit, with M = Juu^(1/2) (H Gy)^-1 H [F Wd, Wn]. They differ in what is assumed to vary."""

    worst: float
    """sigma_max(M)^2 / 2: the scaled disturbances and errors lie anywhere in the unit ball."""
    average: float
    """|M|_F^2 / (6 (n + nd)): over that ball. It depends on n, so compare only sets of one size."""
    uniform: float
    """|M|_F^2 / 6: each is uniform within plus or minus its weight."""
    gaussian: float
    """|M|_F^2 / 2: each is normal, with its weight as standard deviation."""


def loss(problem: SocProblem, H: ArrayLike) -> Loss:
    """The loss of any H, which has a row for each free input and a column for each measurement."""
    H, (count, inputs) = np.atleast_2d(numbers("H", H)), problem.Gy.shape
    problem.require_enough(count)
    if H.shape != (inputs, count):
        raise InputError(
            f"mismatched shapes: H has shape {H.shape}, but needs {(inputs, count)}: "
            "a row for each free input, a column for each measurement"
        )
    H = normalised(problem, H)
    M = np.hstack([H @ problem.optimal_sensitivity * problem.Wd, H * problem.Wn])
    squares = np.linalg.svd(M, compute_uv=False) ** 2
    total = float(squares.sum())
    return Loss(
        float(squares.max(initial=0)) / 2, total / (6 * max(M.shape[1], 1)), total / 6, total / 2
    )
