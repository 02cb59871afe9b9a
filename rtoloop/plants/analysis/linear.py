"""The model to first order around a point."""

from dataclasses import dataclass
from functools import cached_property

import casadi as ca
import numpy as np
from scipy.linalg import expm

from rtoloop.hierarchy.errors import SolveError
from rtoloop.hierarchy.named import Array, Names, locate
from rtoloop.plants.analysis.steady import inventories
from rtoloop.plants.modelling.kernel import Kernel
from rtoloop.plants.modelling.model import Model, Point, per_model


@dataclass(frozen=True, eq=False)
class Linear:
    """dx/dt = A x + B v and y = C x + D v, in deviations, unscaled, per the model's time unit.

    v holds the `drivers` (the inputs, then the conditions) and y every variable of the model.
    """

    point: Point
    A: Array
    B: Array
    C: Array
    D: Array

    @property
    def drivers(self) -> Names:
        return self.point.model.inputs + self.point.model.conditions

    def select(self, outputs: Names, drivers: Names) -> tuple[Array, Array, Array, Array]:
        """A, B, C and D from the named drivers to the named variables."""
        rows, columns = locate(self.point.model.names, outputs), locate(self.drivers, drivers)
        return self.A, self.B[:, columns], self.C[rows], self.D[np.ix_(rows, columns)]

    @cached_property
    def poles(self) -> Array:
        """The eigenvalues of A, smallest first, without those of the integrators."""
        poles = np.linalg.eigvals(self.A)
        return poles[np.argsort(abs(poles))][len(inventories(self.point.model)) :]

    @property
    def time_constants(self) -> Array:
        """1/|Re(pole)|, slowest first. A barely damped pair counts by its frequency."""
        rates = np.maximum(abs(self.poles.real), abs(self.poles) / 10)
        return np.sort(1 / rates[rates > 0])[::-1]

    @property
    def stable(self) -> bool:
        return bool((self.poles.real < 0).all())


@per_model
def _jacobians(model: Model) -> Kernel:
    everything = ca.vertcat(*model.arguments)
    rows = model.residual, model.symbols(model.names)
    return Kernel.of(model.arguments, matrices=[ca.jacobian(row, everything) for row in rows])


def linearise(point: Point) -> Linear:
    """Differentiate at any point, and eliminate the algebraic variables."""
    model = point.model
    states, internals = len(model.states), len(model.internals)
    residual, outputs = (
        matrix.toarray() for matrix in _jacobians(model)(point.w, point.u, point.theta)
    )
    rows = np.vstack([residual[:states], outputs])
    kept, algebraic = np.r_[:states, internals : residual.shape[1]], slice(states, internals)
    try:
        rows = rows[:, kept] - rows[:, algebraic] @ np.linalg.solve(
            residual[algebraic, algebraic], residual[algebraic][:, kept]
        )
    except np.linalg.LinAlgError:
        raise SolveError(
            f"{model.name} is not of index 1 here: its equations leave a variable open"
        ) from None
    if not np.isfinite(rows).all():
        raise SolveError(
            f"{model.name} has no finite derivatives here: guard its roots, logarithms and divisions"
        )
    return Linear(
        point,
        rows[:states, :states],
        rows[:states, states:],
        rows[states:, :states],
        rows[states:, states:],
    )


def discretise(A: Array, B: Array, step: float) -> tuple[Array, Array]:
    """The exact transition over `step`, with the inputs held."""
    states, inputs = B.shape
    transition = expm(np.block([[A, B], [np.zeros((inputs, states + inputs))]]) * step)
    return transition[:states, :states], transition[:states, states:]


def steady_response(A: Array, B: Array, held: Array) -> tuple[Array, Array]:
    """Solve A x + B v = 0 with the states at `held` (inventories) given, and their own rows left open.

    Returns x and the open rows, as matrices that multiply (v, x[held]).
    """
    free, drivers = np.setdiff1d(np.arange(len(A)), held), B.shape[1]
    forcing = np.hstack([B, A[:, held]])
    states = np.zeros_like(forcing)
    try:
        states[free] = -np.linalg.solve(A[np.ix_(free, free)], forcing[free])
    except np.linalg.LinAlgError:
        raise SolveError(
            "the steady state is not unique here: mark the floating level with inventory=True"
        ) from None
    drift = forcing[held] + A[held] @ states
    states[held, drivers:] = np.eye(len(held))
    return states, drift
