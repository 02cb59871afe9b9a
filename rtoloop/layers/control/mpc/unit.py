"""The part of the plant that one controller moves, and its state as the estimator has it."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase

import numpy as np

from rtoloop.hierarchy.errors import InputError, SolveError, require_known, unknown
from rtoloop.hierarchy.messages import Estimate
from rtoloop.hierarchy.named import Array, Matrix, Names, locate, overlap
from rtoloop.layers.control.mpc.options import TargetOptions
from rtoloop.layers.predictive.gains import SteadyGains
from rtoloop.layers.predictive.zones import Zones
from rtoloop.plants.analysis.linear import linearise
from rtoloop.plants.analysis.slow_modes import linearise_for_design
from rtoloop.plants.analysis.steady import consistent, nominal_state, settle
from rtoloop.plants.modelling.model import Model, Point
from rtoloop.plants.simulation.simulator import simulator

_SINGULAR = 1e3
"""Where the states' gains are this many times the nominal ones, the steady state is not unique."""


@dataclass(frozen=True)
class Estimated:
    """An estimate in the order of this layer's model."""

    values: Array
    """Every variable as the sensors would show it. The inputs are exact."""
    unbiased: Array
    rates: Array
    """Of the unit's states."""


@dataclass(frozen=True)
class PlantState:
    """An estimate, and the offsets e and b with which the model reproduces it:

        dx/dt = f(x, u, theta) + e,    variables = h(x, u, theta) + b

    Behind an extended Kalman filter, e holds its leaks and b its biases. Behind any other
    estimator they also hold what its model lacks, so control is offset-free with each.
    """

    values: Array
    """Every variable as the sensors would show it. The inputs are exact."""
    rates: Array
    """Of the unit's states."""
    point: Point
    """x, u and theta, without biases."""
    e: Array
    b: Array

    def lagging(self, before: "PlantState", samples: float) -> "PlantState":
        """With theta, e and b through a first-order filter. Prices and limits pass at once."""
        model, kept = self.point.model, samples / (samples + 1)
        theta = self.point.theta + kept * (before.point.theta - self.point.theta)
        announced = locate(model.conditions, model.announced)
        theta[announced] = self.point.theta[announced]
        return replace(
            self,
            point=replace(self.point, theta=theta),
            e=self.e + kept * (before.e - self.e),
            b=self.b + kept * (before.b - self.b),
        )


class Unit:
    """A layer's own inputs and states. It keeps the limits that those can affect."""

    def __init__(self, model: Model, options: TargetOptions) -> None:
        require_known("variable", options.weights, model.variables)
        require_known("limit", options.priorities, [*model.limits, *options.zones])
        self.model, self._options = model, options
        self.inputs = model.inputs if options.inputs is None else tuple(options.inputs)
        self.states = _matching(model.states, options.states)
        self.is_whole_plant = set(self.inputs) == set(model.inputs) and self.states == model.states
        self.nominal = SteadyGains(linearise(nominal_state(model)), self.inputs, self.states)
        self.levels, self.decisions = self.nominal.levels, self.nominal.decisions

        self.input_rows = locate(model.names, self.inputs)
        self.state_rows = locate(model.names, self.states)
        self.decision_rows = locate(model.names, self.decisions)
        self.input_scale = model.scale.take(self.inputs)
        self.state_scale = model.scale.take(self.states)
        self.decision_scale = model.scale.take(self.decisions)

        unannounced = tuple(name for name in model.conditions if name not in model.announced)
        drivers = model.inputs + self.levels + unannounced
        self._drivers, self._driver_scale = locate(model.names, drivers), model.scale.take(drivers)
        self._internal_ranges = model.ranges(model.internals)

    def gains_at(self, point: Point) -> SteadyGains:
        """Raises `SolveError` where the steady state is not unique, as when all flows stop."""
        gains = SteadyGains(linearise_for_design(point), self.inputs, self.states)
        if self._largest_gain(gains) > _SINGULAR * max(self._largest_gain(self.nominal), 1.0):
            raise SolveError("the steady state is not unique here")
        return gains

    def _largest_gain(self, gains: SteadyGains) -> float:
        return float(abs(gains.forced.states / self.state_scale[:, None]).max(initial=0))

    def zones(self, back_off: Mapping[str, float]) -> Zones:
        options = self._options
        affected = None if self.is_whole_plant else self.nominal.affected
        return Zones(self.model, self.inputs, options.zones, back_off, affected, options.priorities)

    def weighted(self, names: Names) -> Matrix:
        """Each variable alone, in scales and times its weight."""
        weights = np.array([self._options.weights.get(name, 1.0) for name in names])
        return Matrix(names, names, np.diag(weights / self.model.scale.take(names)))

    def distance(self, one: Point, other: Point) -> float:
        """Between two steady states: the largest change in what determines them, in scales."""
        change = np.concatenate([one.w - other.w, one.u - other.u, one.theta - other.theta])
        return float(abs(change[self._drivers] / self._driver_scale).max())

    def state_distance(self, one: Point, other: Point) -> float:
        """The largest difference in the unit's states, in scales."""
        return float(abs((one.w - other.w)[self.state_rows] / self.state_scale).max(initial=0))

    def has_moved(self, point: Point, since: Point, scales: float) -> bool:
        """Whether the `distance` is more than so many scales, or a state has moved by one."""
        return self.distance(point, since) > scales or self.state_distance(point, since) > 1

    def is_on_other_branch(self, point: Point, optimum: Point) -> bool:
        """Whether the way from this steady state to the optimum's inputs and conditions ends at
        other states than the optimum's, and near where it began.

        It is false where the states are not unique anyway, as with levels or at a shutdown.
        """
        if self.levels or not self.is_whole_plant:
            return False
        try:
            self.gains_at(optimum)
            meant, reached = settle(optimum, near=optimum), settle(optimum, near=point)
        except SolveError:
            return False
        return self.state_distance(reached, meant) > max(self.state_distance(reached, point), 1.0)

    def rates(self, point: Point) -> Array:
        """f, for the unit's states."""
        return simulator(self.model).derivatives(point)[self.state_rows]

    def placed(self, own: Point, surroundings: Point) -> Point:
        """The unit as it is in `own`, with other units and all conditions as in `surroundings`."""
        w, u = own.w, own.u
        if not self.is_whole_plant:
            count = len(self.model.states)
            w = np.concatenate([surroundings.w[:count], own.w[count:]])
            w[self.state_rows] = own.w[self.state_rows]
            u = surroundings.u.copy()
            mine = locate(self.model.inputs, self.inputs)
            u[mine] = own.u[mine]
        return consistent(Point(self.model, w, u, surroundings.theta))

    def shifted(self, point: Point, states: Array, inputs: Array) -> Point:
        """The point after these changes of the unit's states and scaled inputs."""
        w, u = point.w.copy(), point.u.copy()
        w[self.state_rows] += states
        u[locate(self.model.inputs, self.inputs)] += inputs * self.input_scale
        low, high = self._internal_ranges
        return consistent(Point(self.model, np.minimum(np.maximum(w, low), high), u, point.theta))

    def read(self, estimate: Estimate) -> Estimated:
        model = self.model
        values = self._values(estimate)
        biased, among_biases = overlap(model.names, estimate.biases.names)
        unbiased = values.copy()
        unbiased[biased] -= estimate.biases.array[among_biases]

        inputs = locate(model.names, model.inputs)
        values[inputs] = unbiased[inputs]
        return Estimated(values, unbiased, estimate.rates.take(self.states))

    def with_offsets(self, estimated: Estimated) -> PlantState:
        model, unbiased = self.model, estimated.unbiased
        inputs = unbiased[locate(model.names, model.inputs)]
        conditions = unbiased[locate(model.names, model.conditions)]
        point = Point(model, unbiased[: len(model.internals)], inputs, conditions)
        with suppress(SolveError):
            point = consistent(point)

        values, rates = estimated.values, estimated.rates
        e = rates - self.rates(point)
        return PlantState(values, rates, point, e, b=values - point.values.array)

    def _values(self, estimate: Estimate) -> Array:
        """Every variable of this layer's model. The estimator may have another."""
        if estimate.values.names is self.model.names:
            return estimate.values.array.copy()
        if missing := [name for name in self.states if name not in estimate.rates]:
            raise InputError(
                f"the estimate has no state {missing[0]!r}: give estimator and MPC the same `model`"
            )
        return self.model.point(estimate.values).values.updated(estimate.values).array.copy()


def _matching(states: Names, patterns: list[str] | None) -> Names:
    if patterns is None:
        return states
    chosen = set()
    for pattern in patterns:
        matches = [name for name in states if name == pattern or fnmatchcase(name, pattern)]
        if not matches:
            raise unknown("state", pattern, states)
        chosen.update(matches)
    return tuple(name for name in states if name in chosen)
