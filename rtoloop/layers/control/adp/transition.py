"""One step of the model: what an action costs, and where it leads."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from rtoloop.hierarchy.clock import ticks
from rtoloop.hierarchy.errors import SolveError, require_known
from rtoloop.hierarchy.named import Array, Names, locate
from rtoloop.hierarchy.randomness import stream
from rtoloop.layers.control.adp.objective import Economic, Goal, Objective, Tracking
from rtoloop.layers.control.adp.options import TrainingOptions
from rtoloop.layers.predictive.zones import Zones
from rtoloop.plants.modelling.model import Model, Point
from rtoloop.plants.simulation.simulator import Simulator

_TOLERANCE = 1e-4
"""Of the integration, in scales. It is far below the error of the interpolated cost-to-go."""


@dataclass(frozen=True, eq=False)
class Situation:
    """A state to decide in. `point` holds the inputs from before the move."""

    point: Point
    setpoints: Mapping[str, float]
    goal: Goal
    features: Array
    previous: Array
    """The controller's own inputs."""
    low: Array
    high: Array
    """The hard bounds of the action, from the limits on inputs and on their rates."""
    mismatch: Array | float
    """What to add to the model's variables at the end of the step."""


@dataclass(frozen=True, eq=False)
class Outcome:
    action: Array
    smooth_cost: float
    """That of the objective and the move."""
    limit_cost: float
    excess: Array
    """Over each soft limit at the end, in scales. It is negative inside."""
    features: Array
    """At the end."""


@dataclass(frozen=True, eq=False)
class Scatter:
    """What the random walks add to an outcome."""

    cost: float
    """In the mean."""
    features: Array
    """A row for each draw."""


class Transition:
    """The step of the period `options.every`, on the full model."""

    def __init__(self, model: Model, options: TrainingOptions) -> None:
        self.model = model
        self.inputs: Names = tuple(options.inputs or model.inputs)
        require_known("input", self.inputs, model.inputs)
        require_known("disturbance, parameter or price", options.walk, model.conditions)
        self.sample = ticks(options.every) / model.time_unit
        self.zone_weight = options.zone_weight
        self.input_scale = model.scale.take(self.inputs)
        self._zones = zones = Zones(model, self.inputs, {}, {})
        self.objective: Objective
        if options.penalties:
            self.objective = Tracking(model, zones, options.penalties)
        else:
            self.objective = Economic(model, zones, self.inputs, self.sample)
        self.move_penalty = self._move_penalty(options.move_penalty)

        self._simulator = Simulator(model, _TOLERANCE)
        self._input_rows = locate(model.inputs, self.inputs)
        self._soft_rows = locate(tuple(model.limits), zones.names[: zones.soft])
        self._soft_scale = model.scale.take(zones.names[: zones.soft])
        rates = [model.variables[name].max_rate for name in self.inputs]
        self._max_move = np.array(rates) * self.sample
        self._walk = options.walk
        self._draws = _standard_draws(options.draws, len(options.walk))

    def _move_penalty(self, given: float | Mapping[str, float]) -> Array:
        if not isinstance(given, Mapping):
            return np.full(len(self.inputs), given)
        require_known("input", given, self.inputs)
        defaults = self.objective.move_worth / self.input_scale**2
        return np.array([given.get(*pair) for pair in zip(self.inputs, defaults, strict=True)])

    def situation(
        self,
        point: Point,
        setpoints: Mapping[str, float],
        biases: Array | float = 0.0,
        mismatch: Array | float = 0.0,
    ) -> Situation:
        """`biases` add to the model's variables now, and `mismatch` at the end of the step."""
        values = point.values.array + biases
        goal = self.objective.goal(point, setpoints)
        previous = point.u[self._input_rows]
        down, up = self._zones.input_range(self._zones.margins(values))
        # An input that is beyond its limit returns as fast as it can.
        low = previous + np.clip(down * self.input_scale, -self._max_move, self._max_move)
        high = previous + np.clip(up * self.input_scale, -self._max_move, self._max_move)
        least, most = self.model.ranges(self.inputs)
        low, high = np.clip(low, least, most), np.clip(high, least, most)
        features = self.objective.features(values, goal)
        return Situation(point, setpoints, goal, features, previous, low, high, mismatch)

    def outcome(self, now: Situation, action: Array, theta: Array | None = None) -> Outcome:
        """Raises `SolveError` if the model cannot be integrated.

        If the conditions walk to `theta` during the step, the model meets their mean.
        """
        u = now.point.u.copy()
        u[self._input_rows] = action
        during = now.point.theta if theta is None else (now.point.theta + theta) / 2
        start = Point(self.model, now.point.w, u, during)
        stretch = self._simulator.advance(start, self.sample)
        end, goal, next_goal = stretch.end, now.goal, now.goal
        if theta is not None:
            end = replace(end, theta=theta)
            goal = self.objective.goal(start, now.setpoints)
            next_goal = self.objective.goal(end, now.setpoints)

        values = end.values.array + now.mismatch
        cost = self.objective.cost(start, stretch, values, goal)
        cost += self.move_penalty @ (action - now.previous) ** 2
        excess = -self._zones.margins(values)[: self._zones.soft]
        on_the_way = stretch.violation[self._soft_rows] / self._soft_scale / self.sample
        violation = np.maximum(excess, 0) + on_the_way
        limit_cost = self.zone_weight * float(goal.limit_worth @ violation)
        features = self.objective.features(values, next_goal)
        if not np.isfinite(cost + limit_cost + features.sum()):
            raise SolveError("the model's prediction is not finite")
        return Outcome(action, cost, limit_cost, excess, features)

    def scatter(self, now: Situation, usual: Outcome) -> Scatter:
        """From a step with each walk one standard deviation up, and one with it down.

        A draw moves the features in proportion, whatever the action. The cost's mean is exact if
        it is quadratic. A walk stops at the end of its physical range.
        """
        cost = 0.0
        features = np.zeros((len(self._draws), len(usual.features)))
        for draws, (name, deviation) in zip(self._draws.T, self._walk.items(), strict=True):
            row = self.model.conditions.index(name)
            for sign in (1, -1):
                theta = now.point.theta.copy()
                theta[row] += sign * deviation
                theta[row] = np.clip(theta[row], *self.model.variables[name].range)
                with suppress(SolveError):
                    walked = self.outcome(now, usual.action, theta)
                    cost += (walked.smooth_cost - usual.smooth_cost) / 2
                    change = walked.features - usual.features
                    features += np.outer(np.maximum(sign * draws, 0), change)
        return Scatter(cost, features)


def _standard_draws(count: int, walks: int) -> Array:
    """Normal numbers whose mean is exactly 0 and whose variance is exactly 1, by draw and walk."""
    if not walks:
        return np.zeros((1, 0))
    draws = stream(0, "adp").normal(size=(count, walks))
    return (draws - draws.mean(axis=0)) / draws.std(axis=0)
