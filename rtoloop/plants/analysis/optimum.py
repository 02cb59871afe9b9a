"""The economic optimum at steady state."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

from rtoloop.hierarchy.errors import InfeasibleError, SolveError
from rtoloop.hierarchy.named import Array, Names, Vector, locate
from rtoloop.plants.analysis.nlp import Nlp, Solution
from rtoloop.plants.analysis.steady import inventories, nominal_state
from rtoloop.plants.modelling.kernel import Kernel
from rtoloop.plants.modelling.model import Model, Point, per_model

_INVENTORY_PULL = 1e-4
"""A level that profit does not depend on is drawn to its declared value, so that the optimum is unique."""


@dataclass(frozen=True)
class Amendment:
    """Changes to the problem, as expressions in the model's symbols and in `parameters` of their own."""

    parameters: Any = field(default_factory=lambda: ca.SX(0, 1))
    profit: Any = 0
    """Added to the profit."""
    excess: Any = 0
    """Added to the limits' excess."""
    constraints: Any = field(default_factory=lambda: ca.SX(0, 1))
    """Further inequalities <= 0, scaled to order one."""


@dataclass(frozen=True, eq=False)
class Optimum(Point):
    """The Lagrangian is -profit + costates' residual + multipliers' excess."""

    costates: Array
    multipliers: Vector
    active: Names
    problem: "SteadyProblem"
    parameters: Array
    solution: Solution


class SteadyProblem:
    """Maximise profit over the steady states that meet all limits."""

    def __init__(self, model: Model, amendment: Amendment | None = None) -> None:
        self.model, amendment = model, amendment or Amendment()
        self._nominal = nominal = nominal_state(model)
        self._scale = scale = model.scale.take(model.internals + model.inputs)
        self._limit_scale = model.scale.take(model.limits)
        self.unknowns, self.parameters = ca.vertcat(model.w, model.u), amendment.parameters

        slopes = ca.jacobian(ca.vertcat(model.residual, model.profit), self.unknowns)
        (slopes,) = Kernel.of(model.arguments, matrices=[slopes])(
            nominal.w, nominal.u, nominal.theta
        )
        sizes = abs(slopes.toarray() * scale).max(axis=1)
        sizes[~(sizes > 1e-12)] = 1.0
        self._row_scale, self.cost_scale = sizes[:-1], float(sizes[-1])

        levels = inventories(model)
        strayed = (model.symbols(levels) - model.guess.values.take(levels)) / ca.DM(
            model.scale.take(levels)
        )
        self.cost = (
            -model.profit
            - amendment.profit
            + _INVENTORY_PULL * self.cost_scale * ca.sumsqr(strayed)
        )
        self.excess = model.excess + amendment.excess

        self._x, self._p = ca.SX.sym("x", len(scale)), ca.vertcat(model.theta, self.parameters)
        self._scaled = cost, equalities, inequalities = ca.substitute(
            [
                self.cost / self.cost_scale,
                model.residual / ca.DM(self._row_scale),
                ca.vertcat(self.excess / ca.DM(self._limit_scale), amendment.constraints),
            ],
            [self.unknowns],
            [self._x * scale],
        )
        low, high = model.ranges(model.internals + model.inputs)
        self._domain = low / scale, high / scale
        self._free = locate(model.internals + model.inputs, levels + model.inputs)
        self._nlp = Nlp(self._x, self._p, cost, equalities, inequalities, self._domain, self._free)

    def solve(self, theta: Array, parameters: Any = (), near: Optimum | None = None) -> Optimum:
        """The optimum under the conditions `theta`. An earlier optimum `near` makes it much faster."""
        model, p = self.model, np.r_[theta, parameters]
        start = near or self._nominal
        guess = np.r_[self._nominal.w, self._nominal.u] / self._scale
        try:
            solution = self._nlp.solve(
                p, guess, near.solution if near and near.problem is self else None
            )
        except SolveError as error:
            solution = self._recover(p, np.r_[start.w, start.u] / self._scale, error)
        w, u = np.split(solution.x * self._scale, [len(model.internals)])
        if (abs(solution.x - guess) > 1e7 * (1 + abs(guess))).any():
            raise SolveError(
                f"the profit of {model.name} grows without bound: give its inputs limits"
            )
        count = len(model.limits)
        multipliers = solution.inequality_multipliers[:count] * self.cost_scale / self._limit_scale
        active = [name for name, binds in zip(model.limits, solution.active, strict=False) if binds]
        return Optimum(
            model,
            w,
            u,
            np.array(theta),
            costates=solution.equality_multipliers * self.cost_scale / self._row_scale,
            multipliers=Vector(model.limits, multipliers),
            active=tuple(
                sorted(active, key=lambda name: model.limits[name].variable in model.inputs)
            ),
            problem=self,
            parameters=p[len(theta) :],
            solution=solution,
        )

    @cached_property
    def _least_violation(self) -> Nlp:
        """Input limits are a hundred times dearer to break than others."""
        _, equalities, inequalities = self._scaled
        count = inequalities.numel()
        slack, prices = ca.SX.sym("slack", count), np.ones(count)
        prices[: len(self.model.limits)] += [
            99 * (x.variable in self.model.inputs) for x in self.model.limits.values()
        ]
        domain = (
            np.r_[self._domain[0], np.full(count, -np.inf)],
            np.r_[self._domain[1], np.full(count, np.inf)],
        )
        x, relaxed = ca.vertcat(self._x, slack), ca.vertcat(inequalities - slack, -slack)
        return Nlp(
            x, self._p, ca.dot(ca.DM(prices), slack), equalities, relaxed, domain, self._free
        )

    def _recover(self, p: Array, guess: Array, error: SolveError) -> Solution:
        """Name the limits that conflict; if none do, try again from a point that meets them all."""
        names = list(self.model.limits)
        with suppress(SolveError):
            nearest = self._least_violation.solve(p, np.r_[guess, np.ones(self._scaled[2].numel())])
            x, slack = np.split(nearest.x, [len(guess)])
            if slack.max(initial=0) < 1e-6:
                return self._nlp.solve(p, x)
            conflict = [
                n
                for n, price in zip(names, nearest.inequality_multipliers, strict=False)
                if price > 1e-4
            ]
            misses = zip(names, slack, self._limit_scale, strict=False)
            missed = ", ".join(
                f"{name} by {amount * scale:.3g}" for name, amount, scale in misses if amount > 1e-6
            )
            error = InfeasibleError(
                f"infeasible: the limits {', '.join(conflict)} conflict (the nearest point misses "
                f"{missed or 'an added constraint'}); relax one of them",
                conflict,
            )
        if isinstance(error, InfeasibleError):
            raise error
        raise SolveError(
            f"no optimum of {self.model.name} found: {error}; check its limits, guesses and scales"
        )


@per_model
def economic_problem(model: Model) -> SteadyProblem:
    return SteadyProblem(model)


@per_model
def nominal_optimum(model: Model) -> Optimum:
    return economic_problem(model).solve(model.guess.theta)


def optimum(model: Model, values: Mapping[str, float] | None = None) -> Optimum:
    """The optimum with the named conditions changed from their nominal values, and the named inputs held."""
    goal, near = model.guess.changed(values or {}), None
    if held := [name for name in model.inputs if name in (values or {})]:
        away = (model.symbols(held) - goal.values.take(held)) / ca.DM(model.scale.take(held))
        return SteadyProblem(
            model, Amendment(constraints=ca.vertcat(away - 1e-7, -away - 1e-7))
        ).solve(goal.theta)
    with suppress(SolveError):
        near = nominal_optimum(model)
    return economic_problem(model).solve(goal.theta, near=near)
