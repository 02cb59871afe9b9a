"""Nonlinear MPC that follows setpoints."""

from dataclasses import replace
from typing import Literal

import casadi as ca
import numpy as np
from pydantic import PositiveFloat, PositiveInt

from rtoloop.hierarchy.errors import InputError, require_known
from rtoloop.hierarchy.inbox import Inbox
from rtoloop.hierarchy.messages import Estimate, Setpoints
from rtoloop.hierarchy.named import Array, Names, locate, shared
from rtoloop.layers.control.mpc.tracking import default_tracked
from rtoloop.layers.control.nmpc.coordinates import Coordinates, scaled
from rtoloop.layers.control.nmpc.nmpc import Nmpc
from rtoloop.layers.control.nmpc.pod import Reduction, reduced, snapshots
from rtoloop.layers.control.nmpc.present import Present
from rtoloop.layers.control.nmpc.transcription import Objective
from rtoloop.layers.predictive.prediction import Prediction
from rtoloop.plants.analysis.linear import linearise
from rtoloop.plants.analysis.steady import nominal_state
from rtoloop.plants.modelling.model import Model

_MOVE_PENALTY = 3.0
"""Of a move of one scale, in samples of an error of one scale."""
_ERROR = 10.0
"""A limit is to hold against an error of this many scales."""


class TrackingNMPC(Nmpc):
    """Follows setpoints, or a trajectory of them, on the nonlinear model or on a POD-reduced one."""

    name = "tracking-nmpc"
    reads = (Estimate, Setpoints)

    penalties: dict[str, PositiveFloat] = {}
    """What to track. Each sample costs this times the squared error, in the variable's own unit; an input counts up
    to the last move. By default, an error of one scale costs 1, for the variables that `tracking-mpc` would pick."""
    reduction: Reduction | None = None
    """Predict with the leading POD modes. The others do not move (truncation), or settle at once."""
    modes: PositiveInt | None = None
    """How many to keep."""
    discarded: Literal["estimate", "nominal"] = "estimate"
    """Where truncation holds the other modes. At "nominal", as in the textbook method, it leaves an offset."""

    def start(self, model: Model) -> None:
        super().start(model)
        require_known("variable", self.penalties, model.variables)
        prediction = Prediction(
            linearise(nominal_state(model)), self._inputs, model.states, self._sample
        )
        self._preferred = default_tracked(model, prediction.steady.forced)
        self._coordinates = self._reduced()
        self._track(tuple(self.penalties) or self._preferred)

    def _reduced(self) -> Coordinates:
        model, horizon = self._model, self._sample * self._mesh.edges[-1]
        if self.discarded == "nominal" and self.reduction != "truncation":
            raise InputError('`discarded` applies to reduction = "truncation" only: leave it out')
        if self.reduction is None and self.modes is None:
            return scaled(model)
        if self.reduction is None or self.modes is None:
            raise InputError(
                '`reduction` and `modes` go together: write reduction = "residualisation", modes = 7'
            )
        if self.modes > len(model.states):
            raise InputError(
                f"{model.name} has {len(model.states)} states: ask for no more modes than that"
            )
        taken = snapshots(model, self._inputs, max(self._sample, horizon / 12))
        coordinates = reduced(model, taken, self.reduction, self.modes, horizon)
        return (
            replace(coordinates, anchor=nominal_state(model).w)
            if self.discarded == "nominal"
            else coordinates
        )

    def _track(self, names: Names) -> None:
        model, scale = self._model, self._model.scale.take(names)
        weights = np.array(
            [self.penalties.get(name, size**-2) for name, size in zip(names, scale, strict=True)]
        )
        unit = float((weights * scale**2).max())
        self._tracked, self._is_input = names, np.isin(names, self._inputs)
        self._weights = (
            weights
            / unit
            * np.where(
                self._is_input,
                self._mesh.samples(self._mesh.moves[-1] + 1)[:, None],
                self._mesh.samples()[:, None],
            )
        )
        weighted, setpoints = ca.SX.sym("weights", len(names)), ca.SX.sym("setpoints", len(names))
        cost = ca.dot(weighted, (model.symbols(names) - setpoints) ** 2)
        objective = Objective(
            cost, ca.vertcat(weighted, setpoints), self._move_penalty(_MOVE_PENALTY * unit) / unit
        )
        self._transcribe(objective, self._coordinates)

    def _choose(self, given: Names) -> Names:
        if missing := [name for name in self.penalties if name not in given]:
            raise InputError(
                f"no setpoint for {', '.join(missing)}: put `penalties` on some of {', '.join(given[:12])}"
            )
        if self.penalties or shared(self._preferred, given) == self._preferred:
            return tuple(self.penalties) or self._preferred
        require_known("variable", given, self._model.variables)
        return given

    def _aim(self, inbox: Inbox, present: Present) -> tuple[Array, Array]:
        setpoints, mesh, values = inbox[Setpoints], self._mesh, present.values
        if (names := self._choose(setpoints.at(present.time).names)) != self._tracked:
            self._track(names)
        tracked, times = (
            values.only(names),
            [present.time + round(edge) * self.period for edge in mesh.edges],
        )
        ahead = np.array([tracked.updated(setpoints.at(time)).array for time in times])
        # An input holds from its element's start, and other variables are scored at its end.
        goals = (
            np.where(self._is_input, ahead[:-1], ahead[1:])
            - present.biases[locate(values.names, names)]
        )
        return np.hstack([self._weights, np.repeat(goals, mesh.degree, axis=0)]), np.full(
            len(self._soft), _ERROR
        )
