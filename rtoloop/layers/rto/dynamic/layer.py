"""Dynamic RTO, single-point and multi-scale (Tosukhowong 2006, eqs. 6, 7, 14, 17)."""

import math
from dataclasses import replace
from typing import Literal

import casadi as ca
import numpy as np
from pydantic import Field, PositiveFloat, PositiveInt

from rtoloop.hierarchy.clock import format_time, ticks
from rtoloop.hierarchy.errors import InputError, SolveError, require_known
from rtoloop.hierarchy.inbox import Inbox
from rtoloop.hierarchy.layer import Layer
from rtoloop.hierarchy.messages import Estimate, Message, Sensitivities, Setpoints
from rtoloop.hierarchy.named import Array, Vector, locate
from rtoloop.hierarchy.options import Period
from rtoloop.layers.estimation.extended import ExtendedKalmanFilter
from rtoloop.layers.predictive.prediction import Grid
from rtoloop.layers.predictive.qp import Solver
from rtoloop.layers.predictive.zones import Zones
from rtoloop.layers.rto.old_base import Rto
from rtoloop.layers.rto.dynamic.program import (
    DynamicProgram,
    MoveRules,
    cost_factor,
    cost_size,
    cost_slope,
)
from rtoloop.layers.rto.dynamic.slow_model import Reduction, slow_model, suggested_period
from rtoloop.plants.analysis.linear import linearise
from rtoloop.plants.analysis.optimum import Amendment, Optimum, economic_problem
from rtoloop.plants.analysis.steady import inventories, nominal_state
from rtoloop.plants.modelling.model import Model

_MOVE_WEIGHT, _ANCHOR = 0.03, 1e-3


class DynamicRTO(Rto):
    """Plans the way to the optimum on a reduced plant-wide model, without waiting for a steady state."""

    name = "dynamic-rto"
    reads = (Estimate,)
    may_read = ()

    scheme: Literal["multi-scale", "single-point"] = "multi-scale"
    """"multi-scale" plans several moves at a slow period; "single-point" plans one, for the horizon's end alone."""
    horizon: Period | None = None
    """How far to predict. By default, the model's settling time, or half of it for a single point."""
    moves: int = Field(default=2, ge=1, le=20)
    """How many moves the multi-scale scheme plans, one in each period."""
    move_weight: PositiveFloat | dict[str, PositiveFloat] = _MOVE_WEIGHT
    """On scaled moves, and then squared. At 1, a move costs what the strongest input does at steady state."""
    targets: dict[str, float | str] = {}
    """Track these in place of maximising profit. A target is a number, or the name of one of the plant's prices."""
    weights: dict[str, PositiveFloat] = {}
    """On the scaled distances from `targets`, and then squared. The default is 1."""
    reduction: Reduction | None = None
    """Frequency-weighted and balanced. By default "truncation", or "none" for a single point."""
    order: PositiveInt | None = None
    """The reduced model's states. By default, those with a Hankel singular value above 1e-4 of the largest."""
    solver: Solver = "daqp"

    def default_period(self, model: Model) -> int:
        return model.sample_time if self.scheme == "single-point" else suggested_period(model)

    def companions(self) -> list[Layer]:
        return [ExtendedKalmanFilter()]

    def start(self, model: Model) -> None:
        self._inputs = model.inputs if self.inputs is None else tuple(self.inputs)
        require_known("variable", self.targets, model.variables)
        require_known(
            "price", (x for x in self.targets.values() if isinstance(x, str)), model.announced
        )
        require_known("target", self.weights, self.targets)
        if self.order and self.reduction == "none":
            raise InputError('`order` has no use with reduction = "none": leave out one of them')
        super().start(model)
        self._zones = Zones(model, self._inputs, {}, self.back_off)
        self._rules, self._grid = self._move_rules(), self._make_grid()
        self._anchor: Array | None = None
        if self.order and self._last is not None:
            try:
                self._build(self._last, 1.0)
            except SolveError as error:
                raise InputError(str(error)) from None
            self._anchor = (
                None  # That only checked `order`: the first run may have another objective.
            )

    def step(self, inbox: Inbox) -> list[Message]:
        model, estimate = self._model, inbox[Estimate]
        if missing := [name for name in model.states if name not in estimate.rates]:
            raise InputError(
                f"the estimate has no state {missing[0]!r}: give estimator and RTO the same `model`"
            )
        conditions, biases = self._estimated_conditions(estimate)
        optimum = self._optimise(
            conditions, biases, estimate.values, [biases.get(name, 0.0) for name in self.targets]
        )
        steady, active, local = self._publish(optimum, biases)
        assert isinstance(steady, Setpoints) and isinstance(local, Sensitivities)
        if (
            self._anchor is None
            or (abs(optimum.values.array - self._anchor) > model.scale.array / 10).any()
        ):
            self._build(optimum, cost_size(optimum, local))
        present = steady.values.updated(estimate.values)
        ahead = (steady.values.take(self._inputs) - present.take(self._inputs)) / model.scale.take(
            self._inputs
        )
        rates, slope = estimate.rates.take(model.states), cost_slope(optimum) / self._size
        plan = self._program.solve(present.array, rates, steady.values.array, slope, ahead)
        # Each point is the target during the interval that leads to it.
        first, *later = points = [Vector(model.names, point) for point in plan]
        times = (inbox.now + int(start) * self.period for start in self._grid.points[:-1])
        return [
            Setpoints(first, tuple(zip(times, later, strict=True))),
            active,
            replace(local, optimum=points[-1]),
        ]

    def _amendment(self) -> Amendment | None:
        """The tracking cost, with the outputs' biases as its parameters."""
        if not self.targets:
            return None
        model, names = self._model, tuple(self.targets)
        biases = ca.SX.sym("biases", len(names))
        wanted = ca.vertcat(
            *(model.symbols([x]) if isinstance(x, str) else x for x in self.targets.values())
        )
        weights = np.array([self.weights.get(name, 1.0) for name in names]) / model.scale.take(
            names
        )
        decisions = model.inputs + inventories(model)
        strayed = (model.symbols(decisions) - model.guess.values.take(decisions)) / ca.DM(
            model.scale.take(decisions)
        )
        cost = ca.sumsqr(
            (model.symbols(names) + biases - wanted) * weights
        ) + _ANCHOR**2 * ca.sumsqr(strayed)
        return Amendment(biases, profit=-model.profit - economic_problem(model).cost_scale * cost)

    def _move_rules(self) -> MoveRules:
        model, inputs = self._model, self._inputs
        weights = (
            self.move_weight
            if isinstance(self.move_weight, dict)
            else dict.fromkeys(inputs, self.move_weight)
        )
        require_known("input", weights, inputs)
        travel = {
            name: model.variables[name].max_rate * self.period / model.time_unit for name in inputs
        }
        largest = [
            min(travel[name], self.max_move.get(name, math.inf)) / model.scale[name]
            for name in inputs
        ]
        return MoveRules(
            np.array([weights.get(name, _MOVE_WEIGHT) for name in inputs]), np.array(largest)
        )

    def _make_grid(self) -> Grid:
        model, single = self._model, self.scheme == "single-point"
        if single and "moves" in self.model_fields_set and self.moves > 1:
            raise InputError(
                'a single point has one move: leave out `moves`, or set scheme = "multi-scale"'
            )
        horizon = (
            ticks(self.horizon) if self.horizon else model.settling_time // (2 if single else 1)
        )
        points = max(round(horizon / self.period), 1 if single else self.moves + 1)
        growth = linearise(nominal_state(model)).poles.real.max(initial=0.0) / model.time_unit
        if growth * points * self.period > 12:
            raise InputError(
                f"{model.name} is unstable, and runs away within {format_time(points * self.period)}: "
                "shorten `every` and `horizon`"
            )
        return (
            Grid(np.zeros(1, int), np.array([points]))
            if single
            else Grid.of(points, self.moves, self.moves - 1)
        )

    def _build(self, optimum: Optimum, size: float) -> None:
        """Linearise, reduce and condense at a new optimum. Costs are counted in `size`s."""
        model, factor = self._model, cost_factor(optimum) / math.sqrt(size)
        shown = locate(model.names, (*self._zones.variables, *model.measurements, *self.targets))
        strongest = abs(factor * model.scale.array).max(initial=0) or 1.0
        watched = np.vstack([np.diag(1 / model.scale.array)[np.unique(shown)], factor / strongest])
        reduction = self.reduction or (
            "none" if self.scheme == "single-point" and not self.order else "truncation"
        )
        period = self.period / model.time_unit
        slow = slow_model(
            linearise(optimum), self._inputs, watched, period, self._grid, reduction, self.order
        )
        self._program = DynamicProgram(
            slow, self._grid, factor, self._zones, self._rules, self.solver
        )
        self._anchor, self._size = optimum.values.array, size
