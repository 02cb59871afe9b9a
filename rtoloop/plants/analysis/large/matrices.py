"""Factors and null spaces of a large sparse matrix."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.sparse import block_array, csc_array, diags_array, eye_array
from scipy.sparse.linalg import splu

from rtoloop.hierarchy.errors import SolveError
from rtoloop.hierarchy.named import Array

_FIRST_TRIAL_VECTORS = 4
_INVERSE_ITERATIONS = 4


def random_columns(rows: int, columns: int, seed: int = 0) -> Array:
    """The same at every call, so that a design can be repeated."""
    return np.random.default_rng(seed).standard_normal((rows, columns))


def in_scales(A: Any, scale: Array) -> csc_array:
    """A for the states x / scale."""
    return csc_array(diags_array(1 / scale) @ A @ diags_array(scale))


def speed_bound(A: Any) -> float:
    """No pole is faster than this (Gershgorin)."""
    sizes = abs(A)
    return float(min(sizes.sum(axis=0).max(), sizes.sum(axis=1).max())) or 1.0


def resolvent(A: csc_array, shift: complex) -> Any:
    """SuperLU's factors of  shift I - A."""
    try:
        return splu(shift * eye_array(A.shape[0], format="csc") - A, relax=1, panel_size=1)
    except RuntimeError:
        raise SolveError(f"the linearised model has a pole at exactly {shift:.4g}") from None


def dominant_subspace(apply: Callable[[Array], Array], size: int, count: int) -> Array:
    """Orthonormal columns for the `count` directions that `apply` stretches by far the most."""
    basis = random_columns(size, count)
    for _ in range(_INVERSE_ITERATIONS):
        basis = np.linalg.qr(apply(basis))[0]
    return basis


def _augmented(M: Any, e: float) -> Any:
    """The factors of  [e I, M; M', -e I],  which is regular for any M."""
    above, below = (e * eye_array(size) for size in M.shape)
    return splu(block_array([[above, M], [M.T, -below]], format="csc"))


def damped_inverse(M: Any, negligible: float) -> Callable[[Array], Array]:
    """From b to the x that minimises  |M x - b|^2 + |negligible x|^2,  for a square M."""
    factors = _augmented(M, negligible)
    return lambda b: factors.solve(np.concatenate([b, np.zeros_like(b)]))[len(b) :]


def free_directions(M: Any, negligible: float) -> Array:
    """Orthonormal columns V with  M V = 0,  for a wide M with independent rows.

    The method is that of `null_spaces`.
    """
    rows, columns = M.shape
    factors = _augmented(M, negligible)

    def on_right(x: Array) -> Array:
        return factors.solve(np.pad(x, ((rows, 0), (0, 0))))[rows:]

    return dominant_subspace(on_right, columns, columns - rows)


def null_spaces(M: Any, negligible: float) -> tuple[Array, Array]:
    """Orthonormal columns U and V, with U'M and M V below `negligible`, for a square M.

    With e = `negligible`, the diagonal blocks in the inverse of  [e I, M; M', -e I]
    are  e inv(M M' + e^2 I)  and  -e inv(M'M + e^2 I),  which stretch the null spaces the most.
    """
    size = M.shape[0]
    factors = _augmented(M, negligible)

    def on_left(x: Array) -> Array:
        return factors.solve(np.vstack([x, np.zeros_like(x)]))[:size]

    def on_right(x: Array) -> Array:
        return factors.solve(np.vstack([np.zeros_like(x), x]))[size:]

    trials = _FIRST_TRIAL_VECTORS
    while True:
        V = dominant_subspace(on_right, size, trials)
        _, sigma, directions = np.linalg.svd(M @ V, full_matrices=False)
        null = sigma <= negligible
        if not null.all() or trials == size:
            return dominant_subspace(on_left, size, int(null.sum())), V @ directions[null].T
        trials = min(4 * trials, size)
