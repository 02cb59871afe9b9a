"""What a step costs, and which features of a state its cost-to-go may depend on."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from rtoloop.hierarchy.errors import require_known
from rtoloop.hierarchy.named import Array, Names, locate
from rtoloop.layers.control.mpc.economic_weights import worth
from rtoloop.layers.control.nmpc.economic import SteadyTarget
from rtoloop.layers.predictive.zones import Zones
from rtoloop.plants.modelling.model import Model, Point
from rtoloop.plants.simulation.simulator import Stretch

_TRACKING_MOVE, _ECONOMIC_MOVE = 3.0, 1.0
"""The default cost of a move of one scale, in what a scale is worth, as in the nonlinear MPCs."""
_LIMIT_WORTH = 10.0
"""A limit is to hold against a setpoint that lies about this many scales beyond it."""


@dataclass(frozen=True, eq=False)
class Goal:
    """What the controller is to reach from one state."""

    target: Array
    """The setpoints, or the states and inputs of the optimum."""
    limit_worth: Array
    """Of one scale of each soft limit, for one step."""
    inputs: Array | None = None
    """The inputs that hold the target, if they are known."""
    profit: float = 0.0
    """Over one step at the target."""
    costates: Array | None = None


class Objective(ABC):
    def __init__(self, deviations: Names, others: Names, scales: Array, move_worth: float) -> None:
        self.feature_names = deviations + others
        self.is_deviation = np.arange(len(scales)) < len(deviations)
        """For each feature, whether it is zero at the goal."""
        self.feature_scales = scales
        self.move_worth = move_worth
        """The default cost of a move of one scale."""

    @abstractmethod
    def goal(self, point: Point, setpoints: Mapping[str, float]) -> Goal:
        """Raises `SolveError` if there is none at the conditions of `point`."""

    @abstractmethod
    def features(self, values: Array, goal: Goal) -> Array:
        """`values` has every variable."""

    @abstractmethod
    def cost(self, start: Point, stretch: Stretch, end: Array, goal: Goal) -> float:
        """Of one step, without moves and limits. `end` has every variable at its end."""


class Tracking(Objective):
    """A step costs  penalties' (y - setpoints)^2,  with y at its end (eq. 97).

    The features are those of eq. 96: the states, the limited outputs, the errors and the
    setpoints. We add the inputs, on which the next move's cost depends, and the conditions.
    """

    def __init__(self, model: Model, zones: Zones, penalties: Mapping[str, float]) -> None:
        require_known("variable", penalties, model.variables)
        tracked = tuple(penalties)
        limited = zones.variables[: zones.soft]
        plain = tuple(dict.fromkeys(model.states + limited + model.inputs + model.conditions))
        self._tracked = tracked
        self._tracked_rows = locate(model.names, tracked)
        self._plain_rows = locate(model.names, plain)
        self._penalties = np.array(list(penalties.values()))
        scale_worth = float((self._penalties * model.scale.take(tracked) ** 2).max())
        self._limit_worth = np.full(zones.soft, _LIMIT_WORTH * scale_worth)

        errors = tuple(f"error:{name}" for name in tracked)
        setpoints = tuple(f"setpoint:{name}" for name in tracked)
        scales = model.scale.take(tracked + tracked + plain)
        super().__init__(errors, setpoints + plain, scales, _TRACKING_MOVE * scale_worth)

    def goal(self, point: Point, setpoints: Mapping[str, float]) -> Goal:
        return Goal(np.array([setpoints[name] for name in self._tracked]), self._limit_worth)

    def features(self, values: Array, goal: Goal) -> Array:
        errors = goal.target - values[self._tracked_rows]
        return np.concatenate([errors, goal.target, values[self._plain_rows]])

    def cost(self, start: Point, stretch: Stretch, end: Array, goal: Goal) -> float:
        return float(self._penalties @ (end[self._tracked_rows] - goal.target) ** 2)


class Economic(Objective):
    """A step costs its loss against the steady optimum, as a run's result counts it:

        integral of (P* - P) dt  +  costates' (x at its end - x at its start)

    The second term sums to a constant along a path to the optimum, so it changes no best action.
    It takes the slope out of the cost-to-go, which a mean over neighbours would render badly.
    The features are the distances of states and inputs from the optimum. So what is learnt under
    some conditions carries over to others.
    """

    def __init__(self, model: Model, zones: Zones, inputs: Names, sample: float) -> None:
        steady = SteadyTarget(model, inputs, maximise=None)
        self._problem = steady.problem
        self._optimum = steady.optimum
        self._solved_for = b""
        self._inputs = inputs
        self._held = tuple(name for name in model.inputs if name not in inputs)
        self._limits = zones.names[: zones.soft]
        self._limit_scales = model.scale.take(self._limits)
        self._sample = sample
        self._scale_worth = worth(steady.optimum) * sample
        self._states = len(model.states)

        moving, given = model.states + inputs, model.conditions + self._held
        self._moving_rows = locate(model.names, moving)
        self._given_rows = locate(model.names, given)
        distances = tuple(f"from optimum:{name}" for name in moving)
        scales = model.scale.take(moving)
        super().__init__(distances, (), scales, _ECONOMIC_MOVE * self._scale_worth)

    def goal(self, point: Point, setpoints: Mapping[str, float]) -> Goal:
        given = point.values.array[self._given_rows].tobytes()
        if given != self._solved_for:
            held = point.values.take(self._held)
            self._optimum = self._problem.solve(point.theta, held, near=self._optimum)
            self._solved_for = given
        best = self._optimum
        multipliers = best.multipliers.take(self._limits) * self._limit_scales * self._sample
        return Goal(
            target=best.values.array[self._moving_rows],
            limit_worth=np.maximum(multipliers, self._scale_worth),
            inputs=best.values.take(self._inputs),
            profit=best.profit * self._sample,
            costates=best.costates[: self._states],
        )

    def features(self, values: Array, goal: Goal) -> Array:
        return values[self._moving_rows] - goal.target

    def cost(self, start: Point, stretch: Stretch, end: Array, goal: Goal) -> float:
        change_in_x = (stretch.end.w - start.w)[: self._states]
        return float(goal.profit - stretch.profit + goal.costates @ change_in_x)
