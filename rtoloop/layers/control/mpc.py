"""The linear MPC that the tracking, zone and sensitivity controllers share."""

from collections.abc import Mapping
from contextlib import suppress
from fnmatch import fnmatchcase
from typing import Any

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat
from scipy.linalg import block_diag

from rtoloop.hierarchy.clock import round_period, spell, ticks
from rtoloop.hierarchy.errors import InputError, SolveError, require_known, unknown
from rtoloop.hierarchy.inbox import Inbox
from rtoloop.hierarchy.layer import Layer
from rtoloop.hierarchy.messages import ActiveSet, Estimate, Message, Move, Setpoints
from rtoloop.hierarchy.named import Array, Matrix, Names, Vector, locate
from rtoloop.hierarchy.options import Period
from rtoloop.layers.control.planner import Goal, MovePlanner, TargetPlanner, Weights
from rtoloop.layers.control.prediction import Grid, Prediction
from rtoloop.layers.control.qp import Solver
from rtoloop.layers.control.zones import Zones
from rtoloop.plants.linear import linearise
from rtoloop.plants.model import Model, Point
from rtoloop.plants.steady import nominal_state, settle

Plan = Mapping[type[Message], Any]
"""One whole revision of the RTO's messages, by type."""


class Mpc(Layer):
    """Each sample finds the best steady state within the limits, then the moves that lead there.

    Weights multiply scaled deviations and are then squared.
    """

    name = "mpc"
    family = True
    writes = (Move,)

    horizon: Period | None = None
    """How far to predict. By default, the model's settling time."""
    moves: int = Field(default=5, ge=1, le=50)
    """How many moves to plan. They are spread over the first tenth of the horizon."""
    weights: dict[str, NonNegativeFloat] = {}
    """On controlled variables, by name. The default is 1."""
    input_weight: NonNegativeFloat = 0.3
    """On an input's distance from its steady target."""
    move_weight: PositiveFloat | dict[str, PositiveFloat] = 3.0
    zone_weight: PositiveFloat = 10.0
    """The price of one scale of violation for one sample."""
    max_move: dict[str, PositiveFloat] = {}
    """Per sample. By default, from the input's `max_rate`."""
    reach: PositiveFloat = 10.0
    """How far, in scales, the steady target may lie from the present inputs: as far as the linear model holds."""
    zones: dict[str, float] = {}
    """Limits to keep in place of the plant's or beside them, such as {"Xb:min": 0.96}."""
    states: list[str] | None = None
    """The states of this controller's unit, as names or patterns like "x1_*". Others count as constant."""
    relinearise: bool = True
    """Whether to linearise again at the RTO's new optimum."""
    solver: Solver = "daqp"

    def start(self, model: Model) -> None:
        self._model = model
        self._inputs = model.inputs if self.inputs is None else tuple(self.inputs)
        self._states = self._unit_states()
        require_known("variable", self.weights, model.variables)
        by_input = (
            self.move_weight if isinstance(self.move_weight, dict) else dict.fromkeys(self._inputs, self.move_weight)
        )
        require_known("input", [*by_input, *self.max_move], self._inputs)
        self._zones = Zones(model, self._inputs, self.zones, {})
        self._rows, self._scale = locate(model.names, self._inputs), model.scale.take(self._inputs)
        moves = np.array([by_input.get(name, 1.0) for name in self._inputs])
        self._weights = Weights(np.full(len(moves), self.input_weight), moves, self.zone_weight)
        self._sample = self.period / model.time_unit
        limits = [self.max_move.get(name, model.variables[name].max_rate * self._sample) for name in self._inputs]
        self._max_move = np.array(limits) / self._scale
        self._predict_at(nominal_state(model))
        if (growth := self._prediction.growth) > 1:
            raise InputError(
                f"{model.name} is unstable, and runs away within one period: "
                f'set every = "{spell(round_period(self.period / growth / 3))}" or less'
            )
        self._plan_kinds = tuple(kind for kind in self.ports().reads if kind is not Estimate)
        self._revision: tuple[Any, ...] = ()
        self._conflict: Names = ()

    def _goal(self, plan: Plan) -> Goal:
        """What to aim for under a new revision. `_prediction` and `_zones` are up to date."""
        raise NotImplementedError

    def step(self, inbox: Inbox) -> Move | None:
        if (revision := inbox.whole(*self._plan_kinds)) is None:
            return None
        if not self._revision or any(new is not old for new, old in zip(revision, self._revision, strict=True)):
            self._switch(dict(zip(self._plan_kinds, revision, strict=True)), inbox.get(ActiveSet))
            self._revision = revision
        values, rates = self._present(inbox[Estimate])
        step, target, conflict = self._target.solve(values, rates, inbox.now)
        if conflict != self._conflict:
            self._conflict = conflict
            if conflict:
                inbox.note(f"no steady state within the inputs' limits meets {', '.join(conflict)}", "conflict")
        move = self._mover.solve(values, rates, step, target)
        return Move(Vector(self._inputs, values[self._rows] + self._scale * move))

    def _present(self, estimate: Estimate) -> tuple[Array, Array]:
        model = self._model
        if estimate.values.names is model.names:
            return estimate.values.array, estimate.rates.array if self._states is model.states else estimate.rates.take(
                self._states
            )
        if missing := [name for name in self._states if name not in estimate.rates]:
            raise InputError(f"the estimate has no state {missing[0]!r}: give estimator and MPC the same `model`")
        return model.guess.values.updated(estimate.values).array, estimate.rates.take(self._states)

    def _switch(self, plan: Plan, active: ActiveSet | None) -> None:
        model = self._model
        if self.relinearise:
            goal = model.point(self._linearised.values.updated(plan[Setpoints].values))
            drivers = model.inputs + model.disturbances
            if (
                abs(goal.values.take(drivers) - self._linearised.values.take(drivers)) > model.scale.take(drivers) / 10
            ).any():
                with suppress(SolveError):  # Setpoints need not be a steady state; the last model then stays.
                    self._predict_at(settle(goal, self._linearised))
        zones = self._zones = Zones(model, self._inputs, self.zones, active.back_off if active else {})
        aim, prediction = self._goal(plan), self._prediction
        controlled = stack(aim.controlled, self._selector(prediction.levels))
        self._target = TargetPlanner(prediction, zones, aim, self.reach, self.solver)
        self._mover = MovePlanner(prediction, zones, controlled, self._grid, self._weights, self._max_move, self.solver)

    def _predict_at(self, point: Point) -> None:
        self._prediction = Prediction(linearise(point), self._inputs, self._states, self._sample)
        self._linearised = point
        horizon = max(
            (ticks(self.horizon) if self.horizon else self._model.settling_time) // self.period, self.moves + 2
        )
        last_move = min(horizon // 10, int(3 / max(self._prediction.growth, 1e-9)))
        self._grid = Grid.of(horizon, self.moves, max(last_move, self.moves - 1))

    def _unit_states(self) -> Names:
        states = self._model.states
        if self.states is None:
            return states
        for pattern in self.states:
            if not any(fnmatchcase(name, pattern) for name in states):
                raise unknown("state", pattern, states)
        return tuple(name for name in states if any(fnmatchcase(name, pattern) for pattern in self.states))

    def _selector(self, names: Names) -> Matrix:
        """Each variable alone, scaled and weighted."""
        weights = np.array([self.weights.get(name, 1.0) for name in names])
        return Matrix(names, names, np.diag(weights / self._model.scale.take(names)))

    def _steady_gain(self, controlled: Matrix) -> tuple[Array, Array]:
        """Where the variables of `controlled` stand among all, and its rows' gain from the decisions."""
        rows = locate(self._model.names, controlled.columns)
        return rows, controlled.array @ self._prediction.steady.forced[rows]


def stack(upper: Matrix, lower: Matrix) -> Matrix:
    """The rows of both. A variable that both use gets two columns."""
    rows, columns = upper.rows + lower.rows, upper.columns + lower.columns
    return Matrix(rows, columns, block_diag(upper.array, lower.array))
