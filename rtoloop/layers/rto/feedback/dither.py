"""The law of extremum seeking (Straus 2018, chapter 7). Positions are in scales from the start.

    position = centre + amplitude sin(2 pi t / periods)
    centre  += gain gradient,  projected onto the limits

The gradient is the slope of a plane through the profits measured in the last window.
"""

from dataclasses import dataclass

import numpy as np

from rtoloop.hierarchy.named import Array
from rtoloop.layers.rto.feedback.coordinates import Coordinates
from rtoloop.layers.rto.feedback.limits import Limits, limited_step
from rtoloop.layers.rto.feedback.regression import MovingPlane

_NO_EFFECT = 1e-6
"""In scales per scale. A limit with smaller slopes is beyond the search's influence."""


@dataclass(frozen=True)
class DitherTuning:
    """In scales, ticks and runs of the layer."""

    periods: Array
    amplitude: Array
    window: int
    samples: int
    """In a window."""
    gain: Array
    max_gradient: Array
    longest_step: float


class DitherSearch:
    """One search, in fixed coordinates."""

    def __init__(self, coordinates: Coordinates, limits: Limits, tuning: DitherTuning) -> None:
        count = len(coordinates.names)
        gain = coordinates.gain.take(limits.variables, coordinates.names)
        self.coordinates = coordinates
        self.tuning = tuning
        self._limits = limits
        self._model_slopes = gain * limits.towards[:, None]
        self._influenced = abs(self._model_slopes).max(axis=1) > _NO_EFFECT
        self._plane = MovingPlane(tuning.samples, count, 1 + len(limits.names))
        self._centre = np.zeros(count)
        self._position = np.zeros(count)

    def next_position(self, now: int, profit: float, excess: Array) -> Array:
        """From the profit and the limits' excess that were measured at the last position."""
        self._plane.add(self._position, np.r_[profit, excess * abs(self._limits.towards)])
        if not self._plane.empty:
            self._centre = self._centre + self._step()
        dither = self.tuning.amplitude * np.sin(2 * np.pi * now / self.tuning.periods)
        self._position = self._centre + dither
        return self._position

    def _step(self) -> Array:
        """Until the window is full there is no gradient, and the limits have the model's slopes."""
        tuning = self.tuning
        gradient, slopes = np.zeros(len(self._centre)), self._model_slopes
        if self._plane.full:
            fitted = self._plane.slopes()
            gradient = np.clip(fitted[0], -tuning.max_gradient, tuning.max_gradient)
            # A saturated input shows no slope, though moving back would free it.
            saturated = self._plane.rests_at_zero()[1:, None]
            slopes = np.where(saturated, slopes, fitted[1:])

        mean_position, mean_values = self._plane.means()
        excess_at_centre = mean_values[1:] + slopes @ (self._centre - mean_position)
        margins = -excess_at_centre - abs(slopes) @ tuning.amplitude - self._limits.back_off
        return limited_step(
            tuning.gain @ gradient,
            tuning.gain,
            slopes[self._influenced],
            margins[self._influenced],
            tuning.longest_step,
        )
