"""The running linear MPC."""

from contextlib import suppress
from typing import Any

import numpy as np

from rtoloop.hierarchy.clock import format_time, round_period
from rtoloop.hierarchy.errors import InputError, SolveError
from rtoloop.hierarchy.inbox import Inbox
from rtoloop.hierarchy.messages import ActiveSet, Estimate, Measurement, Move, Setpoints
from rtoloop.hierarchy.named import Array, Vector, shared
from rtoloop.layers.control.mpc.back_off import ScatterBackOff
from rtoloop.layers.control.mpc.moves import MoveProgram, Weights
from rtoloop.layers.control.mpc.objective import Objective
from rtoloop.layers.control.mpc.options import MpcOptions
from rtoloop.layers.control.mpc.renewal import TargetRenewal
from rtoloop.layers.control.mpc.supervisor import Supervisor
from rtoloop.layers.control.mpc.target import TargetSelector
from rtoloop.layers.control.mpc.target_search import Target
from rtoloop.layers.control.mpc.tuning import Tuning
from rtoloop.layers.control.mpc.unit import Estimated, Unit
from rtoloop.layers.predictive.prediction import Prediction
from rtoloop.plants.analysis.slow_modes import barely_settles
from rtoloop.plants.modelling.model import Point

_STALE = 1.0
"""In scales. When an input or a condition has moved this far, the dynamics are linearised again."""
_SETPOINT_CHANGE = 0.5
"""In scales. A larger one is a new task, which the supervisor is told of."""


class Controller:
    """One sample: read the estimate, select the steady target, plan the moves, send the first."""

    def __init__(self, unit: Unit, objective: Objective, options: MpcOptions) -> None:
        self._unit, self._objective, self._options = unit, objective, options
        self._tuning = Tuning(unit, options)
        self._selector = TargetSelector(unit, objective, options)
        self._renewal = TargetRenewal(unit, options, self._tuning.horizon)
        self._target: Target | None = None
        self._supervisor = Supervisor(unit.inputs, self._tuning.horizon)
        self._back_off = ScatterBackOff(unit.model, self._selector.zones, options.auto_back_off)
        self._prediction = Prediction(unit.nominal, self._tuning.sample)
        self._linearised_at = unit.nominal.point
        self._program: MoveProgram | None = None
        self._built_for: tuple[Any, ...] = ()
        self._weights: Weights | None = None
        self._weighed_for: tuple[Any, ...] = ()
        self._setpoints = Vector((), ())
        self._sent: Array | None = None

        if (growth := self._prediction.growth) > 1:
            period = format_time(round_period(options.period / growth / 3))
            raise InputError(
                f"{unit.model.name} is unstable, and runs away within one period: "
                f'set every = "{period}" or less'
            )

    def chosen_defaults(self) -> dict[str, Any]:
        chosen = self._objective.chosen_defaults()
        if self._options.horizon is None:
            chosen["horizon"] = format_time(self._tuning.horizon * self._options.period)
        return chosen

    def step(self, inbox: Inbox) -> Move | None:
        unit, selector = self._unit, self._selector
        if not selector.follow(inbox):
            return None
        economics = self._tuning.economics
        if self._sent is None and economics and not economics.exact:
            inbox.note(
                "no convex cost matches the economics exactly, so the weights include a cost on "
                "change"
            )
        plant = unit.read(inbox[Estimate])
        target = self._steady_target(inbox, plant)
        program = self._move_program(inbox)
        plan = program.solve(plant, target)

        present = plant.values[unit.input_rows]
        if self._options.supervise:
            self._notice_new_setpoints(selector.revision[0], inbox.now)
            self._supervisor.watch(inbox, present / unit.input_scale, plan, program.grid)
        if self._options.auto_back_off and Measurement in inbox:
            readings = inbox[Measurement].values
            self._back_off.update(selector.zones, plant.values, readings, target.values)
        planned = present + unit.input_scale * plan.inputs
        return self._move(inbox, present, planned, program.grid.moves)

    def _steady_target(self, inbox: Inbox, estimated: Estimated) -> Target:
        selector, lag = self._selector, self._supervisor.detuning.target_lag
        is_revised = selector.revision is not self._weighed_for
        at_once = is_revised or lag > 0 or not selector.is_solved
        setpoints = selector.revision[0].at(inbox.now)
        if self._renewal.is_due(estimated, setpoints, at_once) or self._target is None:
            plant = self._unit.with_offsets(estimated)
            self._target = selector.select(inbox, plant, lag)
            self._relinearise(plant.point)
        return self._target

    def _move(self, inbox: Inbox, present: Array, planned: Array, times: Array) -> Move:
        """From an old estimate, the plan's first moves are already past."""
        estimate = inbox[Estimate]
        age = (inbox.now - estimate.time + estimate.lag) // self._options.period
        due = planned[times.searchsorted(age, "right") - 1]
        last = self._sent if age and self._sent is not None else present
        max_move = self._tuning.max_move
        self._sent = np.minimum(np.maximum(due, last - max_move), last + max_move)
        return Move(Vector(self._unit.inputs, self._sent))

    def _notice_new_setpoints(self, setpoints: Setpoints, now: int) -> None:
        new, old = setpoints.at(now), self._setpoints
        if new is old:
            return
        self._setpoints = new
        names = shared(shared(new.names, old.names), self._unit.model.names)
        change = (new.take(names) - old.take(names)) / self._unit.model.scale.take(names)
        if abs(change).max(initial=0) > _SETPOINT_CHANGE:
            self._supervisor.setpoints_changed()

    def _relinearise(self, estimated: Point) -> None:
        """The moves act on the plant where it is, which may be far from the target.

        Where the plant barely settles, the target serves instead. A front on the move has dynamics
        that seem unstable, and that change from one sample to the next.
        """
        unit, sample = self._unit, self._tuning.sample
        if barely_settles(self._selector.gains.point):
            estimated = self._selector.gains.point
        if not self._options.relinearise:
            if self._prediction.gains is not self._selector.gains:
                self._prediction = Prediction(self._selector.gains, sample)
        elif self._program is None or unit.has_moved(estimated, self._linearised_at, _STALE):
            self._linearised_at = estimated
            with suppress(SolveError):
                self._prediction = Prediction(unit.gains_at(estimated), sample)

    def _move_program(self, inbox: Inbox) -> MoveProgram:
        """It is built again when the linearisation, the zones or the weights have changed."""
        unit, selector, tuning = self._unit, self._selector, self._tuning
        weights = self._present_weights(inbox)
        detuning = self._supervisor.detuning
        wanted = self._prediction, selector.zones, weights, detuning
        if self._program is None or wanted != self._built_for:
            self._built_for = wanted
            self._program = MoveProgram(
                unit,
                self._prediction,
                tuning.grid(self._prediction.growth),
                selector.zones,
                detuning.applied(tuning.calmed(weights, self._prediction.gains.point)),
                tuning.max_move / unit.input_scale,
                self._options.solver,
            )
        return self._program

    def _present_weights(self, inbox: Inbox) -> Weights:
        """Beneath a coordinator each sample brings a revision, which seldom changes the weights."""
        selector = self._selector
        if self._weights is None or self._weighed_for is not selector.revision:
            self._weighed_for = selector.revision
            multipliers = inbox[ActiveSet].multipliers if ActiveSet in inbox else {}
            controlled = self._objective.controlled(selector.zones)
            weights = self._tuning.weights(controlled, selector.zones, multipliers)
            if self._weights is None or not weights.resembles(self._weights):
                self._weights = weights
        return self._weights
