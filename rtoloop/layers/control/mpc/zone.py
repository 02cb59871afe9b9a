"""Zone-control MPC with self-optimizing targets (Graciano et al. 2015, eqs. 3-19)."""

import numpy as np

from rtoloop.hierarchy.layer import Layer
from rtoloop.hierarchy.messages import ActiveSet, Estimate, Setpoints, SocTargets
from rtoloop.hierarchy.named import Array, Matrix, locate, shared
from rtoloop.layers.control.mpc.base import Mpc, stack
from rtoloop.layers.control.mpc.planner import Goal
from rtoloop.layers.control.mpc.unit import Plan
from rtoloop.layers.soc.layer import Method, SocDesign

_HOLD_PRICE = 1e2
"""Of one scale of distance from an active limit: above any pull of c, below the price of a violation."""


class ZoneMPC(Mpc):
    """Holds the active limits and the SOC variables c. When another limit binds, c gives way."""

    name = "zone-mpc"
    reads = (Estimate, Setpoints, ActiveSet, SocTargets)

    method: Method = "null-space"
    """How H is chosen."""
    measurements: list[str] | None = None
    """What H combines. By default, all sensors and inputs."""
    H: list[list[float]] | None = None
    """A fixed H, with a column for each of `measurements`."""

    def companions(self) -> list[Layer]:
        options = {
            key: value
            for key, value in self.given().items()
            if key in ("method", "measurements", "H")
        }
        return [SocDesign(**options)]

    def _goal(self, plan: Plan) -> Goal:
        targets: SocTargets = plan[SocTargets]
        zones, H = self._zones, targets.H
        active = locate(zones.names, shared(plan[ActiveSet].limits, zones.names))
        closing = (self._prediction.steady.forced[zones.rows] * zones.weights[:, None])[active]
        holding = closing / np.maximum(np.linalg.norm(closing, axis=1, keepdims=True), 1.0)
        sizes = np.maximum(np.linalg.norm(closing, axis=1), 1.0)

        # One factor for all rows keeps the metric of the loss, in which c then gives way.
        rows, gain = self._steady_gain(H)
        size = float(np.linalg.norm(gain - gain @ np.linalg.pinv(holding) @ holding)) or 1.0
        gain, slope = gain / size, gain.T / size**2
        push = _HOLD_PRICE * holding.sum(axis=0)

        def gradient(settled: Array, room: Array, now: int) -> Array:
            soc = slope @ (H.array @ settled[rows] - targets.c.array)
            return soc - holding.T @ (room[active] / sizes) - push

        scaled = np.linalg.norm(H.array * self._model.scale.take(H.columns), axis=1, keepdims=True)
        held = self._selector(tuple(zones.variables[i] for i in active))
        controlled = stack(Matrix(H.rows, H.columns, H.array / np.maximum(scaled, 1e-300)), held)
        return Goal(
            gain.T @ gain + holding.T @ holding + 1e-8 * np.eye(holding.shape[1]),
            gradient,
            controlled,
        )
