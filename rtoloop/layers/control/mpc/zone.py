"""Zone-control MPC with self-optimizing targets (Graciano et al. 2015, eqs. 3-19)."""

from typing import Any

import numpy as np
from scipy.linalg import null_space

from rtoloop.hierarchy.inbox import Inbox
from rtoloop.hierarchy.layer import Layer
from rtoloop.hierarchy.messages import ActiveSet, Estimate, Setpoints, SocTargets
from rtoloop.hierarchy.named import Array, Matrix, Names, Vector, locate, shared
from rtoloop.layers.control.mpc.layer import Mpc
from rtoloop.layers.control.mpc.objective import (
    LEAST_CURVATURE,
    Objective,
    Settled,
    SteadyCost,
    limit_gains,
    row_norms,
    stack,
)
from rtoloop.layers.control.mpc.unit import Unit
from rtoloop.layers.predictive.gains import SteadyGains
from rtoloop.layers.predictive.zones import Zones
from rtoloop.layers.soc.combinations import Method
from rtoloop.layers.soc.layer import SocDesign

_HIGHEST_PRICE = 1e2
"""Of one scale of margin to an active limit: above any pull of c, below a violation's price."""
_REGULARISING = 1e-2
"""The weight on the squared margins, and on what nothing else holds. It makes the QP regular."""
_TRUSTED_GAIN = 0.5
"""c is trusted while its gain is at least this share of the one that H was designed for."""
_DEPENDENT = 1e-9
"""A smaller singular value, as a share of the largest, is rounding."""


class ZoneMPC(Mpc):
    """Holds the active limits and the SOC variables c. When another limit binds, c gives way."""

    name = "zone-mpc"
    reads = (Estimate, Setpoints, ActiveSet, SocTargets)

    method: Method | None = None
    """How H is chosen. By default, as in `soc-design`."""
    measurements: list[str] | None = None
    """What H combines. By default, all sensors and inputs."""
    H: list[list[float]] | None = None
    """A fixed H, with a column for each of `measurements`."""

    def companions(self) -> list[Layer]:
        given = self.given()
        return [
            SocDesign(
                **{key: given[key] for key in ("method", "measurements", "H") if key in given}
            )
        ]

    def _objective(self, unit: Unit) -> Objective:
        return SelfOptimizing(unit)


class SelfOptimizing(Objective):
    """Minimises  |H y - c|^2 / 2 + prices' margins  of the active limits.

    Both terms are zero unless another limit binds. A designed H is scaled so that the first is the
    loss, and the prices are then the RTO's multipliers: what gives way is what costs the least.
    With any other H, only c gives way.

    Where the gain of c has fallen below half of that at the RTO's optimum, holding c would take
    ever larger moves on a model that no longer holds. The curvature that the first term lacks
    there is made up by a pull towards the RTO's inputs. Where the gain has changed its sign, that
    pull alone is left.
    """

    kinds = (Setpoints, ActiveSet, SocTargets)
    holds_slow_modes = True

    def __init__(self, unit: Unit) -> None:
        self._unit = unit
        self._setpoints = Setpoints({})
        self._active = ActiveSet(Vector((), ()))
        self._targets = SocTargets(Matrix((), (), ()), Vector((), ()))
        self._design_gain: Array | None = None

    def adopt(self, revision: tuple[Any, ...], inbox: Inbox) -> None:
        self._setpoints, self._active, self._targets = revision
        self._design_gain = None

    def controlled(self, zones: Zones) -> Matrix:
        H = self._targets.H
        sizes = row_norms(H.array * self._unit.model.scale.take(H.columns))
        held = tuple(zones.variables[i] for i in locate(zones.names, self._held(zones)))
        return stack(Matrix(H.rows, H.columns, H.array / sizes), self._unit.weighted(held))

    def cost(self, gains: SteadyGains, zones: Zones) -> SteadyCost:
        unit, H, c = self._unit, self._targets.H, self._targets.c.array
        held = self._held(zones)
        places = locate(zones.names, held)
        Ga = limit_gains(gains, zones)[places]
        lengths = row_norms(Ga, at_least=1.0)[:, 0]
        Ga = Ga / lengths[:, None]

        # Project on the steps that keep the active limits and the balances.
        balances = gains.forced.drift / row_norms(gains.forced.drift)
        free = _projector(np.vstack([Ga, balances]))
        Gc = H.array @ gains.gain(H.columns)
        if self._design_gain is None:
            self._design_gain = Gc @ free
        # One factor for all rows keeps the metric of the loss.
        size = float(np.linalg.norm(self._design_gain)) or 1.0
        Gc, design_gain = Gc / size, self._design_gain / size

        shares = Gc @ free @ np.linalg.pinv(design_gain, _DEPENDENT)
        if (np.linalg.eigvals(shares).real < -_DEPENDENT).any():
            Gc, shares = 0 * Gc, 0 * shares

        prices = np.full(len(held), _HIGHEST_PRICE)
        if self._targets.in_units_of_loss:
            multipliers = self._active.multipliers.take(held) * unit.model.scale.take(held)
            prices = np.minimum(prices, multipliers * lengths / size**2)
        unheld = _projector(np.vstack([Ga, balances, Gc / row_norms(Gc)]))
        anchor = _lacking_curvature(shares, design_gain) + _REGULARISING * unheld
        rows = locate(unit.model.names, H.columns)
        setpoints = Vector(unit.decisions, gains.point.values.take(unit.decisions))
        optimum = setpoints.updated(self._setpoints.values).array

        def gradient(settled: Settled) -> Array:
            error = (H.array @ settled.values[rows] - c) / size
            margins = settled.margins[places] / lengths
            away = (settled.values[unit.decision_rows] - optimum) / unit.decision_scale
            return Gc.T @ error - Ga.T @ (prices + _REGULARISING * margins) + anchor @ away

        hessian = Gc.T @ Gc + _REGULARISING * (Ga.T @ Ga + balances.T @ balances) + anchor
        return SteadyCost(hessian + LEAST_CURVATURE * np.eye(len(hessian)), gradient)

    def _held(self, zones: Zones) -> Names:
        return shared(self._active.limits, zones.names)


def _projector(rows: Array) -> Array:
    """On the steps that change none of `rows`."""
    basis = null_space(rows, _DEPENDENT) if len(rows) else np.eye(rows.shape[1])
    return basis @ basis.T


def _lacking_curvature(shares: Array, design_gain: Array) -> Array:
    """What the gain  shares @ design_gain  lacks of the trusted curvature, in each direction."""
    _, sizes, directions = np.linalg.svd(shares)
    lacking = np.maximum(_TRUSTED_GAIN**2 - sizes**2, 0)
    along = directions @ design_gain
    return along.T * lacking @ along
