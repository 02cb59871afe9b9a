"""Economic nonlinear MPC."""

from contextlib import suppress

import casadi as ca
import numpy as np

from rtoloop.hierarchy.errors import InputError, SolveError
from rtoloop.hierarchy.inbox import Inbox
from rtoloop.hierarchy.messages import Estimate
from rtoloop.hierarchy.named import Array, Vector, locate
from rtoloop.layers.control.mpc.economic_weights import worth
from rtoloop.layers.control.nmpc.nmpc import Nmpc
from rtoloop.layers.control.nmpc.present import Present
from rtoloop.layers.control.nmpc.transcription import Objective
from rtoloop.plants.analysis.linear import linearise
from rtoloop.plants.analysis.optimum import (
    Amendment,
    SteadyProblem,
    economic_problem,
    nominal_optimum,
)
from rtoloop.plants.analysis.steady import inventories
from rtoloop.plants.modelling.model import Model, Point

_MOVE_PENALTY = 1.0
"""Of a move of one scale, in what a scale is worth for one sample."""
_STALE_SCALES, _STALE_SAMPLES = 0.25, 30
"""The steady optimum is solved again when a condition has moved this far, or at all after this long."""


class EconomicNMPC(Nmpc):
    """Maximises the predicted profit on the nonlinear model, within the limits. It needs no RTO."""

    name = "economic-nmpc"
    reads = (Estimate,)

    terminal_cost: bool = True
    """Values what is left in the plant at the horizon's end at the costates of the steady optimum."""
    maximise: str | None = None
    """A variable whose integral to maximise, in place of the profit."""

    def start(self, model: Model) -> None:
        super().start(model)
        profit = model.profit if self.maximise is None else model.symbols([self.maximise])
        self._others = tuple(name for name in model.inputs if name not in self._inputs)
        self._steady = self._steady_problem(profit)
        try:
            near = nominal_optimum(model)
            self._best = self._steady.solve(near.theta, near.values.take(self._others), near)
        except SolveError as error:
            raise InputError(
                f"its weights come from the nominal optimum, but there is none: {error}"
            ) from None
        self._worth, self._age = worth(self._best) * self._sample, 0
        self._given = np.r_[self._best.theta, self._best.parameters]
        self._stale = _STALE_SCALES * model.scale.take(model.conditions + self._others)

        # The costates alone leave a plan free to end anywhere along the modes that do not decay.
        loose = inventories(model) if linearise(self._best).stable else model.states
        self._loose = locate(model.states, loose)
        weight, costates = ca.SX.sym("weight"), ca.SX.sym("costates", len(model.states))
        stiffness, target = ca.SX.sym("stiffness"), ca.SX.sym("target", len(loose))
        strayed = ca.sumsqr((model.symbols(loose) - target) / ca.DM(model.scale.take(loose)))
        running = self._steady.cost if self.terminal_cost else -profit
        cost = (
            weight * running + ca.dot(costates, model.symbols(model.states)) + stiffness * strayed
        )
        settings = ca.vertcat(weight, costates, stiffness, target)
        self._unit = self._worth * self._mesh.edges[-1] / len(self._mesh.times)
        self._transcribe(
            Objective(
                cost / self._unit,
                settings,
                self._move_penalty(_MOVE_PENALTY * self._worth) / self._unit,
            )
        )

    def _steady_problem(self, profit: ca.SX) -> SteadyProblem:
        model, others = self._model, self._others
        if self.maximise is None and not others:
            return economic_problem(model)
        held = ca.SX.sym("held", len(others))
        away = (model.symbols(others) - held) / ca.DM(model.scale.take(others))
        return SteadyProblem(
            model, Amendment(held, profit - model.profit, 0, ca.vertcat(away - 1e-6, -away - 1e-6))
        )

    def _aim(self, inbox: Inbox, present: Present) -> tuple[Array, Array]:
        model, mesh, soft = self._model, self._mesh, self._zones.names[: self._zones.soft]
        self._follow(present.point, present.values)
        best, states = self._best, len(model.states)
        stiffness = self._worth * mesh.edges[-1] / 10
        settings = np.zeros((len(mesh.times), 2 + states + len(self._loose)))
        settings[:, 0] = mesh.quadrature * self._sample
        if self.terminal_cost:
            settings[-1, 1:] = np.concatenate(
                [best.costates[:states], [stiffness], best.w[self._loose]]
            )
        # With no value on what is left at the end, a limit has to hold against the profit's whole slope.
        least = (
            self._worth
            if self.terminal_cost
            else max(self._worth, self._steady.cost_scale * self._sample)
        )
        prices = np.maximum(
            best.multipliers.take(soft) * model.scale.take(soft) * self._sample, least
        )
        return settings, prices / self._unit

    def _follow(self, point: Point, values: Vector) -> None:
        """Keep the steady optimum up to date, with its limits moved by the biases and the back-off."""
        model, zones, theta = self._model, self._zones, point.theta.copy()
        bounds = point.values.array[zones.rows] + zones.room(values.array) / zones.weights
        theta[locate(model.conditions, zones.names)] = bounds
        given, self._age = np.r_[theta, values.take(self._others)], self._age + 1
        if (
            abs(given - self._given) > self._stale * (1 if self._age < _STALE_SAMPLES else 1e-6)
        ).any():
            self._given, self._age = given, 0
            with suppress(
                SolveError
            ):  # Limits that conflict show in the plan; the last optimum then stays.
                self._best = self._steady.solve(theta, given[len(theta) :], self._best)
