"""Skogestad's SIMC rule, on a first-order model that is read from a step response."""

from dataclasses import dataclass

import numpy as np

from rtoloop.hierarchy.named import Array
from rtoloop.plants.analysis.linear import discretise

_EARLY, _LATE = 1 - np.exp(-1 / 3), 1 - np.exp(-1)
"""The shares of its change that a lag has made after a third of its time constant, and after all of it."""


@dataclass(frozen=True)
class FirstOrder:
    """gain exp(-delay s) / (lag s + 1). With an infinite lag it is an integrator, and `gain` is its slope."""

    gain: float
    lag: float
    delay: float

    def closed_loop_time(self, period: float) -> float:
        return max(
            self.delay + period / 2, 3 * period, self.lag / 5 if np.isfinite(self.lag) else 0.0
        )

    def simc(self, closed_loop_time: float, period: float) -> tuple[float, float]:
        """Kp and KI. Sampling delays a lag by half a period."""
        if not self.lag:
            return 0.0, 1 / (self.gain * (closed_loop_time + self.delay))
        time = closed_loop_time + self.delay + period / 2
        gain = (self.lag if np.isfinite(self.lag) else 1.0) / (self.gain * time)
        return gain, gain / min(self.lag, 4 * time)


def step_response(A: Array, B: Array, C: Array, D: Array, horizon: float) -> tuple[Array, Array]:
    """Times that thin out towards `horizon`, and the response indexed by time, output and input."""
    doublings, count = 10, 32
    length = horizon / (count * (2**doublings - 1))
    transition, forced = discretise(A, B, length)
    times, states = [0.0], [np.zeros_like(B)]
    for _ in range(doublings):
        for _ in range(count):
            times.append(times[-1] + length)
            states.append(transition @ states[-1] + forced)
        transition, forced, length = (
            transition @ transition,
            transition @ forced + forced,
            2 * length,
        )
    return np.array(times), C @ np.array(states) + D


def first_order(times: Array, response: Array) -> FirstOrder:
    """What answers at once counts as static, what does not settle as an integrator, and the rest as a lag."""
    final, slopes = response[-1], np.diff(response) / np.diff(times)
    if response[0] / final > _EARLY:
        return FirstOrder(float(response[0]), 0.0, 0.0)
    if slopes[-1] * times[-1] / final > 0.5:
        return FirstOrder(
            float(slopes[-1]), np.inf, max(float(times[-1] - final / slopes[-1]), 0.0)
        )
    reached = np.maximum.accumulate(response / final)
    early, late = (_first_time(times, reached, share * reached[-1]) for share in (_EARLY, _LATE))
    lag = min(1.5 * (late - early), late)
    return FirstOrder(float(final * reached[-1]), lag, late - lag)


def _first_time(times: Array, rising: Array, level: float) -> float:
    after = max(int(np.searchsorted(rising, level)), 1)
    return float(np.interp(level, rising[after - 1 : after + 1], times[after - 1 : after + 1]))
