"""Single PI loops as users describe them, and as they run."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, model_validator

from rtoloop.hierarchy.errors import InputError
from rtoloop.hierarchy.options import Options, Period


class Loop(Options):
    """One PI loop. Gains are in the plant's units, and multiply setpoint minus measurement."""

    by: str
    """What it moves: an input, or in a cascade the variable whose setpoint it sets."""
    setpoint: float | None = None
    """A fixed value. By default it comes from the layer above, or else is the first reading."""
    closed_loop_time: Period | None = None
    """SIMC's tuning parameter. By default, the largest of the delay, a fifth of the lag, and three periods."""
    gain: float | None = None
    """Kp, in place of SIMC's. If only one of the two gains is given, the other is zero."""
    integral_gain: float | None = None
    """KI, per the plant's time unit, in place of SIMC's."""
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
        if self.gains == (0, 0) or (self.gain or 0) * (self.integral_gain or 0) < 0:
            raise InputError("gain and integral_gain must have one sign, and cannot both be zero")
        if self.gains and self.closed_loop_time:
            raise InputError("give gains or a closed_loop_time to tune them by, not both")
        return self

    @property
    def gains(self) -> tuple[float, float] | None:
        given = self.gain is not None or self.integral_gain is not None
        return (self.gain or 0.0, self.integral_gain or 0.0) if given else None


def _spelled_out(loops: Any) -> Any:
    if not isinstance(loops, Mapping):
        return loops
    return {name: {"by": loop} if isinstance(loop, str) else loop for name, loop in loops.items()}


Loops = Annotated[dict[str, Loop], BeforeValidator(_spelled_out)]
"""By what they hold. A plain name stands for a loop that moves it."""


def held_variable(name: str) -> str:
    """A loop named after a limit, such as "T:max", holds that limit's variable."""
    return name.partition(":")[0]


@dataclass
class Controller:
    """A PI law whose integral is a lag on the output that was really applied, so that it cannot wind up."""

    name: str
    loop: Loop
    gain: float
    integral_gain: float
    reset: float = 0.0
    output: float = 0.0

    @property
    def select(self) -> str | None:
        """A loop on a limit overrides in the direction that moves its variable inside."""
        if self.loop.select or ":" not in self.name:
            return self.loop.select
        return (
            "min" if (self.gain + self.integral_gain > 0) == self.name.endswith(":max") else "max"
        )

    def step(self, error: float | None, applied: float, rival: float, period: float) -> float:
        """The next output, which an override selects against `rival`. Without a reading, the last one stands."""
        gain, loop = self.gain + self.integral_gain * period, self.loop
        self.reset += (1 - self.gain / gain) * (applied - self.reset)
        if error is not None:
            self.output = self.reset + gain * error
        output = self.output if loop.min is None else max(self.output, loop.min)
        output = output if loop.max is None else min(output, loop.max)
        return {"min": min, "max": max}[self.select](output, rival) if self.select else output

    def __str__(self) -> str:
        return f"{self.name} by {self.loop.by}: gain {self.gain:.4g}, integral_gain {self.integral_gain:.4g}"
