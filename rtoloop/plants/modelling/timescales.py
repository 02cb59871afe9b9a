"""How fast a plant moves, as plain data."""

from dataclasses import dataclass

import numpy as np

from rtoloop.hierarchy.named import Array


@dataclass(frozen=True)
class Timescales:
    """At the nominal steady state, in time units."""

    time_constants: Array
    """Of the modes that decay or grow, slowest first."""
    growth: float
    """Of the most unstable mode, per time unit. Zero for a stable plant."""
    response_times: dict[str, float]
    """For each sensor or limit: how long it takes to answer a step of one scale in an input.

    That is the time to 63 % of its largest change, or to ten scales if that comes first.
    A variable that answers at once, or not at all, has none.
    """

    @property
    def typical_response(self) -> float | None:
        times = list(self.response_times.values())
        return float(np.median(times)) if times else None

    @property
    def sample(self) -> float:
        """The least of: a tenth of the slowest time constant, a third of the typical response
        time, and the time in which an unstable mode grows by a third."""
        bounds = [max(self.time_constants, default=1.0) / 10]
        if self.typical_response:
            bounds.append(self.typical_response / 3)
        if self.growth:
            bounds.append(0.3 / self.growth)
        return float(min(bounds))
