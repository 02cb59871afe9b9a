"""Damped Newton's method on some of a model's equations, within the variables' physical ranges."""

from collections.abc import Callable
from typing import Any

import casadi as ca
import numpy as np
from scipy.linalg.lapack import dgetrf, dgetrs

from rtoloop.hierarchy.errors import SolveError
from rtoloop.hierarchy.named import Array
from rtoloop.plants.analysis.settling import FEW_STATES
from rtoloop.plants.analysis.singular import LeastChange, sparse_factors
from rtoloop.plants.modelling.kernel import Kernel
from rtoloop.plants.modelling.model import Model, Point

_TOLERANCE = 1e-8
"""On the last step, in scales."""
_MOST_UNMET = 1e-12
"""What may remain of the equations that a singular Jacobian cannot change: only rounding."""
_DAMPINGS = 0.5 ** np.arange(8)


class Newton:
    """Zeroes the residuals at the positions `unknown`, with the entries of w at those positions.

    With r the residuals and J their Jacobian, a step is  w -= damping inv(J) r.  The damping is
    halved until the next step, with the same J, would be shorter (Deuflhard's monotonicity test).
    Where J is singular, the variables that it leaves open stay where they are.
    """

    def __init__(self, model: Model, unknown: Array) -> None:
        self.unknown = unknown
        self._model = model
        self._dense = len(unknown) <= FEW_STATES
        self._scale = model.scale.take(model.internals)[unknown]
        low, high = model.ranges(model.internals)
        self._low, self._high = low[unknown], high[unknown]

        origin, inertia = ca.SX.sym("origin", len(unknown)), ca.SX.sym("inertia")
        variables = model.w[unknown.tolist()]
        is_state = ca.DM((unknown < len(model.states)).astype(float))
        residual = model.residual[unknown.tolist()] - inertia * is_state * (variables - origin)
        jacobian = ca.jacobian(residual, variables)
        arguments = [*model.arguments, origin, inertia]
        self._residual = Kernel.of(arguments, [residual])
        if self._dense:
            self._linearised = Kernel.of(arguments, [residual, jacobian])
        else:
            self._linearised = Kernel.of(arguments, [residual], [jacobian])

    def solve(self, point: Point, iterations: int = 25, inertia: float = 0.0) -> Point:
        """With `inertia` = 1/dt, this is an implicit Euler step of the states."""
        w, unknown = point.w.copy(), self.unknown
        given = point.u, point.theta, point.w[unknown], inertia
        for _ in range(iterations):
            residual, jacobian = self._linearised(w, *given)
            solve = self._factorised(jacobian)
            if isinstance(solve, LeastChange) and solve.unmet(residual) > _MOST_UNMET:
                break
            start, step = w[unknown], solve(residual)
            size = abs(step / self._scale).max()
            if size < _TOLERANCE:
                w[unknown] = self._within_range(start - step)
                return Point(point.model, w, point.u, point.theta)
            for damping in _DAMPINGS:
                w[unknown] = self._within_range(start - damping * step)
                next_step = solve(self._residual(w, *given)[0])
                next_size = abs(next_step / self._scale).max()
                if next_size < (1 - damping / 4) * size:
                    break
            else:
                break
            if next_size < _TOLERANCE and not isinstance(solve, LeastChange):
                w[unknown] = self._within_range(w[unknown] - next_step)
                return Point(point.model, w, point.u, point.theta)
        raise SolveError(f"the equations of {self._model.name} have no solution near this point")

    def change(self, point: Point, forcing: Array) -> Array:
        """-inv(J) `forcing`: the change in the unknowns that cancels each of its columns."""
        _, jacobian = self._linearised(point.w, point.u, point.theta, point.w[self.unknown], 0.0)
        return -self._factorised(jacobian)(forcing)

    def _within_range(self, values: Array) -> Array:
        return np.minimum(np.maximum(values, self._low), self._high)

    def _factorised(self, jacobian: Any) -> Callable[[Array], Array]:
        """The function from b to inv(J) b."""
        if self._dense:
            matrix = jacobian.reshape(-1, len(self.unknown)).T
            factors, pivots, singular = dgetrf(matrix)
            if not singular:
                return lambda b: dgetrs(factors, pivots, b)[0]
        else:
            factors = sparse_factors(jacobian)
            if factors is not None:
                return factors.solve
            matrix = jacobian.toarray()
        if not np.isfinite(matrix).all():
            raise SolveError(f"the equations of {self._model.name} have no finite slope here")
        return LeastChange(self._model, self.unknown, matrix)
