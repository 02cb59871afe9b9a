"""Linear algebra where a model's equations leave some variables open.

That is so for an integrator, and wherever flows are zero: a tank without throughput is at a steady
state whatever it holds.
"""

from collections.abc import Callable
from typing import Any

import casadi as ca
import numpy as np
from scipy.sparse import csc_array
from scipy.sparse.linalg import splu

from rtoloop.hierarchy.named import Array
from rtoloop.plants.analysis.large import is_large
from rtoloop.plants.analysis.large.matrices import damped_inverse
from rtoloop.plants.modelling.kernel import Kernel
from rtoloop.plants.modelling.model import Model, per_model

NEGLIGIBLE_SLOPE = 1e-8
"""As a share of an equation's usual slope. Optima are found to about this accuracy."""
_NUDGE = 1e-3
"""In scales."""


def scattered(count: int) -> Array:
    """Numbers between -1 and 1 with no pattern that a model's equations could share."""
    return np.cos(np.arange(count))


@per_model
def usual_slopes(model: Model) -> csc_array:
    """d(residual)/dw times the scales of w, beside the guess in case that is singular."""
    scale, guess = model.scale.take(model.internals), model.guess
    nudged = guess.w + _NUDGE * scale * scattered(len(scale))
    kernel = Kernel.of(model.arguments, matrices=[ca.jacobian(model.residual, model.w)])
    (jacobian,) = kernel(nudged, guess.u, guess.theta)
    jacobian.data = np.nan_to_num(jacobian.data)
    return csc_array(jacobian * scale)


def with_unit_rows(matrix: Array) -> Array:
    """Each row over its largest entry. A row of zeros remains one."""
    sizes = abs(matrix).max(axis=1, keepdims=True, initial=0)
    return matrix / np.where(sizes > 0, sizes, 1)


def sparse_factors(matrix: csc_array) -> Any:
    """SuperLU's factors, or None if the matrix is singular or not finite."""
    if not np.isfinite(matrix.data).all():
        return None
    try:
        # Flowsheets are too sparse to gain from SuperLU's blocks of columns.
        return splu(csc_array(matrix), relax=1, panel_size=1)
    except RuntimeError:
        return None


class LeastChange:
    """Solves J x = b as far as it can be solved, with the least x in scales.

    J is the finite, and perhaps singular, Jacobian of the residuals at the positions `unknown`, by
    the entries of w at the same positions. What J leaves open does not move.
    """

    def __init__(self, model: Model, unknown: Array, jacobian: Any) -> None:
        self._scale = model.scale.take(model.internals)[unknown]
        self._jacobian = csc_array(jacobian)
        scaled = self._jacobian * self._scale
        usual = usual_slopes(model)[:, unknown][unknown]
        sizes = abs(usual).maximum(abs(scaled)).max(axis=1).toarray().ravel()
        self._sizes = np.where(sizes > 0, sizes, 1)
        self._inverse = _least_inverse(scaled / self._sizes[:, None])

    def __call__(self, b: Array) -> Array:
        """For one column b or several."""
        return (self._inverse((b.T / self._sizes).T).T * self._scale).T

    def unmet(self, b: Array) -> float:
        """The largest entry of b - J x, as a share of its equation's usual slope."""
        return float(abs((b - self._jacobian @ self(b)) / self._sizes).max())


def _least_inverse(M: Any) -> Callable[[Array], Array]:
    """The pseudo-inverse, without the singular values that are negligible."""
    if is_large(M.shape[0]):
        return damped_inverse(M, NEGLIGIBLE_SLOPE)
    U, sigma, Vt = np.linalg.svd(M.toarray())
    kept = sigma > NEGLIGIBLE_SLOPE
    return ((Vt[kept].T / sigma[kept]) @ U[:, kept].T).__matmul__
