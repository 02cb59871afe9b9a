"""Economic nonlinear MPC."""

from contextlib import suppress
from typing import Any

import casadi as ca
import numpy as np

from rtoloop.hierarchy.errors import InputError, SolveError
from rtoloop.hierarchy.inbox import Inbox
from rtoloop.hierarchy.messages import Estimate
from rtoloop.hierarchy.named import Array, Names, locate
from rtoloop.layers.control.mpc.economic_weights import worth
from rtoloop.layers.control.nmpc.initial_state import InitialState
from rtoloop.layers.control.nmpc.layer import Nmpc
from rtoloop.layers.control.nmpc.objective import Objective, SampleCost, StageCost
from rtoloop.layers.control.nmpc.setup import Setup
from rtoloop.layers.predictive.zones import Zones
from rtoloop.plants.analysis.design_point import design_optimum
from rtoloop.plants.analysis.linear import linearise
from rtoloop.plants.analysis.optimum import (
    Amendment,
    SteadyProblem,
    economic_problem,
)
from rtoloop.plants.analysis.steady import inventories
from rtoloop.plants.modelling.model import Model

_MOVE_PENALTY = 1.0
"""The default cost of a move of one scale, in what a scale is worth for one sample."""
_TERMINAL_SHARE = 0.1
"""Ending a scale from the optimum costs what a scale is worth for this share of the horizon."""

_LARGE_CHANGE = 0.25
"""The steady optimum is solved again at once when a condition has moved by this many scales."""
_STALE_AFTER = 30
"""After this many samples, it is solved again for any change that is not negligible."""
_NEGLIGIBLE = 1e-6
"""In scales."""


class EconomicNMPC(Nmpc):
    """Maximises the predicted profit on the nonlinear model, within the limits. It needs no RTO."""

    name = "economic-nmpc"
    reads = (Estimate,)

    terminal_cost: bool = True
    """Values what is left in the plant at the horizon's end at the costates of the steady
    optimum."""
    maximise: str | None = None
    """A variable whose integral to maximise, in place of the profit."""

    def _objective(self, setup: Setup) -> Objective:
        return EconomicObjective(setup, self.maximise, self.terminal_cost)


class EconomicObjective(Objective):
    """The profit over the horizon T, and the value of what is left at its end:

        integral of -profit dt  +  costates' x(T)  +  stiffness |(x(T) - x_opt) / scale|^2

    The costates and x_opt are those of the steady optimum. The costates alone would leave a plan
    free to end anywhere along the modes that do not decay. So the last term counts the
    inventories, or all states of an unstable plant.
    """

    def __init__(self, setup: Setup, maximise: str | None, terminal_cost: bool) -> None:
        model, mesh = setup.model, setup.mesh
        self._setup = setup
        self._terminal_cost = terminal_cost
        self._steady = SteadyTarget(model, setup.inputs, maximise)
        self._worth = worth(self._steady.optimum) * setup.sample
        """What a scale is typically worth for one sample."""
        self._unit = self._worth * mesh.horizon / mesh.points
        """Dividing by it makes a point's cost of order one."""

        anchored = inventories(model) if linearise(self._steady.optimum).stable else model.states
        self._anchored = locate(model.states, anchored)
        self._stage = self._stage_cost(anchored)

    @property
    def stage(self) -> StageCost:
        return self._stage

    def update(self, inbox: Inbox, initial: InitialState, zones: Zones) -> SampleCost:
        self._steady.update(initial, zones)
        return SampleCost(self._coefficients(), self._limit_worth() / self._unit)

    def chosen_defaults(self) -> dict[str, Any]:
        return self._setup.chosen_move_penalty(_MOVE_PENALTY * self._worth)

    def _stage_cost(self, anchored: Names) -> StageCost:
        model = self._setup.model
        dt = ca.SX.sym("dt")
        costates = ca.SX.sym("costates", len(model.states))
        stiffness = ca.SX.sym("stiffness")
        x_opt = ca.SX.sym("x_opt", len(anchored))

        running = self._steady.problem.cost if self._terminal_cost else -self._steady.profit
        stored = ca.dot(costates, model.symbols(model.states))
        deviation = (model.symbols(anchored) - x_opt) / ca.DM(model.scale.take(anchored))
        cost = dt * running + stored + stiffness * ca.sumsqr(deviation)
        return StageCost(
            expression=cost / self._unit,
            coefficients=ca.vertcat(dt, costates, stiffness, x_opt),
            move_penalty=self._setup.scaled_move_penalty(_MOVE_PENALTY * self._worth) / self._unit,
        )

    def _coefficients(self) -> Array:
        """By point. All but dt are zero before the last."""
        setup, optimum = self._setup, self._steady.optimum
        coefficients = np.zeros((setup.mesh.points, self._stage.coefficients.numel()))
        coefficients[:, 0] = setup.mesh.quadrature * setup.sample
        if self._terminal_cost:
            costates = optimum.costates[: len(setup.model.states)]
            stiffness = _TERMINAL_SHARE * self._worth * setup.mesh.horizon
            x_opt = optimum.w[self._anchored]
            coefficients[-1, 1:] = np.concatenate([costates, [stiffness], x_opt])
        return coefficients

    def _limit_worth(self) -> Array:
        """Each limit's multiplier at the steady optimum, but no less than a scale's usual worth."""
        setup, limits = self._setup, self._setup.soft_limits
        least = self._worth
        if not self._terminal_cost:
            # With no value on what is left, a limit has to hold against the profit's whole slope.
            least = max(least, self._steady.problem.cost_scale * setup.sample)
        multipliers = self._steady.optimum.multipliers.take(limits)
        return np.maximum(multipliers * setup.model.scale.take(limits) * setup.sample, least)


class SteadyTarget:
    """The steady optimum under the estimated conditions. Other layers' inputs count as held."""

    def __init__(self, model: Model, inputs: Names, maximise: str | None) -> None:
        self._model = model
        self._held = tuple(name for name in model.inputs if name not in inputs)
        self.profit = model.profit if maximise is None else model.symbols([maximise])
        as_declared = maximise is None and not self._held
        self.problem = economic_problem(model) if as_declared else self._amended_problem()
        try:
            nominal = design_optimum(model)
            held = nominal.values.take(self._held)
            self.optimum = self.problem.solve(nominal.theta, held, near=nominal)
        except SolveError as error:
            raise InputError(
                f"its weights come from the nominal optimum, but there is none: {error}"
            ) from None
        self._solved_for = np.r_[nominal.theta, held]
        self._scale = model.scale.take(model.conditions + self._held)
        self._age = 0

    def update(self, initial: InitialState, zones: Zones) -> None:
        """Solve again if it is due, with the limits moved by the biases and the back-off."""
        values = initial.values
        margins = zones.margins(values.array) / zones.weights
        theta = initial.point.theta.copy()
        limits = locate(self._model.conditions, zones.names)
        theta[limits] = initial.point.values.array[zones.rows] + margins
        held = values.take(self._held)

        self._age += 1
        conditions = np.r_[theta, held]
        threshold = _LARGE_CHANGE if self._age < _STALE_AFTER else _LARGE_CHANGE * _NEGLIGIBLE
        if (abs(conditions - self._solved_for) > threshold * self._scale).any():
            self._solved_for = conditions
            self._age = 0
            # Limits that conflict show in the plan. The last optimum then stays.
            with suppress(SolveError):
                self.optimum = self.problem.solve(theta, held, near=self.optimum)

    def _amended_problem(self) -> SteadyProblem:
        model = self._model
        held = ca.SX.sym("held", len(self._held))
        deviation = (model.symbols(self._held) - held) / ca.DM(model.scale.take(self._held))
        amendment = Amendment(
            parameters=held,
            profit=self.profit - model.profit,
            constraints=ca.vertcat(deviation - _NEGLIGIBLE, -deviation - _NEGLIGIBLE),
        )
        return SteadyProblem(model, amendment)
