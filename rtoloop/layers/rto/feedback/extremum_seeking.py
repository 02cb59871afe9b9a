"""Extremum seeking with a least-squares gradient (Straus 2018, chapter 7)."""

import numpy as np
from pydantic import PositiveFloat

from rtoloop.hierarchy.clock import format_time, round_period, ticks
from rtoloop.hierarchy.errors import InputError
from rtoloop.hierarchy.inbox import Inbox
from rtoloop.hierarchy.layer import Ports
from rtoloop.hierarchy.messages import ActiveSet, Conditions, Measurement, Setpoints, SocTargets
from rtoloop.hierarchy.named import Array, Vector
from rtoloop.hierarchy.options import Period
from rtoloop.layers.rto.feedback.base import Climber, Coordinates, PerVariable, limited_step
from rtoloop.layers.rto.feedback.regression import MovingPlane
from rtoloop.plants.analysis.sensed import Sensed
from rtoloop.plants.modelling.model import Model

_AMPLITUDE = 0.1
"""Of the default dither, in scales."""
_NEWTON_STEPS = 0.8
"""The default gain, per window. The fit is half a window late, so much more would overshoot."""


class ExtremumSeeking(Climber):
    """Dithers, fits a plane to the measured profit, and climbs it. The model only suggests the tuning."""

    name = "extremum-seeking"
    reads = (Measurement,)
    may_read = (Conditions,)

    soc: bool = False
    """Adjust the targets c1, c2, ... of a `soc-design` layer, in place of `adjust`. New targets restart the search."""
    settling_time: Period | None = None
    """Of the plant with the layers beneath, for the default periods. By default, the model's own."""
    amplitude: PerVariable | None = None
    """Of the sinusoidal dither. By default, a tenth of each variable's scale."""
    periods: list[Period] | None = None
    """Of the dither, one for each variable. By default five settling times or more, and orthogonal over the window."""
    window: Period | None = None
    """How far back the fit looks. By default, whole cycles of the default periods, or twice the longest given."""
    integral_gain: PerVariable | None = None
    """From the gradient to each variable's speed, per the plant's time unit. By default, from the curvature."""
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
        return max(round_period(shortest / 40), model.sample_time)

    def _shortest_period(self, model: Model) -> int:
        return 5 * (ticks(self.settling_time) if self.settling_time else model.settling_time)

    def start(self, model: Model) -> None:
        super().start(model)
        self._sensed = Sensed(model, self._limits)
        self._known = model.guess.values
        self._targets: SocTargets | None = None
        self._origin: Vector | None = None
        self._seen = -1
        if not self.soc:
            self._require_stable()
            self._begin(self._plain_coordinates())

    def _begin(self, coordinates: Coordinates) -> None:
        self._frame, count = coordinates, len(coordinates.names)
        self._periods, window = self._timing(count)
        self._amplitude = np.full(count, _AMPLITUDE)
        if self.amplitude is not None:
            self._amplitude = coordinates.spread("amplitude", self.amplitude) / coordinates.scale
        self._gain = np.linalg.inv(coordinates.curvature) * _NEWTON_STEPS * self.period / window
        if self.integral_gain is not None:
            per_step = self.period / self._model.time_unit
            self._gain = coordinates.scaled_gain("integral_gain", self.integral_gain) * per_step
        self._steepest = (
            coordinates.spread("max_gradient", self.max_gradient or np.inf) * coordinates.scale
        )
        self._reach = self.max_speed * self.period / window
        self._slopes = (
            coordinates.gain.take(self._limited, coordinates.names) * self._towards[:, None]
        )
        self._plane = MovingPlane(round(window / self.period), count, 1 + len(self._slopes))
        self._centre, self._sent = np.zeros(count), np.zeros(count)

    def _timing(self, count: int) -> tuple[Array, int]:
        """By default the window holds n to 2n - 1 cycles, so no frequency is the sum of two others."""
        window = (2 * count - 1) * self._shortest_period(self._model)
        periods = window / np.arange(count, 2 * count)
        if self.periods is not None:
            periods = np.array([ticks(period) for period in self.periods])
            window = 2 * int(periods.max())
            if len(periods) != count or len(set(periods)) != count:
                raise InputError(
                    f"periods needs {count} different times, for {', '.join(self._frame.names)}"
                )
        window = ticks(self.window) if self.window else window
        if self.period > (longest := min(periods.min() / 4, window / (2 * count + 2))):
            raise InputError(
                f'it samples its dither too seldom: set every = "{format_time(round_period(longest))}" or less'
            )
        return periods, window

    def step(self, inbox: Inbox) -> Setpoints | SocTargets | None:
        measurement = inbox[Measurement]
        if measurement.time == self._seen:
            return None
        self._seen = measurement.time
        self._anchor(inbox)
        if (
            self._targets is not None and not self._targets.c
        ):  # The active limits leave nothing to adjust.
            return self._targets
        if Conditions in inbox:
            self._known = self._known.updated(inbox[Conditions].values)
        profit, excess = self._sensed(measurement, self._known)
        self._plane.add(self._sent, np.r_[profit, excess * abs(self._towards)])
        if not self._plane.empty:
            self._centre = self._centre + self._climb()
        self._sent = self._centre + self._amplitude * np.sin(2 * np.pi * inbox.now / self._periods)
        return self._message()

    def _anchor(self, inbox: Inbox) -> None:
        """The search starts from the SOC targets, or else from the first readings."""
        if self.soc and (targets := inbox[SocTargets]) is not self._targets:
            self._targets = targets
            if targets.c:
                self._begin(
                    self._coordinates(
                        targets.H, inbox[ActiveSet].limits if ActiveSet in inbox else ()
                    )
                )
        if not self.soc and self._origin is None:
            model, readings = self._model, inbox[Measurement].values
            names = (
                name
                for name in dict.fromkeys(model.inputs + model.measurements)
                if name not in model.conditions
            )
            present = readings.only(name for name in readings if np.isfinite(readings[name]))
            self._origin = (
                self._optimum.values.only(names).updated(present).updated(inbox[Measurement].inputs)
            )

    def _climb(self) -> Array:
        """Until the window is full there is no gradient, and the limits have the model's slopes."""
        position, values = self._plane.means()
        gradient, slopes = np.zeros(len(position)), self._slopes
        if self._plane.full:
            fitted = self._plane.slopes()
            gradient = np.clip(fitted[0], -self._steepest, self._steepest)
            # A saturated input shows no slope, though moving back would free it.
            slopes = np.where(self._plane.rests_at_zero()[1:, None], slopes, fitted[1:])
        room = (
            -values[1:]
            - slopes @ (self._centre - position)
            - abs(slopes) @ self._amplitude
            - self._margins
        )
        moved = abs(self._slopes).max(axis=1) > 1e-6
        return limited_step(
            self._gain @ gradient, self._gain, slopes[moved], room[moved], self._reach
        )

    def _message(self) -> Setpoints | SocTargets:
        frame, targets, origin = self._frame, self._targets, self._origin
        if targets is not None:
            shifted = Vector(frame.names, targets.c.array + frame.scale * self._sent)
            return SocTargets(targets.H, shifted, revision=targets.revision)
        assert origin is not None
        shifted = Vector(
            origin.names, origin.array + frame.gain.take(origin.names, frame.names) @ self._sent
        )
        return self._setpoints(shifted, self._known)
