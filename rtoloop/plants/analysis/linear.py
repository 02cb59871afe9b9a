"""The model to first order around a point."""

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np
from scipy.linalg import expm
from scipy.sparse import csc_array, csr_array

from rtoloop.hierarchy.errors import SolveError
from rtoloop.hierarchy.named import Array, Names, locate
from rtoloop.plants.analysis import diagnosis
from rtoloop.plants.analysis.large import is_large
from rtoloop.plants.analysis.large.matrices import in_scales
from rtoloop.plants.analysis.large.modes import outer_poles
from rtoloop.plants.analysis.settling import FEW_STATES, dense, sparse_if_large, steady_solver
from rtoloop.plants.analysis.singular import LeastChange, sparse_factors
from rtoloop.plants.analysis.steady import inventories
from rtoloop.plants.modelling.kernel import Kernel
from rtoloop.plants.modelling.model import Model, Point, per_model

_LEAST_DAMPING = 0.1
"""For its time constant, a pair of poles counts as having at least this damping ratio."""


@dataclass(frozen=True, eq=False)
class Linear:
    """dx/dt = A x + B v and y = C x + D v, in deviations, unscaled, per the model's time unit.

    v holds the `drivers` (the inputs, then the conditions) and y every variable of the model.
    With many states the `compact` A and C are sparse, and the dense ones are made on demand.
    """

    point: Point
    compact_A: Any
    B: Array
    compact_C: Any
    D: Array

    @cached_property
    def A(self) -> Array:
        return dense(self.compact_A)

    @cached_property
    def C(self) -> Array:
        return dense(self.compact_C)

    @property
    def drivers(self) -> Names:
        return self.point.model.inputs + self.point.model.conditions

    def select(self, outputs: Names, drivers: Names) -> tuple[Array, Array, Array, Array]:
        """A, B, C and D from the named drivers to the named variables."""
        return self.A, *self.between(outputs, drivers)

    def between(self, outputs: Names, drivers: Names) -> tuple[Array, Array, Array]:
        """Its B, C and D alone."""
        rows = locate(self.point.model.names, outputs)
        columns = locate(self.drivers, drivers)
        return self.B[:, columns], dense(self.compact_C[rows]), self.D[np.ix_(rows, columns)]

    @cached_property
    def poles(self) -> Array:
        """The eigenvalues of A, smallest first, without those of the integrators.

        Of a large model these are only some: the slowest, the fastest, and any that grow.
        """
        model = self.point.model
        poles = poles_of(self.compact_A, model.scale.take(model.states))
        integrators = len(inventories(model))
        return poles[np.argsort(abs(poles))][integrators:]

    @property
    def time_constants(self) -> Array:
        """1/|Re(pole)|, slowest first. A barely damped pair counts by its frequency."""
        rates = np.maximum(abs(self.poles.real), _LEAST_DAMPING * abs(self.poles))
        return np.sort(1 / rates[rates > 0])[::-1]

    @property
    def stable(self) -> bool:
        """Whether all modes decay, but for those of the inventories."""
        return bool((self.poles.real < 0).all())

    @property
    def unstable(self) -> bool:
        """Whether a mode grows or keeps swinging. At a shutdown, a plant may just stand still."""
        moving = self.poles[self.poles != 0]
        return bool((moving.real >= 0).any())


def poles_of(A: Any, scale: Array) -> Array:
    """All eigenvalues, or the outer ones if A is large. `scale` is that of the states."""
    if is_large(len(scale)):
        return outer_poles(in_scales(A, scale))
    return np.linalg.eigvals(dense(A))


@per_model
def _jacobians(model: Model) -> Kernel:
    """Of the residual and of all variables, by (w, u, theta)."""
    everything = ca.vertcat(*model.arguments)
    of_residual = ca.jacobian(model.residual, everything)
    of_variables = ca.jacobian(model.symbols(model.names), everything)
    return Kernel.of(model.arguments, matrices=[of_residual, of_variables])


def linearise(point: Point) -> Linear:
    """Differentiate at any point, and eliminate the algebraic variables z.

    With dx/dt = f, 0 = g and the variables y = h, each a function of (x, z, v):

        [A B; C D] = [f_x f_v; h_x h_v] - [f_z; h_z] inv(g_z) [g_x g_v]
    """
    model = point.model
    of_residual, of_variables = _jacobians(model)(point.w, point.u, point.theta)
    if not (np.isfinite(of_residual.data).all() and np.isfinite(of_variables.data).all()):
        raise _no_finite_slope(point, of_residual.toarray(), of_variables.toarray())
    states, internals = len(model.states), len(model.internals)
    if internals <= FEW_STATES:
        of_residual, of_variables = of_residual.toarray(), of_variables.toarray()
    f, h = of_residual, of_variables
    if model.algebraics:
        x_and_v = np.r_[:states, internals : f.shape[1]]
        z = np.arange(states, internals)
        f, g = of_residual[:states], of_residual[states:]
        z_by_x_and_v = -_solve_algebraic(model, z, g[:, z], g[:, x_and_v])
        f, h = (slopes[:, x_and_v] + slopes[:, z] @ z_by_x_and_v for slopes in (f, h))
    A, C = (sparse_if_large(slopes[:, :states]) for slopes in (f, h))
    return Linear(point, A, dense(f[:, states:]), C, dense(h[:, states:]))


def _solve_algebraic(model: Model, z: Array, g_z: Any, forcing: Any) -> Any:
    """inv(g_z) `forcing`. What g_z leaves open only here, as at zero flow, does not move."""
    if isinstance(g_z, csc_array):
        factors = sparse_factors(g_z)
        if factors is not None and np.isfinite(solution := factors.solve(dense(forcing))).all():
            return csr_array(solution)
        return csr_array(_solve_algebraic(model, z, dense(g_z), dense(forcing)))
    with suppress(np.linalg.LinAlgError):
        solution = np.linalg.solve(g_z, forcing)
        if np.isfinite(solution).all():
            return solution
    if fault := diagnosis.higher_index(model):
        raise SolveError(f"{model.name} cannot be linearised: {fault}")
    return LeastChange(model, z, g_z)(forcing)


def _no_finite_slope(point: Point, of_residual: Array, of_variables: Array) -> SolveError:
    model = point.model
    fault = diagnosis.undefined_term(point, outputs=True)
    if not fault:
        slopes = np.vstack([of_residual, of_variables])
        row, column = np.argwhere(~np.isfinite(slopes))[0].tolist()
        if row < len(of_residual):
            place = diagnosis.equation_name(model, row)
        else:
            place = f"the output {model.names[row - len(of_residual)]}"
        name = model.names[column]
        fault = (
            f"{place} has no finite slope at {name} = {point[name]:.4g}: keep the terms of its "
            "logarithms and divisions away from zero, as in fmax(..., 1e-9)"
        )
    return SolveError(f"{model.name} has no finite derivatives here: {fault}")


def discretise(A: Array, B: Array, step: float) -> tuple[Array, Array]:
    """The exact transition over `step` with the inputs held: the top of exp([A B; 0 0] step)."""
    states, inputs = B.shape
    transition = expm(np.block([[A, B], [np.zeros((inputs, states + inputs))]]) * step)
    return transition[:states, :states], transition[:states, states:]


def steady_response(A: Any, B: Array, held: Array) -> tuple[Array, Array]:
    """Solve A x + B v = 0, with the states at `held` (inventories) given and their rows left open.

    Returns x and the open rows, as matrices that multiply (v, x[held]).
    """
    drivers = B.shape[1]
    forcing = np.hstack([B, dense(A[:, held])])
    states = steady_solver(A, held)(forcing)
    drift = forcing[held] + A[held] @ states
    states[held, drivers:] = np.eye(len(held))
    return states, drift
