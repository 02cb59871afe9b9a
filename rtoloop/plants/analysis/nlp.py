"""A parametric nonlinear program: Newton's method from a neighbour's solution, and IPOPT when that fails."""

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np
from scipy.sparse import csc_array
from scipy.sparse.linalg import splu

from rtoloop.hierarchy.errors import SolveError
from rtoloop.hierarchy.named import Array
from rtoloop.plants.modelling.kernel import Kernel

IPOPT_OPTIONS = {
    "print_time": False,
    "show_eval_warnings": False,
    "calc_lam_p": False,
    "ipopt": {
        "print_level": 0,
        "sb": "yes",
        "tol": 1e-9,
        "max_iter": 300,
        "mu_strategy": "adaptive",
    },
}
_TOLERANCE = 1e-8
_CLOSE = 1e-3
"""After a Newton step this short, the last factors serve for the rest."""


def run_ipopt(solver: ca.Function, **arguments: Any) -> dict[str, Array]:
    """The solver's results as vectors, if it succeeds."""
    answer = {key: value.full().ravel() for key, value in solver(**arguments).items()}
    status = solver.stats()["return_status"]
    if status == "NonIpopt_Exception_Thrown":  # CasADi swallows Ctrl-C while IPOPT runs.
        raise KeyboardInterrupt
    if not (solver.stats()["success"] and np.isfinite(answer["x"]).all()):
        raise SolveError(f"IPOPT stopped with {status.replace('_', ' ').lower()}")
    return answer


@dataclass(frozen=True)
class Solution:
    x: Array
    equality_multipliers: Array
    inequality_multipliers: Array
    active: Array
    """Which inequalities bind."""


class Nlp:
    """Minimise `cost` over x, subject to `equalities` = 0 and `inequalities` <= 0. Scale all to order one.

    `domain` keeps the iterates where the equations are defined; it is not meant to bind. The entries of x
    at `free` determine the others through the equalities.
    """

    def __init__(
        self,
        x: Any,
        p: Any,
        cost: Any,
        equalities: Any,
        inequalities: Any,
        domain: tuple[Array, Array],
        free: Array,
    ) -> None:
        self._problem = {"x": x, "p": p, "f": cost, "g": ca.vertcat(equalities, inequalities)}
        self._variables, self._equalities, self._inequalities = (
            x.numel(),
            equalities.numel(),
            inequalities.numel(),
        )
        self._domain, self._free = domain, free

    @cached_property
    def _ipopt(self) -> ca.Function:
        return ca.nlpsol("nlp", "ipopt", self._problem, IPOPT_OPTIONS)

    @cached_property
    def _kkt(self) -> Kernel:
        x, p, cost, constraints = self._problem.values()
        multipliers = ca.SX.sym("multipliers", constraints.numel())
        hessian, gradient = ca.hessian(cost + ca.dot(multipliers, constraints), x)
        jacobian = ca.jacobian(constraints, x)
        matrix = ca.blockcat(
            hessian, jacobian.T, jacobian, ca.SX(multipliers.numel(), multipliers.numel())
        )
        return Kernel.of(
            [ca.vertcat(x, multipliers), p], [ca.vertcat(gradient, constraints)], [matrix]
        )

    def solve(self, p: Array, guess: Array, near: Solution | None = None) -> Solution:
        """Start from `near` if given, and from `guess` otherwise or if that fails."""
        if near is not None and (solution := self._refine(p, near)):
            return solution
        lower = np.r_[np.zeros(self._equalities), np.full(self._inequalities, -np.inf)]
        bounds = {"lbx": self._domain[0], "ubx": self._domain[1], "lbg": lower, "ubg": 0}
        answer = None
        if near is not None:
            with suppress(SolveError):
                answer = run_ipopt(self._ipopt, x0=near.x, p=p, **bounds)
        answer = answer or run_ipopt(self._ipopt, x0=guess, p=p, **bounds)
        equalities, inequalities = np.split(answer["lam_g"], [self._equalities])
        active = (inequalities > -answer["g"][self._equalities :]) & (inequalities > _TOLERANCE)
        rough = Solution(answer["x"], equalities, inequalities * active, active)
        return self._refine(p, rough) or rough

    def _refine(self, p: Array, near: Solution) -> Solution | None:
        """Newton on the KKT conditions, changing the active set one limit at a time."""
        active, first = near.active.copy(), self._variables + self._equalities
        for _ in range(6):
            start = np.r_[near.x, near.equality_multipliers, near.inequality_multipliers * active]
            if (found := self._newton(p, start, active)) is None:
                return None
            point, residual = found
            excess, multipliers = np.where(active, 0, residual[first:]), point[first:]
            if excess.max(initial=0) > _TOLERANCE:
                active[excess.argmax()] = True
            elif multipliers.min(initial=0) < -_TOLERANCE:
                active[multipliers.argmin()] = False
            else:
                x, equalities, inequalities = np.split(point, [self._variables, first])
                inside = (x >= self._domain[0] - 1e-6).all() and (x <= self._domain[1] + 1e-6).all()
                return (
                    Solution(x, equalities, np.maximum(inequalities, 0), active) if inside else None
                )
        return None

    def _newton(self, p: Array, point: Array, active: Array) -> tuple[Array, Array] | None:
        kept = np.flatnonzero(np.r_[np.ones(self._variables + self._equalities), active])
        previous = np.inf
        for _ in range(14):
            residual, matrix = self._kkt(point, p)
            try:
                if previous > _CLOSE:
                    factors = splu(csc_array(matrix[kept][:, kept]))
            except RuntimeError:
                return None
            step = factors.solve(residual[kept])
            size = abs(step[: self._variables]).max()
            if not size < 2 * previous:
                return None
            point[kept] -= step
            if size < _TOLERANCE:
                # This block of the inverse is Z (Z'HZ)^-1 Z', so a negative eigenvalue means no minimum.
                probes = np.zeros((len(kept), len(self._free)))
                probes[self._free, np.arange(len(self._free))] = 1
                curvatures = np.linalg.eigvalsh(factors.solve(probes)[self._free])
                return (point, residual) if curvatures[0] > -1e-7 * max(curvatures[-1], 1) else None
            previous = size
        return None
