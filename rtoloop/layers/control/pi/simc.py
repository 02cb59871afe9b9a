"""Skogestad's SIMC rules (2003), on a first-order model that is read from a step response."""

from dataclasses import dataclass

import numpy as np

from rtoloop.hierarchy.named import Array
from rtoloop.plants.analysis.linear import discretise

_EARLY = 1 - np.exp(-1 / 3)
"""28 %: the share of its change that a lag has made after a third of its time constant."""
_LATE = 1 - np.exp(-1)
"""63 %: the share after all of it."""
_STILL_RISING = 0.5
"""A response integrates if its last slope is above this share of its mean slope."""

_SPEED_UP = 5
"""By default a loop is at most this many times as fast as the lag that it controls."""
_LEAST_SAMPLES = 3
"""By default the closed-loop time is at least this many periods."""

_DOUBLINGS = 10
_STEPS_PER_DOUBLING = 32
"""A step response is sampled with this many steps of each length, from the shortest up."""


@dataclass(frozen=True)
class FirstOrder:
    """k exp(-theta s) / (tau s + 1).  With an infinite tau it is k exp(-theta s) / s."""

    k: float
    tau: float
    theta: float

    @property
    def integrates(self) -> bool:
        return bool(np.isinf(self.tau))

    def default_closed_loop_time(self, period: float) -> float:
        """SIMC's tight choice is tau_c = theta. With little delay, lag and period bound it."""
        tau_c = max(self.theta + period / 2, _LEAST_SAMPLES * period)
        return tau_c if self.integrates else max(tau_c, self.tau / _SPEED_UP)

    def closed_loop_time_for(self, Kp: float, period: float) -> float:
        """The tau_c at which `simc` gives a gain of this size."""
        tau = 1.0 if self.integrates else self.tau
        return tau / abs(self.k * Kp) - self.theta - period / 2

    def simc(self, tau_c: float, period: float) -> tuple[float, float]:
        """Kp and KI for the closed-loop time tau_c:

            lag:         Kp = tau / (k (tau_c + theta))    KI = Kp / min(tau, 4 (tau_c + theta))
            integrator:  Kp = 1 / (k (tau_c + theta))      KI = Kp / (4 (tau_c + theta))
            static:      Kp = 0                            KI = 1 / (k (tau_c + theta))

        Sampling adds half a period to the theta of a lag or an integrator.
        """
        k, tau = self.k, self.tau
        if tau == 0:
            return 0.0, 1 / (k * (tau_c + self.theta))
        theta = self.theta + period / 2
        Kp = (1.0 if self.integrates else tau) / (k * (tau_c + theta))
        return Kp, Kp / min(tau, 4 * (tau_c + theta))


def step_response(A: Array, B: Array, C: Array, D: Array, horizon: float) -> tuple[Array, Array]:
    """Times that thin out towards `horizon`, and the response indexed by time, output and input."""
    step = horizon / (_STEPS_PER_DOUBLING * (2**_DOUBLINGS - 1))
    Ad, Bd = discretise(A, B, step)
    times = [0.0]
    states = [np.zeros_like(B)]
    for _ in range(_DOUBLINGS):
        for _ in range(_STEPS_PER_DOUBLING):
            times.append(times[-1] + step)
            states.append(Ad @ states[-1] + Bd)
        Bd = Ad @ Bd + Bd
        Ad = Ad @ Ad
        step *= 2
    return np.array(times), C @ np.array(states) + D


def first_order(times: Array, response: Array) -> FirstOrder:
    """What answers at once counts as static, and what does not settle as an integrator.

    The rest is a lag, by the two-point method:  tau = 1.5 (t63 - t28),  theta = t63 - tau.
    """
    final = response[-1]
    if response[0] / final > _EARLY:
        return FirstOrder(k=float(response[0]), tau=0.0, theta=0.0)

    slope = (final - response[-2]) / (times[-1] - times[-2])
    if slope * times[-1] / final > _STILL_RISING:
        theta = max(float(times[-1] - final / slope), 0.0)
        return FirstOrder(k=float(slope), tau=np.inf, theta=theta)

    reached = np.maximum.accumulate(response / final)  # An overshoot counts towards the gain.
    peak = reached[-1]
    t28 = _first_time(times, reached, _EARLY * peak)
    t63 = _first_time(times, reached, _LATE * peak)
    tau = min(1.5 * (t63 - t28), t63)
    return FirstOrder(k=float(final * peak), tau=tau, theta=t63 - tau)


def _first_time(times: Array, rising: Array, level: float) -> float:
    after = max(int(np.searchsorted(rising, level)), 1)
    around = slice(after - 1, after + 1)
    return float(np.interp(level, rising[around], times[around]))
