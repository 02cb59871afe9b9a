"""The quadratic program with l1-soft limits that the MPCs solve, and its three back ends."""

import math
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from scipy.linalg import block_diag
from scipy.sparse import csc_matrix, triu

from rtoloop.hierarchy.errors import SolveError
from rtoloop.hierarchy.named import Array

Solver = Literal["daqp", "osqp", "cvxpy"]
SLACK_CURVATURE = 0.1
"""Relative to a slack's price. It keeps the problem strictly convex; the penalty stays exact."""


@dataclass(frozen=True)
class SoftProgram:
    """Minimise x'Px/2 + q'x + prices's, subject to lower <= (x, hard x) <= upper and soft x <= room + s.

    Rows of `soft` with the same entry in `groups` share one slack s >= 0. The matrices are fixed; q, lower,
    upper and room are given at each solve.
    """

    P: Array
    hard: Array
    soft: Array
    groups: Array
    prices: Array


class QpSolver:
    """Subclasses see the problem in standard form, with the slacks after x and the bounds before the rows."""

    def __init__(self, program: SoftProgram) -> None:
        self.program = program
        self._size, slacks = len(program.P), len(program.prices)
        self._hessian = block_diag(
            (program.P + program.P.T) / 2, np.diag(SLACK_CURVATURE * program.prices)
        )
        self._rows = np.block(
            [
                [program.hard, np.zeros((len(program.hard), slacks))],
                [program.soft, -np.eye(slacks)[program.groups]],
            ]
        )
        total, hard_end = self._size + slacks, self._size + slacks + len(program.hard)
        self._cost = np.r_[np.zeros(self._size), program.prices]
        self._lower, self._upper = (np.full(total + len(self._rows), end) for end in (-1e30, 1e30))
        self._lower[self._size : total] = 0
        self._bounded, self._soft = np.r_[: self._size, total:hard_end], slice(hard_end, None)
        self._workspace: Any = None
        self.multipliers = np.zeros(len(program.soft))
        """Of the soft rows, at the last solve. Only DAQP sets them."""

    def solve(self, q: Array, lower: Array, upper: Array, room: Array) -> Array:
        if not math.isfinite(q.dot(q) + room.dot(room)):
            raise SolveError(
                "the controller's data are not finite: look at the estimate and the setpoints"
            )
        self._cost[: self._size], self._upper[self._soft] = q, room
        self._lower[self._bounded], self._upper[self._bounded] = (
            np.maximum(lower, -1e30),
            np.minimum(upper, 1e30),
        )
        x, problem = self._solve()
        if problem or not math.isfinite(x.dot(x)):
            self._workspace = None  # A failed solve must not become the next one's warm start.
            raise SolveError(
                f"the controller's QP failed ({problem or 'not finite'}): check its limits and weights"
            )
        return np.array(x[: self._size])

    def _solve(self) -> tuple[Any, str]:
        """The solution, and what went wrong, if anything."""
        raise NotImplementedError


class _Daqp(QpSolver):
    def _solve(self) -> tuple[Any, str]:
        import daqp

        for _ in range(1 if self._workspace is None else 2):
            if self._workspace is None:
                self._workspace = daqp.Model()
                self._workspace.settings = {"primal_tol": 1e-8}
                status = self._workspace.setup(
                    self._hessian, self._cost, self._rows, self._upper, self._lower
                )[0]
            else:
                status = self._workspace.update(
                    f=self._cost, bupper=self._upper, blower=self._lower
                )
            if status >= 0:
                x, _, status, info = self._workspace.solve()
                if status > 0:
                    self.multipliers = info["lam"][self._soft]
                    return x, ""
            self._workspace = None
        return None, "its hard bounds conflict" if status == -1 else f"DAQP's status is {status}"


class _Osqp(QpSolver):
    def _solve(self) -> tuple[Any, str]:
        import osqp

        if self._workspace is None:
            # Whitening makes the Hessian the identity. ADMM stalls on the raw, ill-conditioned one.
            self._whitening = np.linalg.inv(np.linalg.cholesky(self._hessian)).T
            rows = np.vstack([self._whitening, self._rows @ self._whitening])
            self._sizes = np.maximum(np.linalg.norm(rows, axis=1), 1e-12)
            self._workspace = osqp.OSQP()
            self._workspace.setup(
                triu(csc_matrix(np.eye(len(self._cost))), format="csc"),
                self._cost,
                csc_matrix(rows / self._sizes[:, None]),
                self._lower,
                self._upper,
                verbose=False,
                eps_abs=1e-8,
                eps_rel=1e-11,
                max_iter=100_000,
                scaling=0,
                adaptive_rho_interval=50,  # By iterations. By default it goes by the clock, and runs differ.
            )
        self._workspace.update(
            q=self._cost @ self._whitening, l=self._lower / self._sizes, u=self._upper / self._sizes
        )
        answer = self._workspace.solve(raise_error=False)
        if not answer.info.status.startswith("solved"):
            return None, f"OSQP: {answer.info.status}"
        return self._whitening @ answer.x, ""


class _Cvxpy(QpSolver):
    """The problem as one would write it down. It is the slowest by far."""

    def _solve(self) -> tuple[Any, str]:
        import cvxpy as cp

        program, lower, upper = self.program, self._lower[self._bounded], self._upper[self._bounded]
        x, penalty = cp.Variable(self._size), cp.Variable(len(program.prices), nonneg=True)
        cost = cp.quad_form(x, cp.psd_wrap(program.P)) / 2 + self._cost[: self._size] @ x
        limits = []
        if program.prices.size:
            slack = (
                penalty / program.prices
            )  # Slacks priced at 1e7 would make badly scaled unknowns.
            cost += cp.sum(penalty) + SLACK_CURVATURE / 2 * cp.sum(
                cp.square(penalty) / program.prices
            )
            limits.append(program.soft @ x <= self._upper[self._soft] + slack[program.groups])
        bounded = np.vstack([np.eye(self._size), program.hard])
        ends = ((-1, lower, lower > -1e29), (1, upper, upper < 1e29))
        limits += [
            sign * (bounded[rows] @ x - end[rows]) <= 0 for sign, end, rows in ends if rows.any()
        ]
        problem = cp.Problem(cp.Minimize(cost), limits)
        try:
            problem.solve(cp.CLARABEL, tol_gap_abs=1e-11, tol_gap_rel=1e-11)
        except cp.SolverError as error:
            return None, str(error)
        return x.value, "" if problem.status == cp.OPTIMAL else f"CVXPY: {problem.status}"


def qp_solver(program: SoftProgram, solver: Solver) -> QpSolver:
    return {"daqp": _Daqp, "osqp": _Osqp, "cvxpy": _Cvxpy}[solver](program)
