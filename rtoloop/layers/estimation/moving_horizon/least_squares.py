"""The linear problem of one Gauss-Newton step."""

import numpy as np
from scipy.linalg import cho_factor, cho_solve, cholesky, solve_triangular
from scipy.optimize import nnls

from rtoloop.hierarchy.errors import SolveError
from rtoloop.hierarchy.named import Array

_GIVE = 1e-6
"""In scales. A bound acts as a reading with this little noise, so there is always a solution."""
_ROUNDING = 1e-10
"""Added to the diagonal, in proportion, since the same bound may stand in several rows."""


def bounded_least_squares(J: Array, r: Array, H: Array, margins: Array) -> tuple[Array, Array]:
    """w and the multipliers l for:  minimise (|w|^2 + |r - J w|^2) / 2  subject to  H w <= margins.

    There are fewer readings than unknowns, and far fewer bounds that bind, so it solves the dual.
    With S = I + J J', the answer without bounds is  w0 = J' inv(S) r,  with the covariance
    W = I - J' inv(S) J.  Then  w = w0 - W H' l,  where l >= 0 minimises

        l' H W H' l / 2 - l' (H w0 - margins)

    Bounds enter that problem as they are found to be passed.
    """
    try:
        S = cho_factor(np.eye(len(J)) + J @ J.T)
        w = w0 = J.T @ cho_solve(S, r)
        multipliers = np.zeros(len(H))
        entered = np.zeros(len(H), dtype=bool)
        while (passed := ~entered & (H @ w - margins > _GIVE)).any():
            entered |= passed
            rows = H[entered]
            response = rows.T - J.T @ cho_solve(S, J @ rows.T)
            multipliers[entered] = _multipliers(rows @ response, rows @ w0 - margins[entered])
            w = w0 - response @ multipliers[entered]
    except (ValueError, RuntimeError, np.linalg.LinAlgError):
        raise SolveError(
            "its problem is too badly conditioned: check the model's scales and noise levels"
        ) from None
    return w, multipliers


def _multipliers(M: Array, excess: Array) -> Array:
    """With M = U'U, the dual is  minimise |U l - inv(U') excess|  over l >= 0."""
    U = cholesky(M + np.diag(_ROUNDING * M.diagonal() + _GIVE**2))
    return nnls(U, solve_triangular(U, excess, trans="T"), maxiter=30 * len(M))[0]
