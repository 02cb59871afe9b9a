"""Damped Newton's method on some of a model's equations, within the variables' physical ranges."""

from collections.abc import Callable
from contextlib import suppress

import casadi as ca
import numpy as np
from scipy.linalg.lapack import dgetrf, dgetrs
from scipy.sparse.linalg import splu

from rtoloop.hierarchy.errors import SolveError
from rtoloop.hierarchy.named import Array
from rtoloop.plants.modelling.kernel import Kernel
from rtoloop.plants.modelling.model import Model, Point

_DENSE = 100
"""Up to this many unknowns, a dense factorisation costs less than setting up a sparse one."""
_TOLERANCE = 1e-8
_DAMPINGS = 0.5 ** np.arange(8)


class Newton:
    """Zeroes the residuals at the positions `unknown`, by changing the entries of w at the same positions."""

    def __init__(self, model: Model, unknown: Array) -> None:
        self.unknown, self._dense = unknown, len(unknown) <= _DENSE
        self._scale = model.scale.take(model.internals)[unknown]
        self._low, self._high = (ends[unknown] for ends in model.ranges(model.internals))
        origin, inertia = ca.SX.sym("origin", len(unknown)), ca.SX.sym("inertia")
        arguments, chosen = [*model.arguments, origin, inertia], model.w[unknown.tolist()]
        drag = inertia * ca.DM((unknown < len(model.states)).astype(float)) * (chosen - origin)
        residual = model.residual[unknown.tolist()] - drag
        jacobian = ca.jacobian(residual, chosen)
        self._residual = Kernel.of(arguments, [residual])
        self._both = (
            Kernel.of(arguments, [residual, jacobian])
            if self._dense
            else Kernel.of(arguments, [residual], [jacobian])
        )

    def solve(self, point: Point, iterations: int = 25, inertia: float = 0.0) -> Point:
        """With `inertia` = 1/dt, this is an implicit Euler step of the states."""
        w, unknown = point.w.copy(), self.unknown
        given = point.u, point.theta, point.w[unknown], inertia
        for _ in range(iterations):
            residual, jacobian = self._both(w, *given)
            solve, start = self._factorised(jacobian), w[unknown]
            step = solve(residual)
            size = abs(step / self._scale).max()
            if size < _TOLERANCE:
                w[unknown] = self._inside(start - step)
                return Point(point.model, w, point.u, point.theta)
            for damping in _DAMPINGS:
                w[unknown] = self._inside(start - damping * step)
                rest = solve(self._residual(w, *given)[0])
                if (left := abs(rest / self._scale).max()) < (1 - damping / 4) * size:
                    break
            else:
                break
            if left < _TOLERANCE:
                w[unknown] = self._inside(w[unknown] - rest)
                return Point(point.model, w, point.u, point.theta)
        raise SolveError("Newton's method did not converge")

    def change(self, point: Point, forcing: Array) -> Array:
        """To first order, the change in the unknowns that cancels each column of `forcing` on the residuals."""
        return -self._factorised(
            self._both(point.w, point.u, point.theta, point.w[self.unknown], 0.0)[1]
        )(forcing)

    def _inside(self, values: Array) -> Array:
        return np.minimum(np.maximum(values, self._low), self._high)

    def _factorised(self, jacobian: Array) -> Callable[[Array], Array]:
        if self._dense:
            factors, pivots, singular = dgetrf(
                jacobian.reshape(-1, len(self.unknown)).T, overwrite_a=True
            )
            if not singular:
                return lambda right: dgetrs(factors, pivots, right)[0]
        else:
            with suppress(RuntimeError):
                return splu(jacobian).solve
        raise SolveError("Newton's method met a singular Jacobian")
