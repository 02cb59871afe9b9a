"""The running dynamic RTO: find the steady optimum, linearise there, and plan the way to it."""

import math
from dataclasses import dataclass, replace

import numpy as np

from rtoloop.hierarchy.errors import InputError
from rtoloop.hierarchy.inbox import Inbox
from rtoloop.hierarchy.messages import Estimate, Message, Setpoints
from rtoloop.hierarchy.named import Array, Names, Vector, locate
from rtoloop.layers.predictive.prediction import Grid
from rtoloop.layers.predictive.qp import Solver
from rtoloop.layers.predictive.zones import Zones
from rtoloop.layers.rto.dynamic.cost import cost_factor, cost_slope, cost_unit
from rtoloop.layers.rto.dynamic.program import DynamicProgram, MoveRules
from rtoloop.layers.rto.dynamic.slow_model import Reduction, slow_model
from rtoloop.layers.rto.optimiser import SteadyOptimiser, estimated_conditions
from rtoloop.plants.analysis.linear import linearise
from rtoloop.plants.analysis.optimum import Optimum

_RELINEARISE = 0.1
"""In scales: how far any variable's optimal value may move before the program is rebuilt."""


@dataclass(frozen=True)
class PlanSettings:
    """The layer's options, with their defaults worked out."""

    period: int
    grid: Grid
    rules: MoveRules
    tracked: Names
    reduction: Reduction
    order: int | None
    solver: Solver


@dataclass(frozen=True)
class _LocalProgram:
    program: DynamicProgram
    optimum: Array
    """Every variable, where it was linearised."""
    cost_unit: float


class Planner:
    """Sends a trajectory of setpoints, with the steady optimum's active set and sensitivities."""

    def __init__(self, optimiser: SteadyOptimiser, zones: Zones, settings: PlanSettings) -> None:
        self._model = optimiser.model
        self._optimiser = optimiser
        self._zones = zones
        self._local: _LocalProgram | None = None
        self.settings = settings

    def step(self, inbox: Inbox) -> list[Message]:
        model, inputs, estimate = self._model, self._optimiser.inputs, inbox[Estimate]
        for name in model.states:
            if name not in estimate.rates:
                raise InputError(
                    f"the estimate has no state {name!r}: give estimator and RTO the same `model`"
                )
        conditions, biases = estimated_conditions(model, estimate)
        tracked_biases = [biases.get(name, 0.0) for name in self.settings.tracked]
        optimum = self._optimiser.solve_or_compromise(
            inbox, conditions, biases, estimate.values, tracked_biases
        )
        steady = self._optimiser.decide(optimum, biases)
        if self._local is None or self._has_moved(optimum, self._local):
            unit = cost_unit(optimum, steady.sensitivities)
            self._local = _LocalProgram(self.program_at(optimum, unit), optimum.values.array, unit)

        goal = steady.setpoints.values
        present = goal.updated(estimate.values)
        plan = self._local.program.solve(
            values=present.array,
            rates=estimate.rates.take(model.states),
            optimum=goal.array,
            slope=cost_slope(optimum) / self._local.cost_unit,
            to_optimum=(goal.take(inputs) - present.take(inputs)) / model.scale.take(inputs),
        )
        points = [Vector(model.names, point) for point in plan]
        centred_on_last_point = replace(steady.sensitivities, optimum=points[-1])
        return [self._trajectory(points, inbox.now), steady.active_set, centred_on_last_point]

    def program_at(self, optimum: Optimum, unit: float) -> DynamicProgram:
        """Linearise, reduce and condense. Costs are counted in `unit`s."""
        model, settings = self._model, self.settings
        factor = cost_factor(optimum) / math.sqrt(unit)
        slow = slow_model(
            linearise(optimum),
            self._optimiser.inputs,
            self._watched(factor),
            settings.period / model.time_unit,
            settings.grid,
            settings.reduction,
            settings.order,
        )
        return DynamicProgram(
            slow, settings.grid, factor, self._zones, settings.rules, settings.solver
        )

    def _has_moved(self, optimum: Optimum, local: _LocalProgram) -> bool:
        change = abs(optimum.values.array - local.optimum)
        return bool((change > _RELINEARISE * self._model.scale.array).any())

    def _watched(self, factor: Array) -> Array:
        """What the reduction must keep: limited, measured and tracked variables, and the cost."""
        model = self._model
        names = (*self._zones.variables, *model.measurements, *self.settings.tracked)
        in_scales = np.diag(1 / model.scale.array)[np.unique(locate(model.names, names))]
        strongest = abs(factor * model.scale.array).max(initial=0) or 1.0
        return np.vstack([in_scales, factor / strongest])

    def _trajectory(self, points: list[Vector], now: int) -> Setpoints:
        """Each point is the target during the interval that leads to it."""
        starts = [now + int(k) * self.settings.period for k in self.settings.grid.points[:-1]]
        return Setpoints(points[0], tuple(zip(starts, points[1:], strict=True)))
