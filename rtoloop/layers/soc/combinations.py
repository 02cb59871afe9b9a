"""Ways to choose H in c = H y.

Each H is scaled so that H Gy = Juu^(1/2). An error e in c then costs |e|^2 / 2.
"""

from collections.abc import Callable
from typing import Literal

import numpy as np

from rtoloop.hierarchy.errors import InputError
from rtoloop.hierarchy.named import Array
from rtoloop.layers.soc.problem import SocProblem

Method = Literal["null-space", "extended-null-space", "exact-local"]
_DEPENDENT = 1e-11
"""Singular values below this share of the greatest are rounding, and are not inverted."""
_NULL = 1e-6
"""H F counts as zero below this share of the terms that cancel in it."""
_SINGULAR = 1e-13
"""H Gy is singular if it has a singular value below this share of the terms that make it up."""
_TINY = 1e-300


def extended_null_space(problem: SocProblem) -> Array:
    """H F = 0 with the least noise, or as near as too few measurements get (Alstad et al. 2009).

    H Gy = Juu^(1/2) and H F = 0 together say H G = J, whose least-squares solution is

        H = J pinv(Wn^-1 G) Wn^-1        G = [Gy, Gyd Wd]        J = [Juu^(1/2), Juu^(-1/2) Jud Wd]
    """
    problem.require_enough(len(problem.Gy))
    root, Wd, Wn = problem.curvature_root, problem.Wd, problem.Wn
    G = np.hstack([problem.Gy, problem.Gyd * Wd])
    J = np.hstack([root, np.linalg.solve(root, problem.Jud * Wd)])
    return normalised(problem, J @ np.linalg.pinv(G / Wn[:, None], _DEPENDENT) / Wn)


def null_space(problem: SocProblem) -> Array:
    """H F = 0 exactly, with F = Gyd - Gy Juu^-1 Jud, so that the optimal c does not depend on d.

    Of all such H, it is the one that amplifies the errors Wn least.
    """
    H = extended_null_space(problem)
    drift = abs(H @ (problem.optimal_sensitivity * problem.Wd)).max(initial=0)
    cancelling = (abs(H) @ abs(problem.Gyd * problem.Wd)).max(initial=_NULL)
    if drift > _NULL * cancelling:
        ny, nu = problem.Gy.shape
        raise InputError(
            f"too few independent measurements for the null-space method: {ny} for {nu} free "
            f"inputs and {len(problem.Wd)} disturbances; add measurements, or use the exact "
            "local method"
        )
    return H


def exact_local(problem: SocProblem) -> Array:
    """The H with the least worst-case and average loss (Alstad et al. 2009):

        H' = (Y Y')^-1 Gy        Y = [F Wd, Wn]

    Y Y' is never formed, since small errors Wn make it nearly singular. With the whitened G and S,
    Wn H' spans (I + S S')^-1 G. So does Q12 of the factorisation

        [S G]   [Q11 Q12]
        [I 0] = [Q21 Q22] R
    """
    G, S = problem.whitened
    (ny, nu), nd = G.shape, S.shape[1]
    problem.require_enough(ny)
    Q, _ = np.linalg.qr(np.block([[S, G], [np.eye(nd), np.zeros((nd, nu))]]))
    Q12 = Q[:ny, nd:]
    return normalised(problem, Q12.T / problem.Wn)


METHODS: dict[Method, Callable[[SocProblem], Array]] = {
    "exact-local": exact_local,
    "extended-null-space": extended_null_space,
    "null-space": null_space,
}


def normalised(problem: SocProblem, H: Array) -> Array:
    """Juu^(1/2) (H Gy)^-1 H: combinations that hold the same as H, and have H Gy = Juu^(1/2)."""
    G, _ = problem.whitened
    gain = G * problem.Wn[:, None]  # Gy Juu^(-1/2)
    row_sizes = np.maximum(np.linalg.norm(abs(H) @ abs(gain), axis=1, keepdims=True), _TINY)
    square = H @ gain / row_sizes
    if np.linalg.svd(square, compute_uv=False).min(initial=1.0) < _SINGULAR:
        raise InputError(
            "H Gy is singular: these measurements do not show every free input; add or change some"
        )
    return np.linalg.solve(square, H / row_sizes)
