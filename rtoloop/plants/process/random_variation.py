"""A smooth random signal that stays within bounds."""

from collections.abc import Iterator
from itertools import count

import numpy as np
from pydantic import Field, NonNegativeFloat, field_validator

from rtoloop.hierarchy.clock import ticks
from rtoloop.hierarchy.errors import InputError
from rtoloop.hierarchy.options import Period
from rtoloop.plants.process.disturbances import Change, Disturbance

_STEPS_BETWEEN_KNOTS = 10
"""On average, unless `every` is set."""


class RandomVariation(Disturbance):
    """Adds a smooth random signal that stays within these amplitudes.

    It starts at zero and passes through knots, whose spacing and values are drawn uniformly. From
    one to the next it follows 3 s^2 - 2 s^3, with s running from 0 to 1.
    """

    key = "vary"
    clipped = True
    random = True

    vary: dict[str, NonNegativeFloat] = Field(min_length=1)
    knots: tuple[Period, Period]
    """The shortest and the longest time from one knot to the next."""
    every: Period | None = None
    """The length of one step of the staircase."""

    @field_validator("knots")
    @classmethod
    def _require_order(cls, knots: tuple[str, str]) -> tuple[str, str]:
        if ticks(knots[0]) > ticks(knots[1]):
            raise InputError(f"write [shortest, longest], not {list(knots)}")
        return knots

    @property
    def _step_length(self) -> int:
        if self.every:
            return ticks(self.every)
        mean_spacing = (ticks(self.knots[0]) + ticks(self.knots[1])) // 2
        return max(mean_spacing // _STEPS_BETWEEN_KNOTS, 1)

    def events(self, duration: int) -> int:
        return duration // min(self._step_length, ticks(self.knots[0]))

    def changes(self, randomness: np.random.Generator) -> Iterator[Change]:
        amplitudes = np.array(list(self.vary.values()))
        shortest, longest = ticks(self.knots[0]), ticks(self.knots[1])
        step_length = self._step_length
        last_time = next_time = 0.0
        last_knot = next_knot = np.zeros(len(amplitudes))
        for elapsed in count(0, step_length):
            middle = elapsed + step_length / 2
            while next_time <= middle:
                last_time, last_knot = next_time, next_knot
                next_time = last_time + randomness.uniform(shortest, longest)
                next_knot = randomness.uniform(-amplitudes, amplitudes)
            s = (middle - last_time) / (next_time - last_time)
            heights = last_knot + (3 * s**2 - 2 * s**3) * (next_knot - last_knot)
            offsets = dict(zip(self.vary, heights.tolist(), strict=True))
            yield Change(ticks(self.at) + elapsed, offsets, blend=None)
