"""The law of feedback RTO: PI control of the steady-state gradient to zero.

With A, B, C and D the model's linearisation at the estimate, from the adjusted variables c to
the profit (Straus 2018, eq. 8.18):

    gradient = D - C inv(A) B
    c += Kp (gradient - last gradient) + Ki gradient,  projected onto the limits
"""

from dataclasses import dataclass, replace

import casadi as ca
import numpy as np

from rtoloop.hierarchy.errors import InputError, SolveError
from rtoloop.hierarchy.messages import Estimate, Setpoints
from rtoloop.hierarchy.named import Array, Vector, locate, shared
from rtoloop.layers.rto.feedback.coordinates import Coordinates
from rtoloop.layers.rto.feedback.limits import Limits, limited_step, setpoints_within_bounds
from rtoloop.plants.analysis.optimum import Optimum
from rtoloop.plants.analysis.steady import settle, steady_change
from rtoloop.plants.modelling.kernel import Kernel
from rtoloop.plants.modelling.model import Model, Point, per_model

_LONGEST_STEP = 1.0
"""In scales: as far as one linearisation is trusted."""
_FURTHEST = 5.0
"""In scales. A steady state that is further from the estimate is on another branch."""


@dataclass(frozen=True)
class _SteadyResponse:
    """To first order at an estimate. Slopes are per scale of each adjusted variable."""

    settled: Array
    """Where every variable goes if the inputs are held."""
    gain: Array
    gradient: Array


class GradientController:
    """`Kp` and `Ki` act on the gradient per scale, and give steps in scales."""

    def __init__(
        self, design_point: Optimum, coordinates: Coordinates, limits: Limits, Kp: Array, Ki: Array
    ) -> None:
        self.design_point = design_point
        self.coordinates = coordinates
        self._model = design_point.model
        self._limits = limits
        self._Kp = Kp
        self._Ki = Ki
        self._rows = locate(self._model.names, coordinates.names)
        self._last: tuple[Array, Array] | None = None
        """c and the gradient, after the last run."""
        self._last_time = -1
        self._steady: Point = design_point
        """The last steady state, from which the next is sought."""

    def step(self, estimate: Estimate) -> Setpoints | None:
        if estimate.time == self._last_time:
            return None
        self._last_time = estimate.time
        model, limits = self._model, self._limits
        response = self._steady_response(estimate)
        gain, gradient = response.gain, response.gradient
        settled_c = response.settled[self._rows] / self.coordinates.scale
        c, last_gradient = self._last or (settled_c, gradient)

        at_c = self._made_steady(response.settled + gain @ (c - settled_c), estimate)
        to_limits = (at_c.take(limits.names) - at_c.take(limits.variables)) * limits.towards
        slopes = gain[locate(model.names, limits.variables)] * limits.towards[:, None]
        wanted = self._Kp @ (gradient - last_gradient) + self._Ki @ gradient
        step = limited_step(wanted, self._Ki, slopes, to_limits - limits.back_off, _LONGEST_STEP)
        self._last = c + step, gradient
        setpoints = self._made_steady(at_c.array + gain @ step, estimate)
        return setpoints_within_bounds(model, setpoints, at_c)

    def _made_steady(self, linear: Array, estimate: Estimate) -> Vector:
        """The model's own steady state at the predicted inputs, with the estimate's offsets.

        The error of the linear prediction follows the plant's transient. A controller that tracked
        it would feed that transient. Where the adjusted variables are not the inputs, or no steady
        state lies near, the prediction has to do.
        """
        model, point = self._model, self._unbiased(estimate)
        predicted = Vector(model.names, linear)
        if not set(self.coordinates.names) <= set(model.inputs):
            return predicted
        biases = estimate.values.array - point.values.array
        guess = model.point(Vector(model.names, linear - biases))
        leaks = np.zeros(len(point.w))
        leaks[: len(model.states)] = estimate.rates.array - point.residual[: len(model.states)]
        try:
            steady = settle(guess, near=self._steady)
            w = steady.w + steady_change(steady, leaks)
        except SolveError:
            return predicted
        if (abs(w - point.w) > _FURTHEST * model.scale.take(model.internals)).any():
            return predicted
        self._steady = steady
        return Vector(model.names, replace(steady, w=w).values.array + biases)

    def _steady_response(self, estimate: Estimate) -> _SteadyResponse:
        """Taking slopes by the adjusted variables equals closing integrating loops on them."""
        model, point = self._model, self._unbiased(estimate)
        arguments = point.w, point.u, point.theta
        residual_by_input, along_changes = _derivatives(model)

        # The first row is the estimate's own motion, and each other one an input's push.
        forcing = np.zeros((1 + len(point.u), len(point.w)))
        forcing[0, : len(model.states)] = estimate.rates.array
        forcing[1:] = residual_by_input(*arguments)[0].reshape(len(point.u), len(point.w))
        try:
            changes = steady_change(point, forcing.T)
            (flat,) = along_changes(*arguments, changes.T.ravel())
            response = flat.reshape(len(forcing), -1).T
            by_input = response[:, 1:]
            c_by_input = by_input[self._rows] / self.coordinates.scale[:, None]
            by_c = by_input @ np.linalg.pinv(c_by_input)
        except (SolveError, np.linalg.LinAlgError):
            raise SolveError(
                "the model has no steady gradient at the estimate, so the last setpoints hold"
            ) from None
        settled = estimate.values.array + response[:-1, 0]
        return _SteadyResponse(settled, gain=by_c[:-1], gradient=by_c[-1])

    def _unbiased(self, estimate: Estimate) -> Point:
        model, values = self._model, estimate.values
        if values.names != model.names:
            raise InputError(
                "the estimate has other variables than the model: give the filter the same `model`"
            )
        w = values.take(model.internals)
        biased = shared(model.internals, estimate.biases.names)
        w[locate(model.internals, biased)] -= estimate.biases.take(biased)
        return Point(model, w, values.take(model.inputs), values.take(model.conditions))


@per_model
def _derivatives(model: Model) -> tuple[Kernel, Kernel]:
    """The residuals by the scaled inputs; and all variables and the profit along changes of w.

    The first change comes with the inputs held, and each other with one input moved by a scale.
    """
    count = len(model.inputs)
    input_scale = ca.diag(ca.DM(model.scale.take(model.inputs)))
    changes = ca.SX.sym("changes", len(model.internals), 1 + count)
    input_changes = ca.horzcat(ca.DM.zeros(count), input_scale)
    outputs = ca.vertcat(model.symbols(model.names), model.profit)
    slopes = ca.jacobian(outputs, ca.vertcat(model.w, model.u))
    return (
        Kernel.of(model.arguments, [ca.jacobian(model.residual, model.u) @ input_scale]),
        Kernel.of([*model.arguments, changes], [slopes @ ca.vertcat(changes, input_changes)]),
    )
