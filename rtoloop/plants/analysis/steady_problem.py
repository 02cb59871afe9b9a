"""The steady-state economic problem, and its local optimum from one start."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

from rtoloop.hierarchy.errors import SolveError
from rtoloop.hierarchy.named import Array, Names, Vector, locate
from rtoloop.plants.analysis import diagnosis, multistart
from rtoloop.plants.analysis.feasibility import Feasibility
from rtoloop.plants.analysis.kkt import Program, Solution
from rtoloop.plants.analysis.lifted_roots import LiftedRoots, LiftedSolution
from rtoloop.plants.analysis.nlp import TIE_BREAK, SearchError
from rtoloop.plants.analysis.piecewise import HeldKinks, PiecewiseNlp
from rtoloop.plants.analysis.singular import NEGLIGIBLE_SLOPE
from rtoloop.plants.analysis.steady import inventories, nominal_state, settle
from rtoloop.plants.modelling.kernel import Kernel
from rtoloop.plants.modelling.model import Model, Point

_NO_SLOPE = 1e-12
"""An equation or a profit that changes by less than this with a scale is not itself scaled."""
_UNBOUNDED = 1e7
"""A variable that has grown by this factor would have grown further."""
ON_LIMIT = 1e-7
"""In scales. IPOPT's answer may miss a limit that binds by this much."""
_REACH = 10.0
"""In scales: how far starts lie from an input's declared value, on a side without a limit."""
_ROUNDING = 1e-12
"""In scales."""


@dataclass(frozen=True)
class Amendment:
    """Changes to the problem, as expressions in the model's symbols and in new `parameters`."""

    parameters: Any = field(default_factory=lambda: ca.SX(0, 1))
    profit: Any = 0
    """Added to the profit."""
    excess: Any = 0
    """Added to the limits' excess."""
    constraints: Any = field(default_factory=lambda: ca.SX(0, 1))
    """Further inequalities <= 0, scaled to order one."""


@dataclass(frozen=True, eq=False, repr=False)
class Optimum(Point):
    """The Lagrangian is  -profit + costates' residual + multipliers' excess."""

    costates: Array
    multipliers: Vector
    active: Names
    """The limits that bind, with those of inputs last. They may outnumber the inputs."""
    problem: "SteadyProblem"
    parameters: Array
    solution: Solution
    others: tuple["Optimum", ...] = ()
    """The poorer local optima, the best first, if there was a search from several starts."""


class SteadyProblem:
    """Minimise  cost = -profit  over (w, u), subject to  residual = 0  and  excess <= 0.

    A slight pull draws variables to their preferred values, and inventories to their declared ones.
    Anything else that makes no difference to the profit, such as an input without effect or the
    contents of a tank that is shut down, stays as near as it can to where the search started.
    """

    def __init__(self, model: Model, amendment: Amendment | None = None) -> None:
        amendment = amendment or Amendment()
        self.model = model
        self.parameters = amendment.parameters
        self._nominal = nominal_state(model)
        self._names = model.internals + model.inputs
        self._scale = model.scale.take(self._names)
        self._limit_scale = model.scale.take(model.limits)
        sizes = self._nominal_sizes()
        self.residual_scale = sizes[:-1]
        """The most that each residual changes with a scale of one variable."""
        self.cost_scale = float(sizes[-1])
        """The most that the profit changes with a scale of one variable."""

        preferred = _preferred_values(model)
        offsets = model.symbols(preferred.names) - preferred.array
        offsets /= ca.DM(model.scale.take(preferred.names))
        pull = TIE_BREAK * self.cost_scale * ca.sumsqr(offsets)
        self.cost = -model.profit - amendment.profit + pull
        self.excess = model.excess + amendment.excess
        self._program = self._scaled_program(amendment.constraints)
        self._nlp = PiecewiseNlp(self._program)

    def _nominal_sizes(self) -> Array:
        """The most that each residual, and then the profit, changes with a scale of a variable."""
        model, nominal = self.model, self._nominal
        rows = ca.vertcat(model.residual, model.profit)
        jacobian = ca.jacobian(rows, ca.vertcat(model.w, model.u))
        kernel = Kernel.of(model.arguments, matrices=[jacobian])
        (slopes,) = kernel(nominal.w, nominal.u, nominal.theta)
        sizes = abs(slopes * self._scale).max(axis=1).toarray().ravel()
        return np.where(sizes > _NO_SLOPE, sizes, 1.0)

    def _scaled_program(self, constraints: ca.SX) -> Program:
        """In x = (w, u) / scale and p = (theta, parameters)."""
        model = self.model
        x = ca.SX.sym("x", len(self._scale))
        cost, equalities, inequalities = ca.substitute(
            [
                self.cost / self.cost_scale,
                model.residual / ca.DM(self.residual_scale),
                ca.vertcat(self.excess / ca.DM(self._limit_scale), constraints),
            ],
            [ca.vertcat(model.w, model.u)],
            [x * self._scale],
        )
        low, high = model.ranges(self._names)
        return Program(
            x=x,
            p=ca.vertcat(model.theta, self.parameters),
            cost=cost,
            equalities=equalities,
            inequalities=inequalities,
            domain=(low / self._scale, high / self._scale),
            free=locate(self._names, inventories(model) + model.inputs),
        )

    def _scaled(self, point: Point) -> Array:
        return np.r_[point.w, point.u] / self._scale

    def solve(self, theta: Array, parameters: Any = (), near: Optimum | None = None) -> Optimum:
        """The optimum at the conditions `theta`. An earlier one, `near`, makes it much faster."""
        theta = np.array(theta)
        p = np.r_[theta, parameters]
        earlier = near.solution if near and near.problem is self else None
        guess = self._scaled(self._nominal)
        try:
            if isinstance(earlier, LiftedSolution):
                solution = self._lifted_roots.solve(p, guess, earlier)
            else:
                # IPOPT often fails to see that limits conflict, and would fail again on each piece.
                solution = self._nlp.solve(
                    p, guess, earlier, rule_out=lambda: self._feasibility.rule_out(p, guess)
                )
        except SearchError as error:
            solution = self._recover(p, replace(near or self._nominal, theta=theta), error)
        return self.optimum_at(solution, theta, parameters)

    def solve_from(self, start: Point) -> Optimum:
        """The optimum that short steps downhill lead to, at the conditions of `start`."""
        solution = self._nlp.by_short_steps(start.theta, self._scaled(start))
        return self.optimum_at(solution, start.theta)

    def follow(self, theta: Array, near: Optimum) -> Optimum | None:
        """By Newton's method alone: the optimum that `near` has become, if it is still there."""
        solution = self._nlp.refine(np.r_[theta, near.parameters], near.solution)
        return None if solution is None else self.optimum_at(solution, theta, near.parameters)

    def local_optima(self, theta: Array, known: Sequence[Solution], held: Names) -> list[Solution]:
        """These and any others, the best first. No start tries to move an input that is `held`."""
        model = self.model
        low, high = model.bounds(model.inputs, Vector(model.conditions, theta))
        scale = model.scale.take(model.inputs)
        reach = _REACH * scale
        low = np.where(np.isfinite(low), low, np.minimum(model.guess.u, high) - reach)
        high = np.where(np.isfinite(high), high, np.maximum(model.guess.u, low) + reach)
        moves = np.flatnonzero((low < high) & ~np.isin(model.inputs, held))
        starts = model.plant.optimum_starts
        if starts is None and model.plant.single_optimum:
            return list(known)
        if starts == 0 or not len(moves) or multistart.is_convex(self._program, theta):
            return list(known)
        places = len(model.internals) + moves
        box = multistart.InputBox(places, (low / scale)[moves], (high / scale)[moves])
        return multistart.local_optima(self._nlp, theta, known, box, starts)

    def optimum_at(self, solution: Solution, theta: Array, parameters: Any = ()) -> Optimum:
        """A solution of the scaled program, in the model's own terms."""
        self._require_bounded(solution.x)
        model, count = self.model, len(self.model.limits)
        active = [name for i, name in enumerate(model.limits) if solution.active[i]]
        active.sort(key=lambda name: model.limits[name].variable in model.inputs)
        point = self._point(solution.x, theta, active)
        multipliers = solution.inequality_multipliers[:count] * self.cost_scale / self._limit_scale
        return Optimum(
            model,
            point.w,
            point.u,
            theta,
            costates=solution.equality_multipliers * self.cost_scale / self.residual_scale,
            multipliers=Vector(model.limits, multipliers),
            active=tuple(active),
            problem=self,
            parameters=np.array(parameters, dtype=float).ravel(),
            solution=solution,
        )

    def _point(self, x: Array, theta: Array, active: list[str]) -> Point:
        """With inputs exactly on the limits that hold them, so that a flow of zero is zero."""
        model = self.model
        low, high = model.ranges(self._names)
        values = np.clip(np.where(abs(x) < _ROUNDING, 0, x) * self._scale, low, high)
        w, u = np.split(values, [len(model.internals)])
        inwards = np.zeros(len(u))
        for name, limit in model.limits.items():
            if limit.variable not in model.inputs:
                continue
            i = model.inputs.index(limit.variable)
            bound, scale = theta[model.conditions.index(name)], model.scale[name]
            if abs(u[i] - bound) < scale * (ON_LIMIT if name in active else _ROUNDING):
                u[i] = bound
                inwards[i] = -limit.sign * scale
        point = Point(model, w, u, theta)
        if inwards.any() and diagnosis.undefined_term(point, outputs=True):
            # Such as a yield, which is 0 / 0 without feed.
            return Point(model, w, u + NEGLIGIBLE_SLOPE * inwards, theta)
        return point

    def _require_bounded(self, x: Array) -> None:
        start = self._scaled(self._nominal)
        growth = abs(x - start) / (1 + abs(start))
        if growth.max() > _UNBOUNDED:
            name = self.model.inputs[np.argmax(growth[len(self.model.internals) :])]
            raise SolveError(
                f"the profit of {self.model.name} grows without bound: give {name} limits"
            )

    @cached_property
    def _feasibility(self) -> Feasibility:
        return Feasibility(self.model, self._program)

    @cached_property
    def _lifted_roots(self) -> LiftedRoots:
        p = np.r_[self._nominal.theta, np.zeros(self.parameters.numel())]
        return LiftedRoots(self._program, self._scaled(self._nominal), p)

    def _recover(self, p: Array, start: Point, error: SearchError) -> Solution:
        """Name the limits that conflict. If none do, try again from a point that meets them all."""
        feasible = self._feasibility.point(p, self._scaled(start))
        if feasible is None:
            with suppress(SolveError):
                settled = settle(start, self._nominal)
                feasible = self._scaled(settled)
        if feasible is not None:
            with suppress(SearchError):
                return self._nlp.solve(p, feasible)
        if len(self._lifted_roots):
            with suppress(SearchError):
                return self._lifted_roots.solve(p, self._scaled(self._nominal))
        reason = str(error)
        if error.x is not None:
            self._require_bounded(error.x)
            w, u = np.split(error.x * self._scale, [len(start.w)])
            stopped = Point(self.model, w, u, start.theta)
            inputs = diagnosis.listed(f"{name} = {stopped[name]:.4g}" for name in self.model.inputs)
            reason = f"{diagnosis.undefined_term(stopped) or reason} (it stopped at {inputs})"
        raise SolveError(f"no optimum of {self.model.name} found: {reason}")

    def held_kinks(self, optimum: Optimum) -> HeldKinks | None:
        """The kinks that hold an optimum of this problem, unscaled and by (w, u, theta)."""
        kinks = self._nlp.held_kinks(np.r_[optimum.theta, optimum.parameters], optimum.solution)
        if kinks is None:
            return None
        scale = np.r_[self._scale, np.ones(len(optimum.theta))]
        count = len(scale)
        return HeldKinks(
            kinks.multipliers * self.cost_scale,
            kinks.jacobian[:, :count] / scale,
            kinks.hessian[:count, :count] * self.cost_scale / np.outer(scale, scale),
        )

    @cached_property
    def derivatives(self) -> Kernel:
        """From (w, u, theta, parameters, costates, multipliers), by (w, u, theta):

        the cost's gradient, the Jacobians of residual, excess and all variables, and the Hessian of
        the Lagrangian.
        """
        model = self.model
        costates = ca.SX.sym("costates", model.w.numel())
        multipliers = ca.SX.sym("multipliers", len(model.limits))
        lagrangian = self.cost + ca.dot(costates, model.residual) + ca.dot(multipliers, self.excess)
        everything = ca.vertcat(*model.arguments)
        columns = model.residual, self.excess, model.symbols(model.names)
        jacobians = [ca.jacobian(column, everything) for column in columns]
        hessian, _ = ca.hessian(lagrangian, everything)
        return Kernel.of(
            [*model.arguments, self.parameters, costates, multipliers],
            vectors=[ca.gradient(self.cost, everything)],
            matrices=[*jacobians, hessian],
        )


def _preferred_values(model: Model) -> Vector:
    """An inventory is left out where a preference, as for its level, already places it."""
    preferred = model.symbols(model.preferences)
    values = dict(model.preferences)
    for name in inventories(model):
        if not ca.depends_on(preferred, model.symbols([name])):
            values[name] = model.guess[name]
    return Vector.of(values)
