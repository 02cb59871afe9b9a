"""Newton's method on the optimality (KKT) conditions of a nonlinear program.

With the Lagrangian  L = cost + y'c,  where c holds the equalities and the active inequalities,
H the Hessian of L and J the Jacobian of c, each step solves

    [H + rho I      J'   ] [dx]     [dL/dx]
    [    J      -delta I ] [dy] = - [  c  ]

At a regular optimum rho = delta = 0. If the cost is flat in some direction, or if more limits bind
than there are free variables, the matrix is singular without them. They do not alter the right
side, so they bias nothing: what the conditions leave open just stays where it is.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import casadi as ca
import numpy as np
from scipy.sparse import csc_array

from rtoloop.hierarchy.named import Array
from rtoloop.plants.analysis.singular import NEGLIGIBLE_SLOPE, scattered, sparse_factors
from rtoloop.plants.modelling.kernel import Kernel

TOLERANCE = 1e-8
"""On steps, violations and multipliers, all of which are scaled."""
FLAT = 1e-9
"""Less curvature than this is none."""

_RHO, _DELTA = 1e-6, 1e-10
_TINY = 1e-100
"""Stands for rho = delta = 0. If a matrix's very pattern is singular, BLAS prints complaints."""
_SHORT_STEP = 1e-3
"""After a step this short, the last factors serve for the rest."""
_LONGEST_STEP = 1e20
_MOST_STEPS = 14
_MOST_ACTIVE_SETS = 6
_ROUNDING = 1e-7
"""Of the inverse curvatures, as a share of the largest."""
_DOMAIN_MARGIN = 1e-6
_MOST_RESPONSE = 1e7
"""If a unit change in the constraints moves x by more, they may depend on each other."""


@dataclass(frozen=True)
class Program:
    """Minimise `cost` over x, with `equalities` = 0 and `inequalities` <= 0, given parameters p.

    All are scaled to order one.
    """

    x: Any
    p: Any
    cost: Any
    equalities: Any
    inequalities: Any
    domain: tuple[Array, Array]
    """Keeps the iterates where the equations are defined. It is not meant to bind."""
    free: Array
    """The positions in x of the variables that determine the others, through the equalities."""

    @property
    def dependent(self) -> Array:
        """The positions in x of the others."""
        return np.setdiff1d(np.arange(self.x.numel()), self.free)

    @property
    def column(self) -> ca.SX:
        """The cost, the equalities and the inequalities."""
        return ca.vertcat(self.cost, self.equalities, self.inequalities)

    def with_column(self, column: ca.SX) -> "Program":
        """With other expressions in the place of those."""
        ends = np.cumsum([0, 1, self.equalities.numel(), self.inequalities.numel()])
        cost, equalities, inequalities = ca.vertsplit(column, ends.tolist())
        return replace(self, cost=cost, equalities=equalities, inequalities=inequalities)


@dataclass(frozen=True)
class Solution:
    x: Array
    cost: float
    equality_multipliers: Array
    inequality_multipliers: Array
    active: Array
    """Which inequalities bind."""
    regular: bool = False
    """Whether x and the multipliers are known to be the only ones nearby."""


class _Stationary(NamedTuple):
    unknowns: Array
    """x, then the multipliers of the equalities and of the inequalities."""
    cost: float
    inequalities: Array
    regular: bool


class Kkt:
    """Takes a nearby solution to an exact one. Its methods return None where that fails."""

    def __init__(self, program: Program) -> None:
        self._program = program
        self._variables = program.x.numel()
        self._dependent = program.dependent
        self._first_inequality = self._variables + program.equalities.numel()
        c = ca.vertcat(program.equalities, program.inequalities)
        y = ca.SX.sym("y", c.numel())
        H, gradient = ca.hessian(program.cost + ca.dot(y, c), program.x)
        J = ca.jacobian(c, program.x)
        rho, delta = ca.SX.sym("rho"), ca.SX.sym("delta")
        matrix = ca.blockcat(H + rho * ca.SX.eye(H.size1()), J.T, J, -delta * ca.SX.eye(y.numel()))
        self._conditions = Kernel.of(
            [ca.vertcat(program.x, y), program.p, rho, delta],
            vectors=[program.cost, ca.vertcat(gradient, c)],
            matrices=[matrix],
        )

    def equality_slopes(self, p: Array, x: Array) -> Array:
        """The Jacobian of the equalities."""
        count = self._program.equalities.numel() + self._program.inequalities.numel()
        *_, matrix = self._conditions(np.r_[x, np.zeros(count)], p, 0, 0)
        slopes = matrix[self._variables : self._first_inequality, : self._variables]
        return np.nan_to_num(slopes.toarray())

    def solve(self, p: Array, near: Solution, singular: bool = False) -> Solution | None:
        """Change the active set one limit at a time, until all conditions hold.

        `singular` turns rho and delta on.
        """
        active = near.active.copy()
        for _ in range(_MOST_ACTIVE_SETS):
            start = np.r_[near.x, near.equality_multipliers, near.inequality_multipliers * active]
            found = self._newton(p, start, active, singular)
            if found is None:
                return None
            x, of_equalities, multipliers = np.split(
                found.unknowns, [self._variables, self._first_inequality]
            )
            excess = np.where(active, 0, found.inequalities)
            if excess.max(initial=0) > TOLERANCE:
                active[excess.argmax()] = True
            elif multipliers.min(initial=0) < -TOLERANCE:
                active[multipliers.argmin()] = False
            elif self._in_domain(x):
                if singular:  # A limit that only stopped a move along a flat cost does not bind.
                    active &= multipliers > 10 * TOLERANCE
                multipliers = np.maximum(multipliers, 0) * active
                return Solution(x, found.cost, of_equalities, multipliers, active, found.regular)
            else:
                return None
        return None

    def _in_domain(self, x: Array) -> bool:
        low, high = self._program.domain
        return bool((x >= low - _DOMAIN_MARGIN).all() and (x <= high + _DOMAIN_MARGIN).all())

    def _newton(
        self, p: Array, unknowns: Array, active: Array, singular: bool
    ) -> _Stationary | None:
        """With one active set."""
        n, first = self._variables, self._first_inequality
        kept = np.flatnonzero(np.r_[np.ones(first), active])
        rho, delta = (_RHO, _DELTA) if singular else (_TINY, _TINY)
        last_size = np.inf
        for _ in range(_MOST_STEPS):
            (cost,), residual, matrix = self._conditions(unknowns, p, rho, delta)
            if last_size > _SHORT_STEP:
                factors = sparse_factors(matrix[kept][:, kept])
            if factors is None:
                return None
            step = factors.solve(residual[kept])
            size = abs(step[:n]).max()
            if not size < min(2 * last_size, _LONGEST_STEP):
                return None
            unknowns[kept] -= step
            last_size = max(size, TOLERANCE)
            if size >= TOLERANCE:
                continue
            is_met = abs(residual[kept]).max() < TOLERANCE
            if is_met or (not singular and abs(step).max() < _LONGEST_STEP):
                is_minimum, is_regular = self._classify(factors)
                is_regular = is_regular and not singular and not self._is_loose(matrix)
                found = _Stationary(unknowns, cost, residual[first:], is_regular)
                return found if is_minimum else None
            # The active limits contradict each other. The one to release turns negative.
            if unknowns[first:].min(initial=0) < -TOLERANCE:
                return _Stationary(unknowns, cost, residual[first:], regular=False)
        return None

    def _is_loose(self, matrix: csc_array) -> bool:
        """Whether a dependent variable has dropped out of the equalities, as at a shutdown."""
        rows = matrix.indices
        in_equalities = (rows >= self._variables) & (rows < self._first_inequality)
        columns = np.repeat(np.arange(matrix.shape[1]), np.diff(matrix.indptr))
        slopes = np.bincount(columns, abs(matrix.data) * in_equalities, matrix.shape[1])
        return bool((slopes[self._dependent] < NEGLIGIBLE_SLOPE).any())

    def _classify(self, factors: Any) -> tuple[bool, bool]:
        """Whether the point is a minimum, and whether the matrix is well away from singular.

        In the inverse, the block of x is  Z inv(Z'HZ) Z',  with Z the null space of J.
        """
        n, free = self._variables, self._program.free
        probes = np.zeros((factors.shape[0], len(free) + 1))
        probes[free, np.arange(len(free))] = 1
        probes[n:, -1] = scattered(len(probes) - n)
        responses = factors.solve(probes)[:n]
        if not np.isfinite(responses).all():
            return False, False
        inverse_curvatures = np.linalg.eigvalsh(responses[free, :-1])
        least, most = inverse_curvatures[0], inverse_curvatures[-1]
        is_minimum = least > -_ROUNDING * max(most, 1)
        is_regular = most < 1 / FLAT and abs(responses[:, -1]).max() < _MOST_RESPONSE
        return bool(is_minimum), bool(is_regular)
