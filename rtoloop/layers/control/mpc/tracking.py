"""The classic MPC beneath an RTO."""

from contextlib import suppress

import numpy as np
from pydantic import PositiveFloat

from rtoloop.hierarchy.errors import InputError, SolveError, require_known
from rtoloop.hierarchy.messages import ActiveSet, Estimate, Setpoints
from rtoloop.hierarchy.named import Array, Names, locate, shared
from rtoloop.layers.control.mpc.base import Mpc
from rtoloop.layers.control.mpc.planner import Goal
from rtoloop.layers.control.mpc.unit import Plan
from rtoloop.plants.analysis.optimum import nominal_optimum
from rtoloop.plants.analysis.steady import inventories
from rtoloop.plants.modelling.model import Model


class TrackingMPC(Mpc):
    """Holds a fixed set of variables at the RTO's setpoints, within the limits."""

    name = "tracking-mpc"
    reads = (Estimate, Setpoints)
    may_read = (ActiveSet,)

    tracked: list[str] | None = None
    """By default: what is at a limit at the nominal optimum, then the most independent measurements."""
    anchor: PositiveFloat = 1e-3
    """The weight that draws the steady inputs to their setpoints. It decides what `tracked` leaves open."""

    def start(self, model: Model) -> None:
        super().start(model)
        require_known("variable", self.tracked or (), model.variables)
        gain, levels = self._prediction.steady.forced, self._prediction.levels
        self._tracked = (
            default_tracked(model, gain, levels) if self.tracked is None else tuple(self.tracked)
        )

    def _goal(self, plan: Plan) -> Goal:
        setpoints: Setpoints = plan[Setpoints]
        model, given, tracked = self._model, setpoints.values.names, self._tracked
        if missing := [name for name in tracked if name not in given]:
            if self.tracked is not None and not shared(tracked, given):
                raise InputError(
                    f"no setpoint for {', '.join(missing)}: track some of {', '.join(given[:12])}"
                )
            require_known("variable", given, model.variables)
            tracked = given if self.tracked is None else shared(tracked, given)
        return self._tracking_goal(setpoints, tracked, self.anchor)


def default_tracked(model: Model, gain: Array, levels: Names | None = None) -> Names:
    """As many variables as there are free inputs, given every variable's `gain` from the scaled decisions.

    `levels` are the inventories among the decisions: by default, all of the model's.
    """
    first = levels = inventories(model) if levels is None else levels
    with suppress(SolveError):
        first += tuple(model.limits[name].variable for name in nominal_optimum(model).active)
    chosen: list[str] = []
    left = gain / model.scale.array[:, None]
    floor = 1e-6 * np.linalg.norm(left[locate(model.names, model.inputs)], axis=1).max()
    for candidates in (first, model.measurements, model.inputs):
        while candidates and len(chosen) < gain.shape[1] - len(levels):
            rows = left[locate(model.names, candidates)]
            sizes = np.linalg.norm(rows, axis=1)
            if sizes.max() < floor:
                break
            chosen.append(candidates[sizes.argmax()])
            direction = rows[sizes.argmax()] / sizes.max()
            left = left - np.outer(left @ direction, direction)
    return tuple(chosen)
