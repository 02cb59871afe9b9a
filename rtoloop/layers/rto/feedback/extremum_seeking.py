"""The options of extremum seeking (Straus 2018, chapter 7), and its default tuning."""

from typing import Any

import numpy as np
from pydantic import PositiveFloat

from rtoloop.hierarchy.clock import format_time, round_period, ticks
from rtoloop.hierarchy.errors import InputError
from rtoloop.hierarchy.inbox import Inbox
from rtoloop.hierarchy.layer import Ports
from rtoloop.hierarchy.messages import ActiveSet, Conditions, Measurement, Setpoints, SocTargets
from rtoloop.hierarchy.named import Array, Names, Vector
from rtoloop.hierarchy.options import Period
from rtoloop.layers.rto.feedback.base import FeedbackOptimiser, PerVariable
from rtoloop.layers.rto.feedback.coordinates import Coordinates
from rtoloop.layers.rto.feedback.dither import DitherSearch, DitherTuning
from rtoloop.layers.rto.feedback.seekers import Seeker, SetpointSeeker, SocTargetSeeker
from rtoloop.plants.analysis.sensed import Sensed
from rtoloop.plants.modelling.model import Model

_AMPLITUDE = 0.1
"""Of the default dither, in scales."""
_NEWTON_STEPS = 0.8
"""The default gain, per window. The fit is half a window late, so much more would overshoot."""
_SETTLING_TIMES_PER_CYCLE = 5
"""The fit is static. At this period, the slowest mode lags the dither by less than 20 degrees."""
_SAMPLES_PER_CYCLE = 40
_FEWEST_SAMPLES_PER_CYCLE = 4


class ExtremumSeeking(FeedbackOptimiser):
    """Dithers, fits a plane to the measured profit, and climbs it. The model only suggests the
    tuning."""

    name = "extremum-seeking"
    reads = (Measurement,)
    may_read = (Conditions,)

    soc: bool = False
    """Adjust the targets c1, c2, ... of a `soc-design` layer, in place of `adjust`. New targets
    restart the search."""
    settling_time: Period | None = None
    """Of the plant with the layers beneath, for the default periods. By default, the model's
    own."""
    amplitude: PerVariable | None = None
    """Of the sinusoidal dither. By default, a tenth of each variable's scale."""
    periods: list[Period] | None = None
    """Of the dither, one for each variable. By default five settling times or more, and
    orthogonal over the window."""
    window: Period | None = None
    """How far back the fit looks. By default, whole cycles of the default periods, or twice the
    longest given."""
    integral_gain: PerVariable | None = None
    """From the gradient to each variable's speed, per the plant's time unit. By default, from the
    curvature."""
    max_gradient: PerVariable | None = None
    """Clips the fitted gradient, which a disturbance throws off for one window."""
    max_speed: PositiveFloat = 2.0
    """In scales per window."""

    def ports(self) -> Ports:
        if self.soc:
            return Ports((Measurement, SocTargets), (Conditions, ActiveSet), (SocTargets,))
        return super().ports()

    def default_period(self, model: Model) -> int:
        shortest = min(map(ticks, self.periods)) if self.periods else self._shortest_period(model)
        return max(round_period(shortest / _SAMPLES_PER_CYCLE), model.sample_time)

    def start(self, model: Model) -> None:
        limits = self._limits(model)
        optimum = self._design_point(model)
        sensed = Sensed(model, limits.names)

        def new_search(coordinates: Coordinates) -> DitherSearch:
            return DitherSearch(coordinates, limits, self._tuning(model, coordinates))

        self._seeker: Seeker
        if self.soc:
            self._seeker = SocTargetSeeker(optimum, sensed, new_search)
        else:
            self._seeker = SetpointSeeker(optimum, sensed, new_search(self._coordinates(optimum)))

    def chosen_defaults(self) -> dict[str, Any]:
        """With `soc` there are none yet, since the tuning depends on the targets that arrive."""
        if not isinstance(self._seeker, SetpointSeeker):
            return {}
        coordinates, tuning = self._seeker.search.coordinates, self._seeker.search.tuning
        worked_out = {
            "adjust": list(coordinates.names),
            "amplitude": dict(Vector(coordinates.names, tuning.amplitude * coordinates.scale)),
            "periods": [format_time(round(period)) for period in tuning.periods],
            "window": format_time(tuning.window),
        }
        return self._left_open(worked_out)

    def step(self, inbox: Inbox) -> Setpoints | SocTargets | None:
        return self._seeker.step(inbox)

    def _shortest_period(self, model: Model) -> int:
        settling_time = ticks(self.settling_time) if self.settling_time else model.settling_time
        return _SETTLING_TIMES_PER_CYCLE * settling_time

    def _tuning(self, model: Model, coordinates: Coordinates) -> DitherTuning:
        periods, window = self._timing(model, coordinates.names)
        if self.amplitude is None:
            amplitude = np.full(len(periods), _AMPLITUDE)
        else:
            amplitude = coordinates.each("amplitude", self.amplitude) / coordinates.scale
        if self.integral_gain is None:
            gain = np.linalg.inv(coordinates.curvature) * _NEWTON_STEPS * self.period / window
        else:
            per_time_unit = coordinates.scaled_gain("integral_gain", self.integral_gain)
            gain = per_time_unit * (self.period / model.time_unit)
        max_gradient = coordinates.each("max_gradient", self.max_gradient or np.inf)
        return DitherTuning(
            periods=periods,
            amplitude=amplitude,
            window=window,
            samples=round(window / self.period),
            gain=gain,
            max_gradient=max_gradient * coordinates.scale,
            longest_step=self.max_speed * self.period / window,
        )

    def _timing(self, model: Model, names: Names) -> tuple[Array, int]:
        """The dither's periods and the window.

        By default the window holds n to 2n - 1 cycles, so no frequency is the sum of two others.
        """
        n = len(names)
        if self.periods is None:
            window = (2 * n - 1) * self._shortest_period(model)
            periods = window / np.arange(n, 2 * n)
        else:
            periods = np.array([ticks(period) for period in self.periods])
            if len(periods) != n or len(set(periods)) != n:
                raise InputError(f"periods needs {n} different times, for {', '.join(names)}")
            window = 2 * int(periods.max())
        if self.window:
            window = ticks(self.window)

        samples_for_a_fit = 2 * (n + 1)
        longest = min(periods.min() / _FEWEST_SAMPLES_PER_CYCLE, window / samples_for_a_fit)
        if self.period > longest:
            every = format_time(round_period(longest))
            raise InputError(f'it samples its dither too seldom: set every = "{every}" or less')
        return periods, window
