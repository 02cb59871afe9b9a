"""Steady-state detection on a window of readings."""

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

_FEWEST = 5


class SteadyStateDetector(Options):
    """Tests each signal. The design noise is a floor, so that a noise-free tail counts as settled."""

    tests: list[Literal["variance-ratio", "slope"]] = ["variance-ratio", "slope"]
    """A signal moves if any of these says so. An empty list turns detection off."""
    window: int = Field(default=30, ge=_FEWEST)
    """Samples, but no more than half the RTO's period."""
    significance: float = Field(default=0.01, gt=0, lt=1)
    """The chance of a false alarm, over all signals and tests, on steady white noise."""
    tolerance: NonNegativeFloat = 3.0
    """A drift across the window of fewer noise levels than this does not matter."""

    def reason_to_skip(self, inbox: Inbox, window: Window, model: Model, period: int) -> str:
        """Why a layer with this period should not use the readings in `window` now. Empty if it may."""
        if model.measurements and not set(model.measurements) & set(inbox[Measurement].values):
            raise InputError("the plant has none of the model's sensors: give them the same names")
        if inbox.now - inbox[Measurement].time > max(period / 2, self.window * model.sample_time):
            return f"the newest measurement is {inbox.age(Measurement):.0f} s old"
        moving = self.moving(*window.table(), model.noise.array)
        return f"not steady: {', '.join(model.measurements[i] for i in moving)}" if moving else ""

    def moving(self, times: Array, readings: Array, noise: Array) -> list[int]:
        """The columns of `readings` that are not steady. NaN marks a missing reading."""
        level = self.significance / max(readings.shape[1] * len(self.tests), 1)
        tests = [
            {"variance-ratio": self._scatters, "slope": self._slopes}[name] for name in self.tests
        ]
        return [
            column
            for column, present in enumerate(np.isfinite(readings).T)
            if present.sum() >= _FEWEST
            and any(
                test(times[present], readings[present, column] / noise[column], level)
                for test in tests
            )
        ]

    def _scatters(self, times: Array, signal: Array, level: float) -> bool:
        """Von Neumann's ratio of the variance seen in successive differences to that around the mean."""
        count = len(signal)
        local = max(np.mean(np.diff(signal) ** 2) / 2, 1.0) + self.tolerance**2 / 12
        threshold = 1 + ndtri(level) * np.sqrt((count - 2) / (count**2 - 1))
        return bool(local < threshold * signal.var(ddof=1))

    def _slopes(self, times: Array, signal: Array, level: float) -> bool:
        """Student's test on the drift of a fitted line."""
        x, y, freedom = (
            (times - times.mean()) / np.ptp(times),
            signal - signal.mean(),
            len(signal) - 2,
        )
        drift = x @ y / (x @ x)
        error = np.sqrt(max(((y - drift * x) ** 2).sum() / freedom, 1.0) / (x @ x))
        return bool(abs(drift) - self.tolerance > -stdtrit(freedom, level / 2) * error)
