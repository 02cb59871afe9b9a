"""The options of feedback RTO (Straus 2018, chapter 8), and its default gains."""

from typing import Any

import numpy as np

from rtoloop.hierarchy.clock import format_time, round_period, ticks
from rtoloop.hierarchy.errors import InputError
from rtoloop.hierarchy.inbox import Inbox
from rtoloop.hierarchy.layer import Layer
from rtoloop.hierarchy.messages import Estimate, Setpoints
from rtoloop.hierarchy.named import Array
from rtoloop.hierarchy.options import Period
from rtoloop.layers.estimation.extended import ExtendedKalmanFilter
from rtoloop.layers.rto.feedback.base import FeedbackOptimiser, PerVariable
from rtoloop.layers.rto.feedback.coordinates import Coordinates
from rtoloop.layers.rto.feedback.gradient_control import GradientController
from rtoloop.plants.analysis.linear import linearise
from rtoloop.plants.analysis.optimum import Optimum
from rtoloop.plants.modelling.model import Model

_RUNS_PER_SETTLING_TIME = 50
"""That is about a dozen in the default closed-loop time."""
_MOST_NEWTON_STEP = 1 / 3
"""In one run, so that the loop stays stable if the curvature is six times the model's."""


class FeedbackRTO(FeedbackOptimiser):
    """Drives the steady-state gradient at an extended Kalman filter's estimate to zero, by PI
    control."""

    name = "feedback-rto"
    reads = (Estimate,)

    closed_loop_time: Period | None = None
    """How fast the default gain closes the distance to the optimum. By default, a quarter of the
    settling time, or all of it for an unstable plant."""
    gain: PerVariable | None = None
    """Kp, from the profit's gradient to each adjusted variable. It needs `integral_gain`, and is
    zero by default."""
    integral_gain: PerVariable | None = None
    """KI, per the plant's time unit. By default, from the model's curvature and
    `closed_loop_time`."""

    def default_period(self, model: Model) -> int:
        return max(round_period(model.settling_time / _RUNS_PER_SETTLING_TIME), model.sample_time)

    def companions(self) -> list[Layer]:
        return [ExtendedKalmanFilter()]

    def start(self, model: Model) -> None:
        limits = self._limits(model)
        optimum = self._design_point(model)
        coordinates = self._coordinates(optimum)
        Kp = coordinates.scaled_gain("gain", self.gain or 0.0)
        Ki = self._integral_gain(optimum, coordinates)
        self._controller = GradientController(optimum, coordinates, limits, Kp, Ki)

    def chosen_defaults(self) -> dict[str, Any]:
        controller = self._controller
        worked_out: dict[str, Any] = {"adjust": list(controller.coordinates.names)}
        if self.integral_gain is None:
            time = self._closed_loop_time(controller.design_point)
            worked_out["closed_loop_time"] = format_time(round(time))
        return self._left_open(worked_out)

    def step(self, inbox: Inbox) -> Setpoints | None:
        return self._controller.step(inbox[Estimate])

    def _integral_gain(self, optimum: Optimum, coordinates: Coordinates) -> Array:
        """Per run. By default, Ki = inv(curvature) period / closed_loop_time."""
        if self.integral_gain is not None:
            per_time_unit = coordinates.scaled_gain("integral_gain", self.integral_gain)
            return per_time_unit * self.period / optimum.model.time_unit
        if self.gain is not None:
            raise InputError(
                "gain needs an integral_gain beside it: only an integral reaches the optimum"
            )
        share = min(self.period / self._closed_loop_time(optimum), _MOST_NEWTON_STEP)
        return np.linalg.inv(coordinates.curvature) * share

    def _closed_loop_time(self, optimum: Optimum) -> float:
        if self.closed_loop_time:
            return ticks(self.closed_loop_time)
        settling_time = optimum.model.settling_time
        return settling_time / 4 if linearise(optimum).stable else settling_time
