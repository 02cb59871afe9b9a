"""What the linear MPCs and the coordinator share: the model of one unit, and its steady target."""

from collections.abc import Mapping
from contextlib import suppress
from fnmatch import fnmatchcase
from typing import Any

import numpy as np
from pydantic import NonNegativeFloat, PositiveFloat

from rtoloop.hierarchy.errors import InputError, SolveError, require_known, unknown
from rtoloop.hierarchy.inbox import Inbox
from rtoloop.hierarchy.layer import Layer
from rtoloop.hierarchy.messages import ActiveSet, Estimate, Message, Setpoints
from rtoloop.hierarchy.named import Array, Matrix, Names, locate, shared
from rtoloop.layers.control.mpc.planner import Goal, TargetPlanner
from rtoloop.layers.predictive.prediction import Prediction
from rtoloop.layers.predictive.qp import Solver
from rtoloop.layers.predictive.zones import Zones
from rtoloop.plants.analysis.linear import linearise
from rtoloop.plants.analysis.steady import inventories, nominal_state, settle
from rtoloop.plants.modelling.model import Model, Point

Plan = Mapping[type[Message], Any]
"""One whole revision of the RTO's messages, by type."""


class UnitLayer(Layer):
    """Sees the plant through its own `inputs` and `states`, and keeps the limits that those can affect."""

    weights: dict[str, NonNegativeFloat] = {}
    """On controlled variables, by name. The default is 1."""
    reach: PositiveFloat = 10.0
    """How far, in scales, the steady target may lie from the present inputs: as far as the linear model holds."""
    zones: dict[str, float] = {}
    """Limits to keep in place of the plant's or beside them, such as {"Xb:min": 0.96}."""
    priorities: dict[str, PositiveFloat] = {}
    """Factors on the price of violating some limits, which then win in a conflict, such as {"Xt:min": 100}."""
    states: list[str] | None = None
    """The states of this layer's unit, as names or patterns like "x1_*". Others count as constant."""
    relinearise: bool = True
    """Whether to linearise again at each new optimum of the RTO, or only at its first."""
    solver: Solver = "daqp"

    def start(self, model: Model) -> None:
        self._model = model
        self._inputs = model.inputs if self.inputs is None else tuple(self.inputs)
        self._states = self._unit_states()
        require_known("variable", self.weights, model.variables)
        self._sample = self.period / model.time_unit
        self._predict_at(nominal_state(model))
        require_known("limit", self.priorities, [*model.limits, *self.zones])
        self._zones = Zones(
            model, self._inputs, self.zones, {}, self._prediction.affected, self.priorities
        )
        self._plan_kinds = tuple(kind for kind in self.ports().reads if kind is not Estimate)
        self._revision: tuple[Any, ...] = ()
        self._built_for: tuple[Any, ...] = ()
        self._conflict: Names = ()

    def _goal(self, plan: Plan) -> Goal:
        """What to aim for under a new revision. `_prediction` and `_zones` are up to date."""
        raise NotImplementedError

    def _follow(self, inbox: Inbox) -> bool:
        """Switch to the newest whole revision. Returns whether there is one."""
        if (revision := inbox.whole(*self._plan_kinds)) is None:
            return False
        if not self._revision or any(
            new is not old for new, old in zip(revision, self._revision, strict=True)
        ):
            self._switch(dict(zip(self._plan_kinds, revision, strict=True)), inbox.get(ActiveSet))
            self._revision = revision
        return True

    def _steady_target(self, inbox: Inbox, values: Array, rates: Array) -> tuple[Array, Array]:
        """The step of the decisions, and every variable at the target."""
        step, target, conflict = self._target.solve(values, rates, inbox.now)
        if conflict != self._conflict:
            self._conflict = conflict
            if conflict:
                inbox.note(
                    f"no steady state within the inputs' limits meets {', '.join(conflict)}",
                    "conflict",
                )
        return step, target

    def _present(self, estimate: Estimate) -> tuple[Array, Array]:
        model = self._model
        if estimate.values.names is model.names and self._states is model.states:
            return estimate.values.array, estimate.rates.array
        if missing := [name for name in self._states if name not in estimate.rates]:
            raise InputError(
                f"the estimate has no state {missing[0]!r}: give estimator and MPC the same `model`"
            )
        return model.guess.values.updated(estimate.values).array, estimate.rates.take(self._states)

    def _switch(self, plan: Plan, active: ActiveSet | None) -> None:
        """The QPs are kept where only the setpoints have changed, as they do at each sample beneath a coordinator."""
        if self.relinearise or not self._revision:
            self._relinearise(plan[Setpoints])
        back_off, self._multipliers = (
            (dict(active.back_off), dict(active.multipliers)) if active else ({}, {})
        )
        if stale := self._built_for != (self._prediction, back_off):
            affected = self._prediction.affected
            self._zones = Zones(
                self._model, self._inputs, self.zones, back_off, affected, self.priorities
            )
            self._built_for = self._prediction, back_off
        aim = self._goal(plan)
        if stale or not aim.resembles(self._target.goal):
            self._build(aim)
        self._target.goal = aim

    def _build(self, aim: Goal) -> None:
        wanted = self._wanted(aim)
        self._target: TargetPlanner = TargetPlanner(
            self._prediction, self._zones, aim, wanted, self.reach, self.solver
        )

    def _wanted(self, aim: Goal) -> Names:
        """The variables whose steady targets this layer uses."""
        return self._model.names

    def _relinearise(self, setpoints: Setpoints) -> None:
        model, last = self._model, self._linearised.values
        goal, levels = model.point(last.updated(setpoints.values)), inventories(model)
        drivers = (
            model.inputs
            + levels
            + tuple(name for name in model.conditions if name not in model.announced)
        )
        if (
            abs(goal.values.take(drivers) - last.take(drivers)) > model.scale.take(drivers) / 10
        ).any():
            with suppress(
                SolveError
            ):  # Setpoints need not be a steady state; the last model then stays.
                self._predict_at(settle(goal, model.point(last.updated(goal.values.only(levels)))))

    def _predict_at(self, point: Point) -> None:
        self._prediction = Prediction(linearise(point), self._inputs, self._states, self._sample)
        self._linearised = point

    def _unit_states(self) -> Names:
        states = self._model.states
        if self.states is None:
            return states
        for pattern in self.states:
            if not any(fnmatchcase(name, pattern) for name in states):
                raise unknown("state", pattern, states)
        return tuple(
            name for name in states if any(fnmatchcase(name, pattern) for pattern in self.states)
        )

    def _selector(self, names: Names) -> Matrix:
        """Each variable alone, scaled and weighted."""
        weights = np.array([self.weights.get(name, 1.0) for name in names])
        return Matrix(names, names, np.diag(weights / self._model.scale.take(names)))

    def _steady_gain(self, controlled: Matrix) -> tuple[Array, Array]:
        """Where the variables of `controlled` stand among all, and its rows' gain from the decisions."""
        rows = locate(self._model.names, controlled.columns)
        return rows, controlled.array @ self._prediction.steady.forced[rows]

    def _tracking_goal(self, setpoints: Setpoints, tracked: Names, anchor: float) -> Goal:
        """Bring `tracked` to their setpoints. With the weight `anchor`, the decisions are drawn to theirs."""
        model, given = self._model, setpoints.values.names
        controlled = self._selector(tracked)
        rows, gain = self._steady_gain(controlled)
        decisions = self._prediction.decisions
        anchored = shared(decisions, given)
        pull = (
            anchor**2
            * np.eye(len(decisions))[:, locate(decisions, anchored)]
            / model.scale.take(anchored)
        )
        names, positions = tracked + anchored, np.r_[rows, locate(model.names, anchored)]
        slope = np.hstack([gain.T @ controlled.array, pull])

        def gradient(settled: Array, room: Array, now: int) -> Array:
            return slope @ (settled[positions] - setpoints.at(now).take(names))

        return Goal(gain.T @ gain + anchor**2 * np.eye(len(decisions)), gradient, controlled)
