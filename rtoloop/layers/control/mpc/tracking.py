"""The classic MPC beneath an RTO."""

from contextlib import suppress
from typing import Any

import numpy as np
from pydantic import PositiveFloat

from rtoloop.hierarchy.errors import InputError, require_known
from rtoloop.hierarchy.inbox import Inbox
from rtoloop.hierarchy.messages import ActiveSet, Estimate, Sensitivities, Setpoints
from rtoloop.hierarchy.named import Array, Matrix, Names, locate, shared
from rtoloop.layers.control.mpc.layer import Mpc
from rtoloop.layers.control.mpc.objective import Objective, Settled, SteadyCost
from rtoloop.layers.control.mpc.tracked import default_tracked, least_loss
from rtoloop.layers.control.mpc.unit import Unit
from rtoloop.layers.predictive.gains import SteadyGains
from rtoloop.layers.predictive.zones import Zones


class TrackingMPC(Mpc):
    """Holds single variables at the RTO's setpoints, within the limits."""

    name = "tracking-mpc"
    reads = (Estimate, Setpoints)
    may_read = (ActiveSet, Sensitivities)

    tracked: list[str] | None = None
    """By default: what is at a limit, and the sensors or inputs that then lose the least when
    held. They are chosen again when the RTO's active set changes."""
    anchor: PositiveFloat = 1e-3
    """The weight that draws the steady inputs to their setpoints. It decides what `tracked` leaves
    open."""

    def _objective(self, unit: Unit) -> Objective:
        return Tracking(unit, self.tracked, self.anchor)


class Tracking(Objective):
    """Holds the user's `tracked` variables, or the default ones."""

    kinds = (Setpoints,)

    def __init__(self, unit: Unit, tracked: list[str] | None, anchor: float) -> None:
        require_known("variable", tracked or (), unit.model.variables)
        self._unit, self._anchor = unit, anchor
        self._is_default = tracked is None
        self._preferred = default_tracked(unit.nominal) if tracked is None else tuple(tracked)
        self._nominal_choice = self._preferred
        self._chosen_for: set[str] | None = None
        self._tracked = self._preferred
        self._setpoints = Setpoints({})

    def chosen_defaults(self) -> dict[str, Any]:
        return {"tracked": list(self._nominal_choice)} if self._is_default else {}

    def adopt(self, revision: tuple[Any, ...], inbox: Inbox) -> None:
        (self._setpoints,) = revision
        if self._is_default and self._unit.is_whole_plant:
            self._choose_again(inbox)
        given = self._setpoints.values.names
        self._tracked = shared(self._preferred, given)
        if len(self._tracked) == len(self._preferred):
            return
        if not self._is_default and not self._tracked:
            raise InputError(
                f"no setpoint for {', '.join(self._preferred)}: "
                f"track some of {', '.join(given[:12])}"
            )
        require_known("variable", given, self._unit.model.variables)
        if self._is_default:
            self._tracked = given

    def controlled(self, zones: Zones) -> Matrix:
        return self._unit.weighted(self._tracked)

    def cost(self, gains: SteadyGains, zones: Zones) -> SteadyCost:
        return tracking_cost(self.controlled(zones), gains, self._setpoints, self._anchor)

    def _choose_again(self, inbox: Inbox) -> None:
        """The best variables for one active set can be poor ones for another."""
        model, found = self._unit.model, inbox.whole(Sensitivities, ActiveSet)
        if found is None:
            return
        local, active = found
        is_same_model = local.gain.rows == model.names
        if not is_same_model or set(active.limits) == self._chosen_for:
            return
        self._chosen_for = set(active.limits)
        with suppress(InputError):
            chosen = least_loss(model, local, active.limits)
            if set(chosen) != set(self._preferred):
                inbox.note(f"it now tracks {', '.join(chosen)}, which lose the least here")
                self._preferred = chosen


def tracking_cost(
    tracked: Matrix, gains: SteadyGains, setpoints: Setpoints, anchor: float
) -> SteadyCost:
    """|W (y - y_sp)|^2 / 2 + anchor^2 |u - u_sp|^2 / 2,  where W is `tracked`.

    u are the scaled decisions. One that has no setpoint is drawn to where it is.
    """
    model, decisions = gains.model, gains.decisions
    WG = tracked.array @ gains.gain(tracked.columns)
    anchored = shared(decisions, setpoints.values.names)
    by_anchored = np.eye(len(decisions))[:, locate(decisions, anchored)] / model.scale.take(
        anchored
    )
    slope = np.hstack([WG.T @ tracked.array, anchor**2 * by_anchored])
    names: Names = tracked.columns + anchored
    rows = locate(model.names, names)

    def gradient(settled: Settled) -> Array:
        return slope @ (settled.values[rows] - setpoints.at(settled.now).take(names))

    return SteadyCost(WG.T @ WG + anchor**2 * np.eye(len(decisions)), gradient)
