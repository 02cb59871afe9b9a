"""The collocation equations to first order, solved element by element, and what is left: a model in the inputs."""

from dataclasses import dataclass

import casadi as ca
import numpy as np
from scipy.sparse import csc_array, eye_array, kron
from scipy.sparse.linalg import splu

from rtoloop.hierarchy.errors import SolveError
from rtoloop.hierarchy.named import Array
from rtoloop.layers.control.nmpc.transcription import Plan, Situation, Transcription, moves


class Elements:
    """The Jacobian of the defects by z. It is block bidiagonal, so each element has a sparse LU of its own."""

    def __init__(self, problem: Transcription, pattern: ca.Sparsity) -> None:
        """`pattern` is that of one point's rate by z."""
        mesh, size = problem.mesh, problem.size
        self._mesh, self._mass, self._size = mesh, problem.coordinates.mass, mesh.degree * size
        self._transposed = self._mass.T
        inertia = kron(mesh.slopes[:, 1:], self._mass, "coo")
        rows, columns = (
            np.r_[
                own, (np.arange(mesh.degree)[:, None] * size + np.array(theirs, dtype=int)).ravel()
            ]
            for own, theirs in zip((inertia.row, inertia.col), pattern.get_triplet(), strict=True)
        )
        shape = self._size, self._size
        dominant = csc_array((np.ones(len(rows)), (rows, columns)), shape) + 2 * len(
            rows
        ) * eye_array(self._size)
        self._places = splu(csc_array(dominant)).perm_c if size else np.zeros(0, dtype=int)
        self._order = np.argsort(self._places)
        entries, slots = np.unique(
            self._places[columns].astype(int) * self._size + self._places[rows], return_inverse=True
        )
        column_of, row_of = np.divmod(entries, max(self._size, 1))
        self._matrix = csc_array((np.ones(len(entries)), (row_of, column_of)), shape)
        self._inertia = np.bincount(slots[: inertia.nnz], inertia.data, len(entries))
        self._slots = slots[inertia.nnz :]

    def factorise(self, jacobians: Array) -> None:
        """`jacobians` holds the nonzeros of the rate by z, point after point."""
        self._factors = []
        for length, nonzeros in zip(
            self._mesh.lengths, np.split(jacobians, len(self._mesh.lengths)), strict=True
        ):
            self._matrix.data = self._inertia / length
            self._matrix.data[self._slots] -= nonzeros
            try:
                self._factors.append(
                    splu(self._matrix, "NATURAL", diag_pivot_thresh=0.1, relax=1, panel_size=1)
                )
            except RuntimeError:
                raise SolveError("the collocation equations are singular") from None

    def solve(self, right: Array) -> Array:
        """`right` is indexed by point, equation and case."""
        mesh, answer = self._mesh, right.copy()
        for k, (factors, here) in enumerate(zip(self._factors, self._split(answer), strict=True)):
            if k:
                here -= (
                    mesh.slopes[:, :1, None]
                    / mesh.lengths[k]
                    * (self._mass @ answer[k * mesh.degree - 1])
                )
            flat = here.reshape(self._size, right.shape[2])
            flat[:] = factors.solve(flat[self._order])[self._places]
        return answer

    def solve_transposed(self, right: Array) -> Array:
        mesh, answer = self._mesh, right.copy()
        for k, here in reversed(list(enumerate(self._split(answer)))):
            flat = here.reshape(self._size)
            flat[:] = self._factors[k].solve(flat[self._order], "T")[self._places]
            if k:
                answer[k * mesh.degree - 1] -= (
                    self._transposed @ (mesh.slopes[:, 0] @ here) / mesh.lengths[k]
                )
        return answer

    def _split(self, by_point: Array) -> Array:
        return by_point.reshape(len(self._mesh.lengths), self._mesh.degree, *by_point.shape[1:])


@dataclass(frozen=True)
class Condensed:
    """Around a plan, for a step s of all its inputs. `response`, `approach` and `slope` multiply (1, s)."""

    response: Array
    """The step of z that keeps the equations, by point."""
    approach: Array
    """The change of the limits' excess, flattened."""
    slope: Array
    """The change of the cost."""
    curvature: Array
    """Of the Lagrangian, exact, with (1, s) on both sides."""
    costates: Array

    @property
    def gradient(self) -> Array:
        return self.slope[1:] + self.curvature[1:, 0]

    @property
    def hessian(self) -> Array:
        return self.curvature[1:, 1:]


class Condenser:
    def __init__(self, problem: Transcription) -> None:
        self._problem, full = problem, ca.vertcat(problem.w, problem.v)
        basis = ca.diagcat(problem.lift, ca.DM.eye(problem.inputs))
        jacobian = problem.test @ (ca.jacobian(problem.residual, full) @ basis)
        by_z, by_v = ca.horzsplit(jacobian, [0, problem.size, problem.size + problem.inputs])
        self._first = problem.everywhere(
            [
                ca.vertcat(ca.SX(0, 1), *by_z.nonzeros()),
                by_v.T,
                basis.T @ ca.gradient(problem.cost, full),
            ],
            [ca.jacobian(problem.limited, full) @ basis],
        )
        costates, multipliers = (
            ca.SX.sym("costates", problem.size),
            ca.SX.sym("multipliers", problem.limits),
        )
        lagrangian = (
            problem.cost + ca.dot(costates, problem.rate) + ca.dot(multipliers, problem.limited)
        )
        hessian = basis.T @ ca.hessian(lagrangian, full)[0] @ basis
        self._second = problem.everywhere([], [hessian], [costates, multipliers])
        self.elements = Elements(problem, by_z.sparsity())

        count = problem.blocks * problem.inputs
        self._selection = np.eye(count + 1)[1:].reshape(problem.blocks, problem.inputs, -1)[
            problem.mesh.blocks
        ]
        self.differences = np.eye(count) - np.eye(count, k=-problem.inputs)
        """The change of the moves, by s."""
        self._by_moves = 2 * self.differences.T * np.tile(problem.move_penalty, problem.blocks)

    def around(self, situation: Situation, plan: Plan, defects: Array) -> Condensed:
        problem, (points, size) = self._problem, plan.z.shape
        numbers = problem.numbers(situation, plan)
        by_z, by_v, gradient, limits = self._first(*numbers)
        self.elements.factorise(by_z)
        forcing = by_v.reshape(points, size, problem.inputs) @ self._selection
        forcing[:, :, 0] = -defects
        response = self.elements.solve(forcing)
        steps = np.concatenate([response, self._selection], axis=1).reshape(len(gradient), -1)

        pull = gradient + plan.multipliers.ravel() @ limits
        costates = self.elements.solve_transposed(pull.reshape(points, -1)[:, :size])
        (hessian,) = self._second(*numbers, costates.ravel(), plan.multipliers.ravel())
        curvature = steps.T @ (hessian @ steps)
        curvature[1:, 1:] += self._by_moves @ self.differences
        slope = gradient @ steps + np.r_[0, self._by_moves @ moves(situation, plan).ravel()]
        if not np.isfinite(curvature.sum() + slope.sum()):
            raise SolveError("the model's derivatives are not finite")
        return Condensed(response, limits @ steps, slope, curvature, costates)
