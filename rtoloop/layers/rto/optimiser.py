"""The steady-state optimisation that the RTO layers share, and the messages for its result.

With b the bias of a limited variable (reading minus model) and u0 the present inputs:

    maximise    profit(w, u, theta)
    subject to  residual(w, u, theta) = 0
                excess(w, u, theta) + sign b + back_off <= 0
                |u - u0| <= max_move
"""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from rtoloop.hierarchy.errors import InfeasibleError, SolveError, require_known
from rtoloop.hierarchy.inbox import Inbox
from rtoloop.hierarchy.messages import ActiveSet, Conditions, Estimate, Sensitivities, Setpoints
from rtoloop.hierarchy.named import Array, Names, Vector, locate, shared
from rtoloop.plants.analysis.optimum import (
    Amendment,
    Optimum,
    SteadyProblem,
    economic_problem,
    nominal_optimum,
)
from rtoloop.plants.analysis.sensitivity import sensitivities
from rtoloop.plants.modelling.kernel import Kernel
from rtoloop.plants.modelling.model import Model

_HELD = 1e-6
"""In scales: the move allowed to another layer's input. Zero would leave IPOPT no interior."""
_VIOLATION_PRICE = 1e3
"""Of a violation of one scale, squared, in the most that one scale of any variable earns."""
_WAIVED = 1e6
"""In scales. A limit that is moved this far no longer binds."""
_RELIEF = 1e-3
"""In scales: how much further than its least violation a limit is moved, to leave an interior."""


class Decision(NamedTuple):
    """What one run of an RTO sends, as one revision."""

    setpoints: Setpoints
    active_set: ActiveSet
    sensitivities: Sensitivities


def announced_conditions(model: Model, inbox: Inbox) -> Vector:
    """The model's nominal conditions, with the prices and limits as announced."""
    nominal = Vector(model.conditions, model.guess.theta)
    return nominal.updated(inbox[Conditions].values) if Conditions in inbox else nominal


def estimated_conditions(model: Model, estimate: Estimate) -> tuple[Vector, Vector]:
    """The model's conditions and output biases, as an estimator has them."""
    theta = np.clip(model.point(estimate.values).theta, *model.ranges(model.conditions))
    return Vector(model.conditions, theta), output_biases(model, estimate.biases)


def output_biases(model: Model, biases: Vector) -> Vector:
    """Without those of sensors on inputs. Controllers set the inputs, and so know them exactly."""
    known = shared(biases.names, model.names)
    return biases.only(name for name in known if name not in model.inputs)


class SteadyOptimiser:
    """Solves the problem for the `inputs` that a layer owns, each time from its last optimum.

    `amendment` says how the layer's problem differs from the model's economic one.
    """

    def __init__(
        self,
        model: Model,
        inputs: Names,
        back_off: Mapping[str, float],
        max_move: Mapping[str, float],
        holds_if_infeasible: bool,
        amendment: Amendment | None = None,
    ) -> None:
        require_known("limit", back_off, model.limits)
        require_known("input", max_move, model.inputs)
        others = sorted(set(model.inputs) - set(inputs))
        held = {name: _HELD * model.scale[name] for name in others}
        self.model = model
        self.inputs = inputs
        self._back_off = back_off
        self._max_move = Vector.of({**max_move, **held})
        self._holds_if_infeasible = holds_if_infeasible
        self._limit_rows = locate(model.conditions, tuple(model.limits))
        if self._max_move:
            amendment = _with_move_limits(model, amendment or Amendment(), self._max_move)
        self._amendment = amendment or Amendment()
        self._problem = SteadyProblem(model, amendment) if amendment else economic_problem(model)
        self._has_decided = False
        self.last: Optimum | None = None
        """The last optimum. At first it is the nominal one, if the model has one."""
        with suppress(SolveError):
            self.last = nominal_optimum(model)

    def solve(
        self,
        conditions: Vector,
        biases: Mapping[str, float],
        present: Vector,
        parameters: ArrayLike = (),
    ) -> Optimum:
        """The optimum. `present` holds the inputs u0, and `parameters` are the amendment's."""
        theta = self._with_limits_moved(conditions, biases)
        self.last = self._problem.solve(theta, self._parameters(present, parameters), self.last)
        return self.last

    def solve_or_compromise(
        self,
        inbox: Inbox,
        conditions: Vector,
        biases: Mapping[str, float],
        present: Vector,
        parameters: ArrayLike = (),
    ) -> Optimum:
        """As `solve`. If the limits conflict, the point that breaks them least, with an event.

        A layer that holds its last setpoints instead does so once it has sent any.
        """
        try:
            return self.solve(conditions, biases, present, parameters)
        except InfeasibleError as conflict:
            if self._holds_if_infeasible and self._has_decided:
                raise
            theta = self._with_limits_moved(conditions, biases)
            try:
                self.last = self._least_violation(theta, self._parameters(present, parameters))
            except SolveError:
                raise conflict from None
            inbox.note(f"{conflict}. The setpoints are those that break them least", "conflict")
            return self.last

    def decide(
        self, optimum: Optimum, biases: Mapping[str, float], disturbances: Names | None = None
    ) -> Decision:
        """The messages for an optimum. Values are as the sensors will show them, with biases."""
        biased = {name: optimum[name] + bias for name, bias in biases.items()}
        values = optimum.values.updated(biased)
        if not np.isfinite(values.array).all():
            raise SolveError("the optimum is not finite")
        decision = Decision(
            Setpoints(values),
            ActiveSet(optimum.multipliers.only(optimum.active), Vector.of(self._back_off)),
            replace(sensitivities(optimum, disturbances, values), biases=Vector.of(biases)),
        )
        self._has_decided = True
        return decision

    def _parameters(self, present: Vector, parameters: ArrayLike) -> Array:
        return np.r_[present.take(self._max_move), parameters]

    def _with_limits_moved(self, conditions: Vector, biases: Mapping[str, float]) -> Array:
        """Theta, with limits such that the model's value plus its bias keeps the back-off."""
        theta = conditions.take(self.model.conditions)
        for row, (name, limit) in zip(self._limit_rows, self.model.limits.items(), strict=True):
            bias = biases.get(limit.variable, 0.0)
            theta[row] -= bias + limit.sign * self._back_off.get(name, 0.0)
        return theta

    def _least_violation(self, theta: Array, parameters: Array) -> Optimum:
        """The optimum after each broken limit is moved out by its least violation."""
        problem, find_violations = self._penalised
        nearest = problem.solve(theta, parameters)
        (violations,) = find_violations(nearest.w, nearest.u, theta, parameters)
        theta = theta.copy()
        for row, name, violation in zip(
            self._limit_rows, self.model.limits, violations, strict=True
        ):
            if violation > 0:
                limit = self.model.limits[name]
                theta[row] += limit.sign * (violation + _RELIEF) * self.model.scale[name]
        return self._problem.solve(theta, parameters, nearest)

    @cached_property
    def _penalised(self) -> tuple[SteadyProblem, Kernel]:
        """The problem with a price in place of each output's limit, and violations in scales."""
        model, own = self.model, self._amendment
        scale = model.scale.take(model.limits)
        on_output = np.array([x.variable not in model.inputs for x in model.limits.values()], float)
        violations = ca.DM(on_output / scale) * ca.fmax(model.excess + own.excess, 0)
        penalty = _VIOLATION_PRICE * self._problem.cost_scale * ca.sumsqr(violations)
        waiver = ca.DM(_WAIVED * on_output * scale)
        penalised = replace(own, profit=own.profit - penalty, excess=own.excess - waiver)
        find_violations = Kernel.of([*model.arguments, own.parameters], [violations])
        return SteadyProblem(model, penalised), find_violations


def _with_move_limits(model: Model, amendment: Amendment, max_move: Vector) -> Amendment:
    """Adds |u - u0| <= max_move, with u0 ahead of the amendment's own parameters."""
    u0 = ca.SX.sym("u0", len(max_move))
    move = model.symbols(max_move.names) - u0
    scale = ca.DM(model.scale.take(max_move))
    too_far_up = (move - max_move.array) / scale
    too_far_down = (-move - max_move.array) / scale
    return replace(
        amendment,
        parameters=ca.vertcat(u0, amendment.parameters),
        constraints=ca.vertcat(too_far_up, too_far_down, amendment.constraints),
    )
