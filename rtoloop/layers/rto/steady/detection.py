"""Steady-state detection on a window of readings.

Each test takes one sensor's n readings y, in noise levels, and a chance `alpha` of a false alarm.
"""

from typing import Literal

import numpy as np
from pydantic import Field, NonNegativeFloat
from scipy.special import ndtri, stdtrit

from rtoloop.hierarchy.errors import InputError
from rtoloop.hierarchy.inbox import Inbox
from rtoloop.hierarchy.messages import Measurement
from rtoloop.hierarchy.named import Array
from rtoloop.hierarchy.options import Options
from rtoloop.layers.rto.steady.window import Window
from rtoloop.plants.modelling.model import Model

_FEWEST_READINGS = 5
"""With fewer, neither test has any power, and the signal passes."""
_DESIGN_VARIANCE = 1.0
"""Of a reading in noise levels. It is a floor, so that a noise-free tail counts as settled."""


class SteadyStateDetector(Options):
    """Tests whether each sensor's recent readings are steady, to within its noise."""

    tests: list[Literal["variance-ratio", "slope"]] = ["variance-ratio", "slope"]
    """A signal moves if any of these says so. An empty list turns detection off."""
    window: int = Field(default=30, ge=_FEWEST_READINGS)
    """Samples, but no more than half the RTO's period."""
    significance: float = Field(default=0.01, gt=0, lt=1)
    """The chance of a false alarm, over all signals and tests, on steady white noise."""
    tolerance: NonNegativeFloat = 3.0
    """A drift across the window of fewer noise levels than this does not matter."""
    resolution: NonNegativeFloat = 0.0
    """In scales: the least noise level. Loops make a plant wander by more than a fine sensor's."""

    def reason_to_skip(self, inbox: Inbox, window: Window, model: Model, period: int) -> str:
        """Why a layer with this period should not use `window` now. Empty if it may."""
        newest = inbox[Measurement]
        if model.measurements and not set(model.measurements) & set(newest.values):
            raise InputError("the plant has none of the model's sensors: give them the same names")
        if inbox.now - newest.time > max(period / 2, self.window * model.sample_time):
            return f"the newest measurement is {inbox.age(Measurement):.0f} s old"
        times, readings = window.table()
        moving = self.moving(times, readings, model.noise_levels(self.resolution).array)
        if moving:
            return f"not steady: {', '.join(model.measurements[column] for column in moving)}"
        return ""

    def moving(self, times: Array, readings: Array, noise: Array) -> list[int]:
        """The columns of `readings` that are not steady. NaN marks a missing reading."""
        sensors = readings.shape[1]
        alpha = self.significance / max(sensors * len(self.tests), 1)  # Bonferroni's correction.
        moving = []
        for column in range(sensors):
            present = np.isfinite(readings[:, column])
            y = readings[present, column] / noise[column]
            if len(y) >= _FEWEST_READINGS and self._fails_a_test(times[present], y, alpha):
                moving.append(column)
        return moving

    def _fails_a_test(self, times: Array, y: Array, alpha: float) -> bool:
        if "variance-ratio" in self.tests and _fails_variance_ratio(y, alpha, self.tolerance):
            return True
        return "slope" in self.tests and _fails_slope(times, y, alpha, self.tolerance)


def new_window(detector: SteadyStateDetector, model: Model, period: int) -> Window:
    """The window that `detector` asks for, in a layer with this period."""
    return Window(model.measurements, min(detector.window * model.sample_time, period // 2))


def _fails_variance_ratio(y: Array, alpha: float, tolerance: float) -> bool:
    """Von Neumann's test. A drift adds to the variance of y, but hardly to that of its steps.

        ratio = (mean(diff(y)^2) / 2 + tolerance^2 / 12) / var(y)

    On white noise the ratio is about normal, with mean 1 and variance (n - 2) / (n^2 - 1).
    tolerance^2 / 12 is the variance of the steepest ramp that does not matter.
    """
    n = len(y)
    from_steps = max(np.mean(np.diff(y) ** 2) / 2, _DESIGN_VARIANCE) + tolerance**2 / 12
    least_ratio = 1 + ndtri(alpha) * np.sqrt((n - 2) / (n**2 - 1))
    return bool(from_steps < least_ratio * y.var(ddof=1))


def _fails_slope(times: Array, y: Array, alpha: float, tolerance: float) -> bool:
    """Student's test on the line y = mean + drift x, where x spans 1 across the window.

    It fails if |drift| - tolerance > t(n - 2, 1 - alpha / 2) standard_error.
    """
    x = (times - times.mean()) / np.ptp(times)
    y = y - y.mean()
    degrees_of_freedom = len(y) - 2
    drift = x @ y / (x @ x)
    variance = max(((y - drift * x) ** 2).sum() / degrees_of_freedom, _DESIGN_VARIANCE)
    standard_error = np.sqrt(variance / (x @ x))
    t = -stdtrit(degrees_of_freedom, alpha / 2)
    return bool(abs(drift) - tolerance > t * standard_error)
