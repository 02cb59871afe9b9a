"""The local model on which self-optimizing variables are designed."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rtoloop.hierarchy.errors import InputError
from rtoloop.hierarchy.named import Array


@dataclass(frozen=True, eq=False)
class SocProblem:
    """y = Gy u + Gyd d around the optimum of a cost J. Wd and Wn are the sizes of disturbances and errors."""

    Gy: Array
    Gyd: Array
    Juu: Array
    Jud: Array
    Wd: Array
    Wn: Array

    @cached_property
    def curvature_root(self) -> Array:
        """Juu^(1/2)."""
        curvatures, directions = np.linalg.eigh(self.Juu)
        if curvatures.min(initial=1.0) <= 0:
            raise InputError(f"Juu is not positive definite (eigenvalue {curvatures[0]:.3g}): this is no minimum")
        return (directions * np.sqrt(curvatures)) @ directions.T

    @cached_property
    def optimal_sensitivity(self) -> Array:
        """F = Gyd - Gy Juu^-1 Jud."""
        return self.Gyd - self.Gy @ np.linalg.solve(self.Juu, self.Jud)
