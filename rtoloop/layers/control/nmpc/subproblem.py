"""The QP that gives the SQP its step dv of the inputs:

minimise    gradient' dv + dv' hessian dv / 2 + the soft limits' penalty on s
subject to  G dv <= margins + s,  s >= 0
            the hard bounds on v + dv and on its moves,  and |dv| <= radius
"""

import numpy as np

from rtoloop.hierarchy.named import Array
from rtoloop.layers.control.nmpc.condensing import Condensed
from rtoloop.layers.control.nmpc.plan import Plan, ProblemData
from rtoloop.layers.predictive.convexity import convexified
from rtoloop.layers.predictive.qp import SoftProgram, qp_solver

_NEAR = 0.1
"""A limit that is more scales away than this is left out of the QP, until a solution breaks it."""
_AT_BOUND = 1e-7
"""In scales: a little above the QP solver's tolerance."""
_UNBROKEN = 0.999
"""A limit is met exactly while its multiplier is positive, and below this share of its price."""
_DEFINITE = 1e-8
"""The least eigenvalue of a Hessian with unit diagonal that is used as it is."""
_LEAST_CURVATURE = 1e-10
"""On the Hessian's diagonal, relative to the largest."""


class Subproblem:
    """The QP around one plan. `moves_by_dv` turns a step of the inputs into one of their moves."""

    def __init__(
        self,
        data: ProblemData,
        plan: Plan,
        condensed: Condensed,
        excess: Array,
        moves_by_dv: Array,
        radius: float,
    ) -> None:
        moves = data.moves(plan).ravel()
        max_move = data.max_move.ravel()
        rate_limited = np.isfinite(max_move)
        down = np.maximum(data.v_min - plan.v, -radius).ravel()
        up = np.minimum(data.v_max - plan.v, radius).ravel()
        self._move_rows = moves_by_dv[rate_limited]
        self._lower = np.concatenate([down, (-max_move - moves)[rate_limited]])
        self._upper = np.concatenate([up, (max_move - moves)[rate_limited]])

        self._G = condensed.g_slope[:, 1:]
        self._margins = -excess.ravel() - condensed.g_slope[:, 0]
        self._prices = data.prices.ravel()
        self._hessian, self._gradient = self._convex_model(condensed, plan.multipliers.ravel())

    def solve(self) -> tuple[Array, Array]:
        """dv, and the multipliers of the soft limits at all points."""
        size = np.trace(self._hessian) / len(self._hessian)
        included = self._margins < _NEAR
        while True:
            program = SoftProgram(
                self._hessian / size,
                self._move_rows,
                self._G[included],
                np.arange(included.sum()),
                self._prices[included] / size,
            )
            solver = qp_solver(program, "daqp")
            margins = self._margins[included]
            dv = solver.solve(self._gradient / size, self._lower, self._upper, margins)
            overlooked = ~included & (self._G @ dv > self._margins)
            if not overlooked.any():
                break
            included |= overlooked
        multipliers = np.zeros(len(self._margins))
        multipliers[included] = solver.multipliers * size
        return dv, multipliers

    def _convex_model(self, condensed: Condensed, multipliers: Array) -> tuple[Array, Array]:
        """A convex Hessian and a gradient that give Newton's step while the active set stays.

        Curvature is added across the active constraints, and centred on the step that meets them.
        """
        diagonal = abs(condensed.hessian.diagonal())
        sizes = np.sqrt(diagonal + _LEAST_CURVATURE * (diagonal.max() or 1.0))
        exact = condensed.hessian / np.outer(sizes, sizes)
        if np.linalg.eigvalsh(exact)[0] > _DEFINITE:
            return condensed.hessian, condensed.gradient

        rows, margins = self._active_constraints(multipliers)
        convex = convexified(exact, rows / sizes)
        centre = np.linalg.lstsq(rows / sizes, margins)[0]
        gradient = condensed.gradient - sizes * ((convex - exact) @ centre)
        return convex * np.outer(sizes, sizes), gradient

    def _active_constraints(self, multipliers: Array) -> tuple[Array, Array]:
        """The constraints that bind in the last plan, as rows dv = margins."""
        hard_rows = np.vstack([np.eye(self._G.shape[1]), self._move_rows])
        at_bound = np.minimum(-self._lower, self._upper) < _AT_BOUND
        at_limit = (multipliers > 0) & (multipliers < _UNBROKEN * self._prices)
        rows = np.vstack([hard_rows[at_bound], self._G[at_limit]])
        return rows, np.r_[np.zeros(at_bound.sum()), self._margins[at_limit]]
