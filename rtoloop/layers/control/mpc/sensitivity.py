"""An MPC that catches and releases limits between RTO runs."""

import numpy as np

from rtoloop.hierarchy.errors import require_known
from rtoloop.hierarchy.inbox import Inbox
from rtoloop.hierarchy.messages import ActiveSet, Estimate, Sensitivities, Setpoints
from rtoloop.hierarchy.named import Array, Names, locate, shared
from rtoloop.layers.control.mpc.base import Mpc
from rtoloop.layers.control.mpc.planner import Goal
from rtoloop.layers.control.mpc.unit import Plan
from rtoloop.plants.analysis.sensitivity import negligible_drift
from rtoloop.plants.modelling.model import Model


def gradient_estimator(model: Model, local: Sensitivities, measured: Names) -> tuple[Names, Array]:
    """The Lagrangian's gradient is Ju + M (y - y_opt). Returns the names of y, and M.

    The disturbances are fitted to what the decisions leave unexplained in the measurements and balances.
    """
    decisions, disturbances = local.decisions, local.disturbances
    errors = np.r_[model.noise.take(measured), negligible_drift(model)]
    by_decision, by_disturbance = (
        np.vstack(
            [
                local.gain.take(measured, columns),
                local.constraint_gain.take(local.balances, columns),
            ]
        )
        for columns in (decisions, disturbances)
    )
    scale = model.scale.take(disturbances)
    fit = scale[:, None] * np.linalg.pinv(by_disturbance * scale / errors[:, None], 1e-8) / errors
    slope = local.hessian.take(decisions, disturbances) @ fit
    curvature = local.hessian.take(decisions, decisions) - slope @ by_decision
    return measured + decisions, np.hstack([slope[:, : len(measured)], curvature])


def convexified(hessian: Array, binding: Array) -> Array:
    """Positive definite, with the curvature along the active limits (rows of `binding`) kept where it can be."""
    across = np.linalg.pinv(binding) @ binding * abs(hessian).max()
    for weight in (0.0, 0.01, 0.1, 1.0, 10.0, 100.0):
        curvatures, directions = np.linalg.eigh(hessian + weight * across)
        if curvatures[0] > 1e-8 * curvatures[-1]:
            break
    return (
        directions * np.maximum(abs(curvatures), 1e-8 * abs(curvatures).max() + 1e-12)
    ) @ directions.T


class SensitivityMPC(Mpc):
    """Takes its steady target from the RTO's quadratic model of the profit, which picks its own active set."""

    name = "sensitivity-mpc"
    reads = (Estimate, Setpoints, ActiveSet, Sensitivities)

    measurements: list[str] | None = None
    """The sensors from which the change in the disturbances is found. By default, all."""

    def start(self, model: Model) -> None:
        super().start(model)
        self._measured = (
            model.measurements if self.measurements is None else tuple(self.measurements)
        )
        require_known("measurement", self._measured, model.measurements)

    def _steady_target(self, inbox: Inbox, values: Array, rates: Array) -> tuple[Array, Array]:
        step, self._aimed = super()._steady_target(inbox, values, rates)
        return step, self._aimed

    def _goal(self, plan: Plan) -> Goal:
        local: Sensitivities = plan[Sensitivities]
        model, zones, decisions = self._model, self._zones, self._prediction.decisions
        scale, active = model.scale.take(decisions), plan[ActiveSet].limits
        names, slope = gradient_estimator(model, local, self._measured)
        rows, optimum = locate(model.names, names), local.optimum.take(names)
        slope, origin = (
            scale[:, None] * slope[locate(local.decisions, decisions)],
            scale * local.gradient.take(decisions),
        )

        binding = local.constraint_gain.take(active + local.balances, decisions) * scale
        curvature = local.hessian.take(decisions, decisions) * np.outer(scale, scale)
        hessian = convexified(curvature, binding)
        # The added curvature is centred on the last target, not on the inputs, whose transients would steer it.
        damping, moved = (hessian - curvature) / scale, locate(model.names, decisions)
        self._aimed = model.guess.values.updated(local.optimum).array
        size = max(np.exp(np.log(np.linalg.eigvalsh(hessian)).mean()), abs(origin).max())

        def gradient(settled: Array, room: Array, now: int) -> Array:
            return (
                origin
                + slope @ (settled[rows] - optimum)
                + damping @ (settled - self._aimed)[moved]
            ) / size

        limit_gain = (self._prediction.steady.forced[zones.rows] * zones.weights[:, None])[
            : zones.soft
        ]
        known = shared(zones.names[: zones.soft], local.constraint_gain.rows)
        limit_gain[locate(zones.names, known)] = (
            local.constraint_gain.take(known, decisions) * scale / model.scale.take(known)[:, None]
        )
        limited = tuple(model.limits[name].variable for name in known)
        controlled = self._selector(tuple(dict.fromkeys(self._measured + limited)))
        return Goal(hessian / size, gradient, controlled, limit_gain)
