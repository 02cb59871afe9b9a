"""What real-time optimisers share: their messages, and the solve with biases, back-off and move limits."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any, ClassVar

import casadi as ca
import numpy as np
from pydantic import NonNegativeFloat, PositiveFloat

from rtoloop.hierarchy.clock import round_period
from rtoloop.hierarchy.errors import SolveError, require_known
from rtoloop.hierarchy.inbox import Inbox
from rtoloop.hierarchy.layer import Kinds, Layer
from rtoloop.hierarchy.messages import (
    ActiveSet,
    Conditions,
    Estimate,
    Message,
    Sensitivities,
    Setpoints,
)
from rtoloop.hierarchy.named import Array, Names, Vector, locate, shared
from rtoloop.plants.analysis.optimum import (
    Amendment,
    Optimum,
    SteadyProblem,
    economic_problem,
    nominal_optimum,
)
from rtoloop.plants.analysis.sensitivity import sensitivities
from rtoloop.plants.modelling.model import Model


class Rto(Layer):
    """A layer that sends down setpoints, the active set and sensitivities, as one revision."""

    name = "rto"
    family = True
    stage = "optimise"
    may_read: ClassVar[Kinds] = (Conditions,)
    writes: ClassVar[Kinds] = (Setpoints, ActiveSet, Sensitivities)

    back_off: dict[str, NonNegativeFloat] = {}
    """How far to stay inside limits, such as {"Xt:min": 0.001}. The MPCs beneath keep it too."""
    max_move: dict[str, PositiveFloat] = {}
    """The most that one run may change each input."""

    def default_period(self, model: Model) -> int:
        return round_period(model.settling_time)

    def start(self, model: Model) -> None:
        require_known("limit", self.back_off, model.limits)
        require_known("input", self.max_move, model.inputs)
        self._model = model
        others = () if self.inputs is None else set(model.inputs) - set(self.inputs)
        self._reach = Vector.of(
            self.max_move | {name: 1e-6 * model.scale[name] for name in sorted(others)}
        )
        amendment = self._amendment()
        if self._reach:
            previous = ca.SX.sym("previous", len(self._reach))
            move, scale = (
                model.symbols(self._reach.names) - previous,
                ca.DM(model.scale.take(self._reach)),
            )
            limits = ca.vertcat(
                (move - self._reach.array) / scale, (-move - self._reach.array) / scale
            )
            own = amendment or Amendment()
            parameters, constraints = (
                ca.vertcat(previous, own.parameters),
                ca.vertcat(limits, own.constraints),
            )
            amendment = replace(own, parameters=parameters, constraints=constraints)
        self._problem = SteadyProblem(model, amendment) if amendment else economic_problem(model)
        self._last: Optimum | None = None
        with suppress(SolveError):
            self._last = nominal_optimum(model)

    def _amendment(self) -> Amendment | None:
        """How this layer's problem differs from the model's economic one."""
        return None

    def _announced(self, inbox: Inbox) -> Vector:
        """The model's nominal conditions, with the prices and limits as announced."""
        nominal = Vector(self._model.conditions, self._model.guess.theta)
        return nominal.updated(inbox[Conditions].values) if Conditions in inbox else nominal

    def _tightened(self, conditions: Vector, biases: Mapping[str, float]) -> Array:
        """Move the limits so that the model's output plus its bias keeps the back-off."""
        limits, theta = self._model.limits, conditions.take(self._model.conditions)
        shifts = [
            biases.get(x.variable, 0.0) + x.sign * self.back_off.get(name, 0.0)
            for name, x in limits.items()
        ]
        theta[locate(self._model.conditions, tuple(limits))] -= shifts
        return theta

    def _optimise(
        self, conditions: Vector, biases: Mapping[str, float], inputs: Vector, parameters: Any = ()
    ) -> Optimum:
        """`parameters` are those of `_amendment`."""
        parameters = np.r_[inputs.take(self._reach), parameters]
        self._last = self._problem.solve(
            self._tightened(conditions, biases), parameters, self._last
        )
        return self._last

    def _estimated_conditions(self, estimate: Estimate) -> tuple[Vector, Vector]:
        """The model's conditions and output biases, as an estimator has them."""
        model = self._model
        conditions = np.clip(model.point(estimate.values).theta, *model.ranges(model.conditions))
        return Vector(model.conditions, conditions), estimate.biases.only(
            shared(estimate.biases.names, model.names)
        )

    def _publish(
        self, optimum: Optimum, biases: Mapping[str, float], disturbances: Names | None = None
    ) -> list[Message]:
        """The messages for an optimum. Values are as the sensors will show them: with their biases."""
        values = optimum.values.updated(
            {name: optimum[name] + bias for name, bias in biases.items()}
        )
        if not np.isfinite(values.array).all():
            raise SolveError("the optimum is not finite")
        return [
            Setpoints(values),
            ActiveSet(optimum.multipliers.only(optimum.active), Vector.of(self.back_off)),
            sensitivities(optimum, disturbances, values),
        ]
