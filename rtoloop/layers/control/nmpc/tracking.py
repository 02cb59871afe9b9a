"""Nonlinear MPC that follows setpoints."""

from collections.abc import Mapping
from typing import Any, Literal

import casadi as ca
import numpy as np
from pydantic import PositiveFloat, PositiveInt

from rtoloop.hierarchy.errors import InputError, require_known
from rtoloop.hierarchy.inbox import Inbox
from rtoloop.hierarchy.messages import Estimate, Setpoints
from rtoloop.hierarchy.named import Array, Names, locate, shared
from rtoloop.layers.control.mpc.tracked import default_tracked
from rtoloop.layers.control.nmpc import pod
from rtoloop.layers.control.nmpc.coordinates import Coordinates, FullOrder
from rtoloop.layers.control.nmpc.initial_state import InitialState
from rtoloop.layers.control.nmpc.layer import Nmpc
from rtoloop.layers.control.nmpc.objective import Objective, SampleCost, StageCost
from rtoloop.layers.control.nmpc.setup import Setup
from rtoloop.layers.predictive.gains import SteadyGains
from rtoloop.layers.predictive.zones import Zones
from rtoloop.plants.analysis.linear import linearise
from rtoloop.plants.analysis.steady import nominal_state

_MOVE_PENALTY = 3.0
"""The default cost of a move of one scale, in samples of an error of one scale."""
_LIMIT_WORTH = 10.0
"""A limit is to hold against a setpoint that lies about this many scales beyond it."""
_STEPS_PER_HORIZON = 12
"""The random inputs that give the POD's snapshots change this often in a horizon."""
_NAMES_SHOWN = 12


class TrackingNMPC(Nmpc):
    """Follows setpoints, or a trajectory of them, on the nonlinear model or a POD-reduced one."""

    name = "tracking-nmpc"
    reads = (Estimate, Setpoints)

    penalties: dict[str, PositiveFloat] = {}
    """What to track. Each sample costs this times the squared error, in the variable's own unit;
    an input counts up to the last move. By default, an error of one scale costs 1, for the
    variables that `tracking-mpc` would pick."""
    reduction: pod.Reduction | None = None
    """Predict with the leading POD modes. The others do not move (truncation), or settle at
    once."""
    modes: PositiveInt | None = None
    """How many to keep."""
    discarded: Literal["estimate", "nominal"] = "estimate"
    """Where truncation holds the other modes. At "nominal", as in the textbook method, it leaves
    an offset."""

    def _objective(self, setup: Setup) -> Objective:
        return TrackingObjective(setup, self.penalties)

    def _coordinates(self, setup: Setup) -> Coordinates:
        model = setup.model
        if self.discarded == "nominal" and self.reduction != "truncation":
            raise InputError('`discarded` applies to reduction = "truncation" only: leave it out')
        if self.reduction is None and self.modes is None:
            return FullOrder(model)
        if self.reduction is None or self.modes is None:
            raise InputError(
                "`reduction` and `modes` go together: "
                'write reduction = "residualisation", modes = 7'
            )
        if self.modes > len(model.states):
            raise InputError(
                f"{model.name} has {len(model.states)} states: ask for no more modes than that"
            )

        horizon = setup.sample * setup.mesh.horizon
        hold = max(setup.sample, horizon / _STEPS_PER_HORIZON)
        snapshots = pod.take_snapshots(model, setup.inputs, hold)
        modes = pod.leading_modes(model, snapshots, self.reduction, self.modes, horizon)
        if self.reduction == "residualisation":
            return pod.Residualised(model, modes)
        anchor = nominal_state(model).w if self.discarded == "nominal" else None
        return pod.Truncated(model, modes, anchor)


class TrackingObjective(Objective):
    """The sum over the samples of  penalties' (y - setpoints)^2,  for the tracked variables y."""

    def __init__(self, setup: Setup, penalties: Mapping[str, float]) -> None:
        require_known("variable", penalties, setup.model.variables)
        self._setup = setup
        self._penalties = penalties
        self._preferred = tuple(penalties) or _default_tracked(setup)
        self._errors = SquaredErrors(setup, self._preferred, penalties)

    @property
    def stage(self) -> StageCost:
        return self._errors.stage

    def update(self, inbox: Inbox, initial: InitialState, zones: Zones) -> SampleCost:
        setpoints = inbox[Setpoints]
        tracked = self._tracked(setpoints.at(initial.time).names)
        if tracked != self._errors.tracked:
            self._errors = SquaredErrors(self._setup, tracked, self._penalties)
        coefficients = self._errors.coefficients(setpoints, initial)
        return SampleCost(coefficients, np.full(zones.soft, _LIMIT_WORTH))

    def chosen_defaults(self) -> dict[str, Any]:
        errors = self._errors
        chosen = self._setup.chosen_move_penalty(_MOVE_PENALTY * errors.unit)
        if not self._penalties:
            chosen["penalties"] = dict(zip(errors.tracked, errors.penalties.tolist(), strict=True))
        return chosen

    def _tracked(self, with_setpoint: Names) -> Names:
        """The preferred variables. If a default one has no setpoint, all that have one."""
        if shared(self._preferred, with_setpoint) == self._preferred:
            return self._preferred
        if self._penalties:
            missing = [name for name in self._penalties if name not in with_setpoint]
            raise InputError(
                f"no setpoint for {', '.join(missing)}: "
                f"put `penalties` on some of {', '.join(with_setpoint[:_NAMES_SHOWN])}"
            )
        require_known("variable", with_setpoint, self._setup.model.variables)
        return with_setpoint


class SquaredErrors:
    """The stage cost for one set of tracked variables, and its coefficients."""

    def __init__(self, setup: Setup, tracked: Names, penalties: Mapping[str, float]) -> None:
        model, mesh = setup.model, setup.mesh
        self._setup = setup
        self.tracked = tracked
        self.penalties = np.array([penalties.get(y, model.scale[y] ** -2) for y in tracked])
        self.unit = float((self.penalties * model.scale.take(tracked) ** 2).max())
        """The largest cost of an error of one scale. All costs are divided by it."""

        self._is_input = np.isin(tracked, setup.inputs)
        up_to_last_move = mesh.sample_weights(until=mesh.moves[-1] + 1)
        samples = np.where(self._is_input, up_to_last_move[:, None], mesh.sample_weights()[:, None])
        self._weights = self.penalties / self.unit * samples

        weights = ca.SX.sym("weights", len(tracked))
        setpoints = ca.SX.sym("setpoints", len(tracked))
        self.stage = StageCost(
            expression=ca.dot(weights, (model.symbols(tracked) - setpoints) ** 2),
            coefficients=ca.vertcat(weights, setpoints),
            move_penalty=setup.scaled_move_penalty(_MOVE_PENALTY * self.unit) / self.unit,
        )

    def coefficients(self, setpoints: Setpoints, initial: InitialState) -> Array:
        """By point: the weights, and the setpoints less the biases."""
        mesh, values = self._setup.mesh, initial.values
        now = values.only(self.tracked)
        times = [initial.time + round(edge) * self._setup.period for edge in mesh.edges]
        at_edges = np.array([now.updated(setpoints.at(time)).array for time in times])

        # An input holds from its element's start, and other variables are scored at its end.
        by_element = np.where(self._is_input, at_edges[:-1], at_edges[1:])
        by_element -= initial.biases[locate(values.names, self.tracked)]
        return np.hstack([self._weights, np.repeat(by_element, mesh.degree, axis=0)])


def _default_tracked(setup: Setup) -> Names:
    model = setup.model
    linear = linearise(nominal_state(model))
    return default_tracked(SteadyGains(linear, setup.inputs, model.states))
