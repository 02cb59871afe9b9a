"""The quadratic program with l1-soft limits that the MPCs solve, and its three back ends."""

import math
import signal
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from scipy.linalg import block_diag
from scipy.sparse import csc_matrix, identity

from rtoloop.hierarchy.errors import SolveError
from rtoloop.hierarchy.named import Array

Solver = Literal["daqp", "osqp", "cvxpy"]
SLACK_CURVATURE = 0.1
"""Relative to a slack's price. It keeps the problem strictly convex; the penalty stays exact."""
_INFINITY = 1e30
"""What DAQP and OSQP take for no bound."""
_ROUNDING = 1e-9

_CONFLICT = "its hard bounds conflict: check the inputs' limits, `zones` and `max_move`"
_ILL_CONDITIONED = (
    "it is too badly conditioned to solve: check the variables' scales, and bring the weights "
    "closer together"
)


@dataclass(frozen=True)
class SoftProgram:
    """Minimise    x' P x / 2 + q' x + prices' (s + SLACK_CURVATURE s^2 / 2)

    subject to  lower <= (x, hard x) <= upper,    soft x <= margins + s,    s >= 0.

    Rows of `soft` with the same entry in `groups` share one slack s. The matrices are fixed; q,
    lower, upper and margins are given at each solve.
    """

    P: Array
    hard: Array
    soft: Array
    groups: Array
    prices: Array


class QpSolver(ABC):
    """A back end sees the standard form, with z = (x, s):

    minimise  z' H z / 2 + c' z    subject to  lower <= (z, rows z) <= upper
    """

    def __init__(self, program: SoftProgram) -> None:
        self.program = program
        self.multipliers = np.zeros(len(program.soft))
        """Of the soft rows, at the last solve. Only DAQP sets them."""
        self._size, slacks = len(program.P), len(program.prices)
        self._H = block_diag(
            (program.P + program.P.T) / 2, np.diag(SLACK_CURVATURE * program.prices)
        )
        self._c = np.r_[np.zeros(self._size), program.prices]
        self._rows = np.block(
            [
                [program.hard, np.zeros((len(program.hard), slacks))],
                [program.soft, -np.eye(slacks)[program.groups]],
            ]
        )
        unknowns = self._size + slacks
        first_soft = unknowns + len(program.hard)
        self._hard = np.r_[: self._size, unknowns:first_soft]
        self._soft = slice(first_soft, None)
        self._lower = np.full(unknowns + len(self._rows), -_INFINITY)
        self._lower[self._size : unknowns] = 0
        self._upper = np.full(unknowns + len(self._rows), _INFINITY)
        self._workspace: Any = None

    def solve(self, q: Array, lower: Array, upper: Array, margins: Array) -> Array:
        if not math.isfinite(q.dot(q) + margins.dot(margins)):
            raise SolveError(
                "the controller's data are not finite: look at the estimate and the setpoints"
            )
        self._c[: self._size] = q
        self._upper[self._soft] = margins
        self._upper[self._hard] = np.minimum(upper, _INFINITY)
        self._lower[self._hard] = np.maximum(np.minimum(lower, upper), -_INFINITY)
        try:
            if np.count_nonzero(lower > upper + _ROUNDING):
                raise SolveError(_CONFLICT)
            z = self._solve()
            if not math.isfinite(z.dot(z)):
                raise SolveError(_ILL_CONDITIONED)
        except SolveError as error:
            self._workspace = None  # A failed solve must not become the next one's warm start.
            raise SolveError(f"the controller's QP failed, for {error}") from None
        return np.array(z[: self._size])

    @abstractmethod
    def _solve(self) -> Array:
        """z, or at least its head x. Raises `SolveError` with the reason in plain words."""


class _Daqp(QpSolver):
    """A dual active-set method, which starts from the last active set."""

    _INFEASIBLE = -1

    def _solve(self) -> Array:
        if self._workspace is not None:
            status = self._workspace.update(f=self._c, bupper=self._upper, blower=self._lower)
            z, status = self._solved(status)
            if status > 0:
                return z
        z, status = self._solved(self._set_up())
        if status > 0:
            return z
        raise SolveError(_CONFLICT if status == self._INFEASIBLE else _ILL_CONDITIONED)

    def _set_up(self) -> int:
        import daqp

        self._workspace = daqp.Model()
        self._workspace.settings = {"primal_tol": 1e-8}
        return self._workspace.setup(self._H, self._c, self._rows, self._upper, self._lower)[0]

    def _solved(self, status: int) -> tuple[Any, int]:
        """The solution, and a status that is positive if there is one."""
        if status < 0:
            return None, status
        z, _, status, info = self._workspace.solve()
        if status > 0:
            self.multipliers = info["lam"][self._soft]
        return z, status


class _Osqp(QpSolver):
    """ADMM. It stalls on an ill-conditioned H, so it solves for v in  z = T v,  T' H T = I."""

    def __init__(self, program: SoftProgram) -> None:
        super().__init__(program)
        try:
            self._T = np.linalg.inv(np.linalg.cholesky(self._H)).T
        except np.linalg.LinAlgError:  # H is singular to rounding.
            curvatures, directions = np.linalg.eigh(self._H)
            self._T = directions / np.sqrt(np.maximum(curvatures, 1e-12 * curvatures[-1]))
        rows = np.vstack([self._T, self._rows @ self._T])
        self._row_sizes = np.maximum(np.linalg.norm(rows, axis=1), 1e-12)
        self._unit_rows = csc_matrix(rows / self._row_sizes[:, None])

    def _solve(self) -> Array:
        import osqp

        # OSQP ignores an update whose bounds cross, and solves the old problem again. It cuts
        # bounds to its own infinity first, so they must not cross beyond that either.
        lower = np.clip(self._lower / self._row_sizes, -_INFINITY, _INFINITY)
        upper = np.clip(self._upper / self._row_sizes, -_INFINITY, _INFINITY)
        q = self._c @ self._T
        if self._workspace is None:
            self._workspace = osqp.OSQP()
            self._workspace.setup(
                csc_matrix(identity(len(q))),
                q,
                self._unit_rows,
                lower,
                upper,
                verbose=False,
                eps_abs=1e-8,
                eps_rel=1e-11,
                max_iter=100_000,
                scaling=0,
                adaptive_rho_interval=50,  # By default it goes by the clock, and runs differ.
            )
        self._workspace.update(q=q, l=lower, u=upper)
        answer = self._workspace.solve(raise_error=False)
        if answer.info.status == "interrupted":
            signal.raise_signal(signal.SIGINT)  # OSQP took the Ctrl-C that was meant for the run.
            return self._solve()
        if not answer.info.status.startswith("solved"):
            raise SolveError(_CONFLICT if "primal inf" in answer.info.status else _ILL_CONDITIONED)
        return self._T @ answer.x


class _Cvxpy(QpSolver):
    """The problem as one would write it down. It is the slowest by far."""

    def _solve(self) -> Array:
        import cvxpy as cp

        program = self.program
        x = cp.Variable(self._size)
        cost = cp.quad_form(x, cp.psd_wrap(program.P)) / 2 + self._c[: self._size] @ x
        constraints = []
        if program.prices.size:
            # Slacks priced at 1e7 would be badly scaled unknowns, so these are price times slack.
            penalty = cp.Variable(len(program.prices), nonneg=True)
            slack = penalty / program.prices
            cost += cp.sum(penalty + SLACK_CURVATURE / 2 * cp.square(penalty) / program.prices)
            constraints.append(program.soft @ x <= self._upper[self._soft] + slack[program.groups])

        hard = np.vstack([np.eye(self._size), program.hard])
        lower, upper = self._lower[self._hard], self._upper[self._hard]
        if (has_lower := lower > -_INFINITY).any():
            constraints.append(hard[has_lower] @ x >= lower[has_lower])
        if (has_upper := upper < _INFINITY).any():
            constraints.append(hard[has_upper] @ x <= upper[has_upper])

        problem = cp.Problem(cp.Minimize(cost), constraints)
        try:
            problem.solve(cp.CLARABEL, tol_gap_abs=1e-11, tol_gap_rel=1e-11)
        except cp.SolverError:
            raise SolveError(_ILL_CONDITIONED) from None
        if problem.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
            raise SolveError(_CONFLICT if "infeasible" in problem.status else _ILL_CONDITIONED)
        return np.asarray(x.value)


_BACK_ENDS: dict[Solver, type[QpSolver]] = {"daqp": _Daqp, "osqp": _Osqp, "cvxpy": _Cvxpy}


def qp_solver(program: SoftProgram, solver: Solver) -> QpSolver:
    return _BACK_ENDS[solver](program)
