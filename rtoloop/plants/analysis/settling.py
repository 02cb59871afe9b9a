"""Where linear dynamics come to rest, from one factorisation of A."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.sparse import csc_array, csr_array, diags_array, issparse
from scipy.sparse.linalg import splu

from rtoloop.hierarchy.errors import SolveError
from rtoloop.hierarchy.named import Array

FEW_STATES = 100
"""Up to here, dense algebra takes less time than the bookkeeping of sparse matrices."""


def steady_solver(A: Any, held: Array) -> Callable[[Array], Array]:
    """From derivatives r to the dx with  r + A dx = 0,  for one column r or several.

    The states at `held` (inventories) do not move, and their own rows are left open.
    """
    if len(held) and issparse(A):
        is_held = np.isin(np.arange(A.shape[0]), held).astype(float)
        moving = diags_array(1 - is_held)
        A = moving @ A @ moving + diags_array(is_held)
    elif len(held):
        A = A.copy()
        A[held], A[:, held] = 0, 0
        A[held, held] = 1
    try:
        solve = _inverse(A)
    except (np.linalg.LinAlgError, RuntimeError):
        raise SolveError(
            "the steady state is not unique here: either a flow is zero, or a level floats "
            "and must be marked with inventory=True"
        ) from None

    def settle(rates: Array) -> Array:
        dx = -solve(rates)
        dx[held] = 0
        return dx

    return settle


def sparse_if_large(matrix: Any) -> Any:
    """For products that are taken again and again. Its columns are the states."""
    if matrix.shape[1] <= FEW_STATES:
        return dense(matrix)
    return _sparse(matrix)


def dense(matrix: Any) -> Array:
    return matrix.toarray() if issparse(matrix) else matrix


def _inverse(A: Any) -> Callable[[Array], Array]:
    if A.shape[0] <= FEW_STATES:
        return np.linalg.inv(dense(A)).__matmul__
    return splu(csc_array(_sparse(A))).solve


def _sparse(matrix: Any) -> csr_array:
    """Several times faster than SciPy's own conversion."""
    if issparse(matrix):
        return csr_array(matrix)
    places = np.flatnonzero(matrix != 0)
    rows, columns = np.divmod(places, matrix.shape[1])
    row_starts = rows.searchsorted(np.arange(len(matrix) + 1))
    return csr_array((matrix[rows, columns], columns, row_starts), shape=matrix.shape)
