"""The quadratic model of the cost that an RTO sends, as seen by one unit."""

import numpy as np

from rtoloop.hierarchy.messages import Sensitivities
from rtoloop.hierarchy.named import Array, Names, locate, shared
from rtoloop.layers.control.mpc.corrector import PathCorrector
from rtoloop.layers.control.mpc.disturbance_shift import DisturbanceShift
from rtoloop.layers.control.mpc.objective import (
    LEAST_CURVATURE,
    Settled,
    SteadyCost,
    limit_gains,
    row_norms,
)
from rtoloop.layers.control.mpc.unit import Unit
from rtoloop.layers.predictive.convexity import convexified
from rtoloop.layers.predictive.gains import SteadyGains
from rtoloop.layers.predictive.zones import Zones

_DEPENDENT = 1e-6
"""Active limits whose unit normals have a smaller singular value count as one."""
_STATIONARY = 1e-4
"""Of the cost's size. A smaller slope along the active limits is left by the solver."""


class QuadraticModel:
    """With du, dd and dp the changes of decisions, disturbances and prices since the optimum:

        cost = Ju' z + z' Luu z / 2 + z' (Lud dd + Lup dp + correction)
        z    = du + pinv(Gu) (dg - Gu du - Gd dd)

    dg is the change in the limits that were active, and in the balances. Luu and Lud are the
    Lagrangian's, so they describe the cost in coordinates in which those limits are linear, and
    z is such a one. In du itself, a bend in a limit would pass for a step across it. The
    correction is that of `PathCorrector`, for an MPC of the whole plant.

    Nothing here evaluates the profit. Decisions and limits are scaled.
    """

    def __init__(
        self,
        unit: Unit,
        zones: Zones,
        local: Sensitivities,
        active: Names,
        measured: Names | None,
        gains: SteadyGains,
        waits_for_rto: bool = False,
    ) -> None:
        """`measured` and `gains` are for `DisturbanceShift`."""
        self._unit, self._zones = unit, zones
        model, own = unit.model, unit.decisions
        self._optimum = model.guess.values.updated(local.optimum).array
        self._shift = DisturbanceShift(unit, local, measured, gains)

        # Besides its own decisions, the cost depends on those of other units, on d and on p.
        others = tuple(name for name in local.decisions if name not in own)
        prices = shared(local.price_hessian.columns, model.names)
        self._other_rows, self._price_rows = (
            locate(model.names, others),
            locate(model.names, prices),
        )
        given, scale = others + local.disturbances, unit.decision_scale
        self._Ju = scale * local.gradient.take(own)
        self._Luu = local.hessian.take(own, own) * np.outer(scale, scale)
        self._Lud = scale[:, None] * local.hessian.take(own, given)
        self._Lup = np.zeros((len(own), 0))
        if prices:
            self._Lup = scale[:, None] * local.price_hessian.take(own, prices)

        held = shared(active, zones.names)
        self._held = locate(zones.names, held)
        binding = held + tuple(f"{level}:balance" for level in unit.levels)
        sizes = np.r_[model.scale.take(held), np.ones(len(unit.levels))][:, None]
        self._Gu = local.constraint_gain.take(binding, own) * scale / sizes
        self._Gd = local.constraint_gain.take(binding, given) / sizes
        lengths = row_norms(self._Gu)
        self._inverse = np.linalg.pinv(self._Gu / lengths, _DEPENDENT) / lengths.T
        self._along = np.eye(len(own)) - self._inverse @ self._Gu
        """Projects on the steps that keep those limits."""

        self._convex = convexified(self._Luu, self._Gu / lengths)
        mean_curvature = np.exp(np.log(np.linalg.eigvalsh(self._convex)).mean())
        self._size = max(mean_curvature, abs(self._Ju).max())

        slope = self._along @ self._Ju
        is_cut_short = waits_for_rto and abs(slope).max() > _STATIONARY * self._size
        if is_cut_short:
            self._stop_here(slope)

        # A fit to named sensors is a second-order correction already.
        self._corrector = None
        needs_path = own == local.decisions and measured is None and not is_cut_short
        if needs_path and local.path and (path := local.path.value):
            self._corrector = PathCorrector(model, local, path, self._along, self._size)

    def _stop_here(self, slope: Array) -> None:
        """Make the RTO's point the model's minimum, and stiff along the `slope` that is left."""
        direction = slope / np.linalg.norm(slope)
        self._Ju = self._Ju - slope
        self._Luu = self._convex = self._convex + self._size * np.outer(direction, direction)

    def cost(self, gains: SteadyGains) -> SteadyCost:
        """Where the plant has these gains, and so  dz = T du.

        The curvature that makes Luu convex is centred on the target so far. It steadies the
        search, and does not move the point at which that ends.
        """
        G = np.vstack([limit_gains(gains, self._zones)[self._held], gains.forced.drift])
        T = self._along + self._inverse @ G
        no_drift = np.zeros(len(gains.levels))

        def gradient(settled: Settled) -> Array:
            changes = settled.values - self._optimum
            dd = np.concatenate([changes[self._other_rows], self._shift(settled, gains)])
            z = self._z(changes, settled.drift, dd)
            at_centre = settled.centre - self._optimum
            centre = self._z(at_centre, no_drift, dd)
            by_conditions = self._Lud @ dd + self._Lup @ changes[self._price_rows]
            if self._corrector:
                by_conditions += self._corrector(dd, at_centre)
            by_decisions = self._Luu @ centre + self._convex @ (z - centre)
            return T.T @ (self._Ju + by_conditions + by_decisions) / self._size

        hessian = T.T @ self._convex @ T / self._size
        return SteadyCost(hessian + LEAST_CURVATURE * np.eye(len(T)), gradient)

    def _z(self, changes: Array, drift: Array, dd: Array) -> Array:
        unit, zones = self._unit, self._zones
        du = changes[unit.decision_rows] / unit.decision_scale
        dg = np.concatenate([(changes[zones.rows] * zones.weights)[self._held], drift])
        return du + self._inverse @ (dg - self._Gu @ du - self._Gd @ dd)
