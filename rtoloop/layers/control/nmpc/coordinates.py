"""The unknowns in which a controller predicts: the model's own, scaled, or fewer."""

from abc import ABC, abstractmethod
from typing import Any

import casadi as ca
import numpy as np
from scipy.sparse import csr_array, diags_array, eye_array

from rtoloop.hierarchy.named import Array
from rtoloop.plants.analysis.steady import nominal_state
from rtoloop.plants.modelling.kernel import Kernel
from rtoloop.plants.modelling.model import Model


class Coordinates(ABC):
    """A Petrov-Galerkin projection of the model onto the unknowns z:

        z = project w
        w = lift z + discarded
        mass dz/dt = test residual(w, u, theta)

    `domain` holds the lower and upper ends of z within which the equations are defined.
    """

    def __init__(
        self,
        lift: csr_array,
        project: csr_array,
        mass: csr_array,
        test: csr_array,
        domain: tuple[Array, Array],
    ) -> None:
        self.lift = lift
        self.project = project
        self.mass = mass
        self.test = test
        self.domain = domain

    @abstractmethod
    def discarded(self, w: Array) -> Array:
        """The part that z does not describe, in a plan that starts from `w`."""


class FullOrder(Coordinates):
    """Every state and algebraic variable, in scales."""

    def __init__(self, model: Model) -> None:
        scale = model.scale.take(model.internals)
        is_state = np.arange(len(scale)) < len(model.states)
        slopes = _largest_slopes(model)
        equation_scale = np.where(~is_state & (slopes > 0), slopes, scale)
        low, high = model.ranges(model.internals)
        super().__init__(
            lift=_diagonal(scale),
            project=_diagonal(1 / scale),
            mass=_diagonal(is_state.astype(float)),
            test=_diagonal(1 / equation_scale),
            domain=(low / scale, high / scale),
        )

    def discarded(self, w: Array) -> Array:
        return np.zeros_like(w)


def to_casadi(matrix: Any) -> ca.DM:
    """A sparse array as CasADi's."""
    entries = matrix.tocoo()
    rows, columns = entries.row.tolist(), entries.col.tolist()
    return ca.DM.triplet(rows, columns, ca.DM(entries.data), *matrix.shape)


def _largest_slopes(model: Model) -> Array:
    """The most that a scale of any unknown changes each equation, at the nominal steady state."""
    nominal = nominal_state(model)
    kernel = Kernel.of(model.arguments, matrices=[ca.jacobian(model.residual, model.w)])
    (jacobian,) = kernel(nominal.w, nominal.u, nominal.theta)
    return abs(jacobian.toarray() * model.scale.take(model.internals)).max(axis=1, initial=0)


def _diagonal(entries: Array) -> csr_array:
    matrix = csr_array(diags_array(entries) if len(entries) else eye_array(0))
    matrix.eliminate_zeros()
    return matrix
