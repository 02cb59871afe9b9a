"""Dynamic RTO, single-point and multi-scale (Tosukhowong 2006, eqs. 6, 7, 14, 17)."""

import math
from typing import Any, Literal

import numpy as np
from pydantic import Field, PositiveFloat, PositiveInt

from rtoloop.hierarchy.clock import format_time, ticks
from rtoloop.hierarchy.errors import InputError, SolveError, require_known
from rtoloop.hierarchy.inbox import Inbox
from rtoloop.hierarchy.layer import Layer
from rtoloop.hierarchy.messages import Estimate, Message
from rtoloop.hierarchy.named import Names
from rtoloop.hierarchy.options import Period
from rtoloop.layers.estimation.extended import ExtendedKalmanFilter
from rtoloop.layers.predictive.prediction import Grid
from rtoloop.layers.predictive.qp import Solver
from rtoloop.layers.predictive.zones import Zones
from rtoloop.layers.rto.base import Rto
from rtoloop.layers.rto.dynamic.cost import tracking_objective
from rtoloop.layers.rto.dynamic.planner import Planner, PlanSettings
from rtoloop.layers.rto.dynamic.program import MoveRules
from rtoloop.layers.rto.dynamic.slow_model import Reduction, suggested_period
from rtoloop.plants.analysis.linear import linearise
from rtoloop.plants.analysis.steady import nominal_state
from rtoloop.plants.modelling.model import Model

_MOVE_WEIGHT = 0.03
"""A move then costs a thousandth of its steady effect: enough to make the plan unique."""
_MOST_GROWTH = 12
"""A mode that grows by more than exp(12) over the horizon costs the QP ten of its digits."""


class DynamicRTO(Rto):
    """Plans the way to the optimum on a reduced plant-wide model, without waiting for a steady
    state."""

    name = "dynamic-rto"
    reads = (Estimate,)
    may_read = ()

    scheme: Literal["multi-scale", "single-point"] = "multi-scale"
    """"multi-scale" plans several moves at a slow period; "single-point" plans one, for the
    horizon's end alone."""
    horizon: Period | None = None
    """How far to predict. By default, the model's settling time, or half of it for a single
    point."""
    moves: int = Field(default=2, ge=1, le=20)
    """How many moves the multi-scale scheme plans, one in each period."""
    move_weight: PositiveFloat | dict[str, PositiveFloat] = _MOVE_WEIGHT
    """On scaled moves, and then squared. At 1, a move costs what the strongest input does at
    steady state."""
    targets: dict[str, float | str] = {}
    """Track these in place of maximising profit. A target is a number, or the name of one of the
    plant's prices."""
    weights: dict[str, PositiveFloat] = {}
    """On the scaled distances from `targets`, and then squared. The default is 1."""
    reduction: Reduction | None = None
    """Frequency-weighted and balanced. By default "truncation", or "none" for a single point."""
    order: PositiveInt | None = None
    """The reduced model's states. By default, those with a Hankel singular value above 1e-4 of
    the largest."""
    solver: Solver = "daqp"

    def default_period(self, model: Model) -> int:
        return model.sample_time if self.scheme == "single-point" else suggested_period(model)

    def companions(self) -> list[Layer]:
        return [ExtendedKalmanFilter()]

    def start(self, model: Model) -> None:
        prices = [target for target in self.targets.values() if isinstance(target, str)]
        require_known("variable", self.targets, model.variables)
        require_known("price", prices, model.announced)
        require_known("target", self.weights, self.targets)
        if self.order and self.reduction == "none":
            raise InputError('`order` has no use with reduction = "none": leave out one of them')

        objective = tracking_objective(model, self.targets, self.weights) if self.targets else None
        optimiser = self._new_optimiser(model, objective)
        settings = PlanSettings(
            period=self.period,
            rules=self._move_rules(model, optimiser.inputs),
            grid=self._grid(model),
            tracked=tuple(self.targets),
            reduction=self._reduction(),
            order=self.order,
            solver=self.solver,
        )
        zones = Zones(model, optimiser.inputs, {}, self.back_off)
        self._planner = Planner(optimiser, zones, settings)
        if self.order and optimiser.last is not None:
            try:  # Refuse an order that cannot work now, and not in the first run.
                self._planner.program_at(optimiser.last, unit=1.0)
            except SolveError as error:
                raise InputError(str(error)) from None

    def chosen_defaults(self) -> dict[str, Any]:
        settings = self._planner.settings
        chosen = {}
        if self.horizon is None:
            chosen["horizon"] = format_time(int(settings.grid.points[-1]) * self.period)
        if self.reduction is None:
            chosen["reduction"] = settings.reduction
        return chosen

    def step(self, inbox: Inbox) -> list[Message]:
        return self._planner.step(inbox)

    def _reduction(self) -> Reduction:
        if self.reduction is not None:
            return self.reduction
        return "none" if self.scheme == "single-point" and not self.order else "truncation"

    def _move_rules(self, model: Model, inputs: Names) -> MoveRules:
        given = self.move_weight
        weights = given if isinstance(given, dict) else dict.fromkeys(inputs, given)
        require_known("input", weights, inputs)
        largest = []
        for name in inputs:
            by_rate = model.variables[name].max_rate * self.period / model.time_unit
            largest.append(min(by_rate, self.max_move.get(name, math.inf)) / model.scale[name])
        return MoveRules(
            weights=np.array([weights.get(name, _MOVE_WEIGHT) for name in inputs]),
            largest=np.array(largest),
        )

    def _grid(self, model: Model) -> Grid:
        if self.scheme == "multi-scale":
            periods = self._periods_ahead(model, model.settling_time, least=self.moves + 1)
            return Grid.of(periods, self.moves, self.moves - 1)
        if "moves" in self.model_fields_set and self.moves > 1:
            raise InputError(
                'a single point has one move: leave out `moves`, or set scheme = "multi-scale"'
            )
        periods = self._periods_ahead(model, model.settling_time // 2, least=1)
        return Grid(np.zeros(1, int), np.array([periods]))

    def _periods_ahead(self, model: Model, default_horizon: int, least: int) -> int:
        horizon = ticks(self.horizon) if self.horizon else default_horizon
        periods = max(round(horizon / self.period), least)
        growth = linearise(nominal_state(model)).poles.real.max(initial=0.0) / model.time_unit
        if growth * periods * self.period > _MOST_GROWTH:
            raise InputError(
                f"{model.name} is unstable, and runs away within "
                f"{format_time(periods * self.period)}: shorten `every` and `horizon`"
            )
        return periods
