"""The poles of a large sparse A that a design needs: the slowest, the fastest, and any that grow.

Recycles divide the states into blocks, each of which has poles of its own. Those of a small block
are all found. A large one is searched a decade at a time, by Arnoldi's method on inv(s I - A),
which finds the poles that are extreme or stand apart. So it can miss a pair that grows slowly
among very many pairs that are barely damped.
"""

from typing import Any

import numpy as np
from scipy.linalg import orth
from scipy.sparse import csc_array
from scipy.sparse.csgraph import connected_components

from rtoloop.hierarchy.named import Array
from rtoloop.plants.analysis.large import is_large
from rtoloop.plants.analysis.large.matrices import (
    dominant_subspace,
    random_columns,
    resolvent,
    speed_bound,
)

_DECADES = 10
"""Of speed, below the fastest possible pole. The search in the last finds all slower poles too."""
_ARNOLDI_STEPS = 40
_ROUGH, _EXACT = 1e-2, 1e-8
"""The relative errors allowed in a pole's rate of decay, and in a pole that does not decay."""
_NO_NEW_DIRECTION = 1e-14
_SAME_POLE = 1e-6
"""As a share of their size. Nearer poles are taken together, as a repeated one."""
_BESIDE = 1e-4
"""How far beside a pole its modes are sought, as a share of the way to the next."""


def outer_poles(A: Any) -> Array:
    """Some of the eigenvalues of A, which should be in scales."""
    A = csc_array(A, copy=True)
    A.eliminate_zeros()
    _, block_of = connected_components(A, connection="strong")
    sizes = np.bincount(block_of)
    poles = [A.diagonal()[sizes[block_of] == 1].astype(complex)]
    for number in np.flatnonzero(sizes > 1):
        states = np.flatnonzero(block_of == number)
        block = A[:, states][states]
        poles.append(
            _search(block) if is_large(len(states)) else np.linalg.eigvals(block.toarray())
        )
    return np.concatenate(poles)


def _search(A: csc_array) -> Array:
    """Each shift answers for the poles of about its size, so that none is counted twice."""
    found, next_size, low = [], 0.0, 0.0
    for shift in speed_bound(A) * np.logspace(-_DECADES, 0, _DECADES + 1):
        high = np.sqrt(10) * shift
        if 2 * high < next_size:  # The last search saw nothing this slow.
            continue
        poles, errors = _ritz_values(A, shift)
        sizes = abs(poles)
        is_sure = errors < np.maximum(-_ROUGH * poles.real, _EXACT * np.maximum(sizes, shift))
        is_own = (low <= sizes) & (sizes < high)
        found.append(poles[is_sure & is_own])
        next_size, low = sizes[sizes >= high].min(initial=np.inf), high
    return np.concatenate(found)


def _ritz_values(A: csc_array, shift: float) -> tuple[Array, Array]:
    """Estimates of the poles near `shift`, and of their errors.

    Arnoldi's method gives  inv(shift I - A) Q = Q H + residual,  with orthonormal columns Q. An
    eigenvalue mu of H stands for the pole  shift - 1 / mu.
    """
    factors = resolvent(A, shift)
    steps = min(_ARNOLDI_STEPS, A.shape[0])
    Q, H = np.zeros((steps + 1, A.shape[0])), np.zeros((steps + 1, steps))
    start = random_columns(A.shape[0], 1)[:, 0]
    Q[0] = start / np.linalg.norm(start)
    for j in range(steps):
        q = factors.solve(Q[j])
        for _ in range(2):  # The second pass removes what rounding has left.
            along = Q[: j + 1] @ q
            q -= along @ Q[: j + 1]
            H[: j + 1, j] += along
        H[j + 1, j] = np.linalg.norm(q)
        if H[j + 1, j] <= _NO_NEW_DIRECTION * abs(H[:, j]).max():
            break
        Q[j + 1] = q / H[j + 1, j]
    mu, vectors = np.linalg.eig(H[: j + 1, : j + 1])
    return shift - 1 / mu, H[j + 1, j] * abs(vectors[-1] / mu**2)


def modes_of(A: csc_array, poles: Array, chosen: Array) -> Array:
    """Real orthonormal columns that span the modes of the `chosen` ones among A's known `poles`."""
    rounding = 10.0**-_DECADES * speed_bound(A)
    columns, left = [], poles[chosen]
    while len(left):
        pole = left[0]
        near = max(_SAME_POLE * abs(pole), rounding)
        is_same = abs(left - pole) <= near
        distances = abs(poles - pole)
        gap = distances[distances > near].min(initial=speed_bound(A))
        factors = resolvent(A, complex(pole + _BESIDE * gap))
        modes = dominant_subspace(factors.solve, A.shape[0], int(is_same.sum()))
        columns += [modes.real, modes.imag]
        left = left[~is_same]
    return orth(np.hstack(columns), rcond=0)[:, : np.count_nonzero(chosen)]
