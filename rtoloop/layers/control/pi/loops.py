"""Single PI loops as users describe them, and as they run."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, model_validator

from rtoloop.hierarchy.errors import InputError
from rtoloop.hierarchy.options import Options, Period

_DERIVATIVE_FILTER = 10
"""The derivative time over the time constant of its filter, as in most commercial controllers."""


class Loop(Options):
    """One loop. Gains are in the plant's units, and multiply setpoint minus measurement."""

    by: str
    """What it moves: an input, a signal, or the variable of another loop, whose setpoint it
    sets."""
    setpoint: float | str | None = None
    """A fixed value, or a formula such as "2.5 * feed". By default it comes from the layer above,
    or else is the first reading."""
    closed_loop_time: Period | None = None
    """SIMC's tuning parameter. By default, the largest of the delay, a fifth of the lag, and three
    periods, or longer for a noisy sensor."""
    gain: float | None = None
    """Kp, in place of SIMC's. If only one of the two gains is given, the other is zero."""
    integral_gain: float | None = None
    """KI, per the plant's time unit, in place of SIMC's."""
    derivative_gain: float | None = None
    """KD, which is Kp times the derivative time. It acts on the reading alone, through a filter of
    a tenth of that time."""
    select: Literal["min", "max"] | None = None
    """Makes it an override: the lesser or the greater of its output and the others' is applied."""
    min: float | None = None
    """The least output, beside the plant's limits."""
    max: float | None = None
    """The greatest output, beside the plant's limits."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.min is not None and self.max is not None and self.min > self.max:
            raise InputError(f"min {self.min:g} is above max {self.max:g}")
        if self.derivative_gain and self.derivative_gain * (self.gain or 0) <= 0:
            raise InputError("derivative_gain needs a gain of the same sign")
        if self.gains is None:
            return self
        Kp, KI = self.gains
        if Kp == KI == 0 or Kp * KI < 0:
            raise InputError("gain and integral_gain must have one sign, and cannot both be zero")
        if self.closed_loop_time:
            raise InputError("give gains or a closed_loop_time to tune them by, not both")
        return self

    @property
    def gains(self) -> tuple[float, float] | None:
        """Kp and KI, if they are given."""
        if self.gain is None and self.integral_gain is None:
            return None
        return self.gain or 0.0, self.integral_gain or 0.0


def _expand_names(loops: Any) -> Any:
    if not isinstance(loops, Mapping):
        return loops
    return {name: {"by": loop} if isinstance(loop, str) else loop for name, loop in loops.items()}


Loops = Annotated[dict[str, Loop], BeforeValidator(_expand_names)]
"""By what they hold. A plain name stands for a loop that moves it."""


def is_limit(name: str) -> bool:
    """Whether a loop is named after a limit, such as "T:max"."""
    return ":" in name


def held_variable(name: str) -> str:
    """A loop that is named after a limit holds that limit's variable."""
    return name.partition(":")[0]


def without_overrides(loops: Loops) -> Loops:
    return {name: loop for name, loop in loops.items() if not (loop.select or is_limit(name))}


@dataclass
class TunedLoop:
    """The PID law with external reset. With the error e, the period h, and K = Kp + KI h:

        reset += (1 - Kp / K) (applied - D - reset)
        D = (Tf D - KD dy) / (Tf + dt)
        output = reset + K e + D

    dy and dt are the change of the reading and the time since the last one. While the output is
    applied, this is Kp e + D plus the sum of KI h e. While something else is applied, the integral
    `reset` follows that, so it cannot wind up.
    """

    name: str
    loop: Loop
    Kp: float
    KI: float
    reset: float = 0.0
    output: float = 0.0
    D: float = 0.0
    last_reading: float | None = None
    dt: float = 0.0

    @property
    def KD(self) -> float:
        return self.loop.derivative_gain or 0.0

    @property
    def Tf(self) -> float:
        """The time constant of the derivative's filter."""
        return self.KD / self.Kp / _DERIVATIVE_FILTER if self.KD else 0.0

    @property
    def select(self) -> str | None:
        """A loop on a limit overrides in the direction that moves its variable inside."""
        if self.loop.select or not is_limit(self.name):
            return self.loop.select
        rises_with_output = self.Kp + self.KI > 0
        if self.name.endswith(":max"):
            return "min" if rises_with_output else "max"
        return "max" if rises_with_output else "min"

    def step(
        self, setpoint: float, reading: float, applied: float, other: float, period: float
    ) -> float:
        """The next output, which an override selects against the `other` loops'.

        While the setpoint or the reading is NaN, the last output stands.
        """
        K = self.Kp + self.KI * period
        self.reset += (1 - self.Kp / K) * (applied - self.D - self.reset)
        self.dt += period
        error = setpoint - reading
        if math.isfinite(error):
            if self.KD and self.last_reading is not None:
                dy = reading - self.last_reading
                self.D = (self.Tf * self.D - self.KD * dy) / (self.Tf + self.dt)
            self.last_reading, self.dt = reading, 0.0
            self.output = self.reset + K * error + self.D

        output = self.output
        if self.loop.min is not None:
            output = max(output, self.loop.min)
        if self.loop.max is not None:
            output = min(output, self.loop.max)
        select = self.select
        if select is None:
            return output
        return min(output, other) if select == "min" else max(output, other)

    def __str__(self) -> str:
        text = f"{self.name} by {self.loop.by}: gain {self.Kp:.4g}, integral_gain {self.KI:.4g}"
        return f"{text}, derivative_gain {self.KD:.4g}" if self.KD else text
