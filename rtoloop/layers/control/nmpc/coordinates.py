"""The unknowns in which a controller predicts: the model's own, scaled, or fewer."""

from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np
from scipy.sparse import csr_array, diags_array, eye_array

from rtoloop.hierarchy.named import Array
from rtoloop.plants.analysis.steady import nominal_state
from rtoloop.plants.modelling.kernel import Kernel
from rtoloop.plants.modelling.model import Model


@dataclass(frozen=True, eq=False)
class Coordinates:
    """With w = rest + `lift` z, the model becomes `mass` dz/dt = `test` residual(w, u, theta).

    `project` w gives z, and `rest` is what it leaves of the present w, or of `anchor` if there is one.
    """

    lift: csr_array
    project: csr_array
    mass: csr_array
    test: csr_array
    domain: tuple[Array, Array]
    anchor: Array | None = None

    def split(self, w: Array) -> tuple[Array, Array]:
        """z and the rest."""
        kept = w if self.anchor is None else self.anchor
        return self.project @ w, kept - self.lift @ (self.project @ kept)


def scaled(model: Model) -> Coordinates:
    """Every state and algebraic variable, in scales. An algebraic equation is scaled by its largest slope."""
    scale, nominal = model.scale.take(model.internals), nominal_state(model)
    is_state = np.arange(len(scale)) < len(model.states)
    jacobian = Kernel.of(model.arguments, matrices=[ca.jacobian(model.residual, model.w)])
    slopes = abs(jacobian(nominal.w, nominal.u, nominal.theta)[0].toarray() * scale).max(
        axis=1, initial=0
    )
    rows = np.where(is_state | ~(slopes > 0), scale, slopes)
    low, high = model.ranges(model.internals)
    lift, project, mass, test = (
        _diagonal(entries) for entries in (scale, 1 / scale, 1.0 * is_state, 1 / rows)
    )
    return Coordinates(lift, project, mass, test, (low / scale, high / scale))


def _diagonal(entries: Array) -> csr_array:
    matrix = csr_array(diags_array(entries) if len(entries) else eye_array(0))
    matrix.eliminate_zeros()
    return matrix


def constant(matrix: Any) -> ca.DM:
    """A sparse array as CasADi's."""
    entries = matrix.tocoo()
    return ca.DM.triplet(
        entries.row.tolist(), entries.col.tolist(), ca.DM(entries.data), *matrix.shape
    )
