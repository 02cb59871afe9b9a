"""Linear systems in the Jacobian J of the collocation defects by z.

J is block lower bidiagonal. With h the length of element e, its points' equations are

    J[e] dz[e] + slopes[:, 0] mass dz_end[e-1] / h = right[e]
    J[e] = kron(slopes[:, 1:], mass) / h - diag(d rate / dz)

so each element has a sparse LU of its own, and a solve is one sweep along the horizon.
"""

from typing import Any

import casadi as ca
import numpy as np
from scipy.sparse import csc_array, eye_array, kron
from scipy.sparse.linalg import splu

from rtoloop.hierarchy.errors import SolveError
from rtoloop.hierarchy.named import Array
from rtoloop.layers.control.nmpc.mesh import Mesh

_LU_OPTIONS = {"permc_spec": "NATURAL", "diag_pivot_thresh": 0.1, "relax": 1, "panel_size": 1}
"""The order is fixed beforehand, so keep to it where pivoting allows. The blocks are too small
and sparse to gain from supernodes."""


class CollocationJacobian:
    def __init__(self, mesh: Mesh, mass: Any, pattern: ca.Sparsity) -> None:
        """`pattern` is that of d rate / dz at one point."""
        self._mesh = mesh
        self._mass = mass
        self._mass_transposed = mass.T
        self._size = size = mesh.degree * mass.shape[0]
        """The unknowns of one element."""
        self._factors: list[Any] = []

        # The entries of J[e]: first those of the mass term, then those of each point's rate.
        mass_term = kron(mesh.slopes[:, 1:], mass, "coo")
        rate_rows, rate_columns = pattern.get_triplet()
        offsets = np.arange(mesh.degree)[:, None] * mass.shape[0]
        rows = np.r_[mass_term.row, (offsets + np.array(rate_rows, dtype=int)).ravel()]
        columns = np.r_[mass_term.col, (offsets + np.array(rate_columns, dtype=int)).ravel()]

        self._new_position = _fill_reducing_order(rows, columns, size)
        self._old_position = np.argsort(self._new_position)

        # All elements share one reordered matrix. `slots` says where each entry goes in its data.
        column_major = self._new_position[columns] * size + self._new_position[rows]
        entries, slots = np.unique(column_major, return_inverse=True)
        new_columns, new_rows = np.divmod(entries, max(size, 1))
        self._matrix = csc_array((np.ones(len(entries)), (new_rows, new_columns)), (size, size))
        self._mass_term = np.bincount(slots[: mass_term.nnz], mass_term.data, len(entries))
        self._rate_slots = slots[mass_term.nnz :]

    def factorise(self, rate_by_z: Array) -> None:
        """`rate_by_z` holds the nonzeros of d rate / dz, point after point."""
        self._factors = []
        by_element = np.split(rate_by_z, self._mesh.elements)
        for length, nonzeros in zip(self._mesh.lengths, by_element, strict=True):
            self._matrix.data = self._mass_term / length
            self._matrix.data[self._rate_slots] -= nonzeros
            try:
                self._factors.append(splu(self._matrix, **_LU_OPTIONS))
            except RuntimeError:
                raise SolveError("the collocation equations are singular") from None

    def solve(self, right: Array) -> Array:
        """inv(J) `right`, which is indexed by point, equation and case."""
        mesh = self._mesh
        cases = right.shape[2]
        answer = right.reshape(mesh.elements, mesh.degree, *right.shape[1:]).copy()
        for e in range(mesh.elements):
            if e > 0:
                coupling = mesh.slopes[:, :1, None] / mesh.lengths[e]
                answer[e] -= coupling * (self._mass @ answer[e - 1, -1])
            self._solve_in_place(e, answer[e].reshape(self._size, cases), "N")
        return answer.reshape(right.shape)

    def solve_transposed(self, right: Array) -> Array:
        """inv(J') `right`, which is indexed by point and unknown. It sweeps backwards in time."""
        mesh = self._mesh
        answer = right.reshape(mesh.elements, mesh.degree, right.shape[1]).copy()
        for e in reversed(range(mesh.elements)):
            self._solve_in_place(e, answer[e].reshape(self._size), "T")
            if e > 0:
                coupled = self._mass_transposed @ (mesh.slopes[:, 0] @ answer[e])
                answer[e - 1, -1] -= coupled / mesh.lengths[e]
        return answer.reshape(right.shape)

    def _solve_in_place(self, element: int, right: Array, transpose: str) -> None:
        solution = self._factors[element].solve(right[self._old_position], transpose)
        right[:] = solution[self._new_position]


def _fill_reducing_order(rows: Array, columns: Array, size: int) -> Array:
    """Where SuperLU would put each column of a matrix with entries at `rows` and `columns`."""
    if not size:
        return np.zeros(0, dtype=int)
    pattern = csc_array((np.ones(len(rows)), (rows, columns)), (size, size))
    nonsingular = pattern + 2 * len(rows) * eye_array(size)
    return splu(csc_array(nonsingular)).perm_c.astype(int)
