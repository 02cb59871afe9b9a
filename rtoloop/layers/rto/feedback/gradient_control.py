"""Feedback RTO (Straus 2018, chapter 8): control the gradient that a filter's estimate implies to zero."""

import casadi as ca
import numpy as np

from rtoloop.hierarchy.clock import round_period, ticks
from rtoloop.hierarchy.errors import InputError, SolveError
from rtoloop.hierarchy.inbox import Inbox
from rtoloop.hierarchy.layer import Layer
from rtoloop.hierarchy.messages import Estimate, Setpoints
from rtoloop.hierarchy.named import Array, Vector, locate, shared
from rtoloop.hierarchy.options import Period
from rtoloop.layers.estimation.extended import ExtendedKalmanFilter
from rtoloop.layers.rto.feedback.base import Climber, PerVariable, limited_step
from rtoloop.plants.analysis.steady import steady_change
from rtoloop.plants.modelling.kernel import Kernel
from rtoloop.plants.modelling.model import Model, Point, per_model


class FeedbackRTO(Climber):
    """Drives the steady-state gradient at an extended Kalman filter's estimate to zero, by PI control."""

    name = "feedback-rto"
    reads = (Estimate,)

    closed_loop_time: Period | None = None
    """How fast the default gain closes the distance to the optimum. By default, a quarter of the settling time,
    or all of it for an unstable plant."""
    gain: PerVariable | None = None
    """Kp, from the profit's gradient to each adjusted variable. It needs `integral_gain`, and is zero by default."""
    integral_gain: PerVariable | None = None
    """KI, per the plant's time unit. By default, from the model's curvature and `closed_loop_time`."""

    def default_period(self, model: Model) -> int:
        return max(round_period(model.settling_time / 50), model.sample_time)

    def companions(self) -> list[Layer]:
        return [ExtendedKalmanFilter()]

    def start(self, model: Model) -> None:
        super().start(model)
        self._require_stable()
        coordinates = self._plain_coordinates()
        self._scale, self._rows = coordinates.scale, locate(model.names, self._adjusted)
        self._proportional = coordinates.scaled_gain("gain", self.gain or 0.0)
        if self.integral_gain is None:
            if self.gain is not None:
                raise InputError(
                    "gain needs an integral_gain beside it: only an integral reaches the optimum"
                )
            newton = np.linalg.inv(coordinates.curvature)
            usual = model.settling_time / (4 if self._stable else 1)
            time = ticks(self.closed_loop_time) if self.closed_loop_time else usual
            self._integral = newton * min(self.period / time, 1 / 3)
        else:
            self._integral = (
                coordinates.scaled_gain("integral_gain", self.integral_gain)
                * self.period
                / model.time_unit
            )
        self._last: tuple[Array, Array] | None = None
        self._seen = -1

    def step(self, inbox: Inbox) -> Setpoints | None:
        model, estimate = self._model, inbox[Estimate]
        if estimate.time == self._seen:
            return None
        self._seen = estimate.time
        settled, gain, gradient = self._steady_response(estimate)
        position, earlier = self._last or (settled[self._rows] / self._scale, gradient)
        aimed = Vector(model.names, settled + gain @ (position - settled[self._rows] / self._scale))
        room = (
            aimed.take(self._limits) - aimed.take(self._limited)
        ) * self._towards - self._margins
        slopes = gain[locate(model.names, self._limited)] * self._towards[:, None]
        wanted = self._proportional @ (gradient - earlier) + self._integral @ gradient
        step = limited_step(wanted, self._integral, slopes, room, 1.0)
        self._last = position + step, gradient
        return self._setpoints(Vector(model.names, aimed.array + gain @ step), aimed)

    def _steady_response(self, estimate: Estimate) -> tuple[Array, Array, Array]:
        """To first order: where every variable settles, its gain, and the profit's gradient D - C A^-1 B (eq. 8.18).

        Both are per scale of the adjusted variables. That equals closing integrating loops on them first.
        """
        model, values = self._model, estimate.values
        if values.names != model.names:
            raise InputError(
                "the estimate has other variables than the model: give the filter the same `model`"
            )
        w, u, theta = (
            values.take(names) for names in (model.internals, model.inputs, model.conditions)
        )
        biased = shared(model.internals, estimate.biases.names)
        w[locate(model.internals, biased)] -= estimate.biases.take(biased)
        by_input, respond = _derivatives(model)
        forcing = np.zeros((1 + len(u), len(w)))
        forcing[0, : len(model.states)], forcing[1:] = (
            estimate.rates.array,
            by_input(w, u, theta)[0].reshape(len(u), len(w)),
        )
        try:
            changes = steady_change(Point(model, w, u, theta), forcing.T)
            response = respond(w, u, theta, changes.T.ravel())[0].reshape(len(forcing), -1).T
            gains = response[:, 1:] @ np.linalg.pinv(
                response[self._rows, 1:] / self._scale[:, None]
            )
        except (SolveError, np.linalg.LinAlgError):
            raise SolveError(
                "the model has no steady gradient at the estimate, so the last setpoints hold"
            ) from None
        return values.array + response[:-1, 0], gains[:-1], gains[-1]


@per_model
def _derivatives(model: Model) -> tuple[Kernel, Kernel]:
    """The residuals by the scaled inputs; and every variable and the profit along given changes of w.

    The first change comes with the inputs held, and each of the others with one input moved by a scale.
    """
    sizes = ca.diag(ca.DM(model.scale.take(model.inputs)))
    changes = ca.SX.sym("changes", len(model.internals), 1 + len(model.inputs))
    directions = ca.vertcat(changes, ca.horzcat(ca.DM.zeros(len(model.inputs)), sizes))
    outputs = ca.jacobian(
        ca.vertcat(model.symbols(model.names), model.profit), ca.vertcat(model.w, model.u)
    )
    return (
        Kernel.of(model.arguments, [ca.jacobian(model.residual, model.u) @ sizes]),
        Kernel.of([*model.arguments, changes], [outputs @ directions]),
    )
