"""A plant's names, limits and sensors, without its equations."""

from typing import Annotated, Literal

from pydantic import AfterValidator, Field, PositiveFloat

from rtoloop.hierarchy.clock import format_time, ticks
from rtoloop.hierarchy.errors import InputError
from rtoloop.hierarchy.named import Names
from rtoloop.hierarchy.options import Period
from rtoloop.plants.modelling.declaration import Declaration, Expression, Limit, Range
from rtoloop.plants.modelling.plant import Plant

_SAMPLES_TO_SETTLE = 10


def _ordered(ends: Range) -> Range:
    if ends[0] >= ends[1]:
        raise InputError(f"{list(ends)} is no range: write [low, high]")
    return ends


Ends = Annotated[Range, AfterValidator(_ordered)]


def limit_named(name: str) -> Limit:
    """The limit of a name such as "X2:min"."""
    variable, _, side = name.rpartition(":")
    if side not in ("min", "max") or not variable:
        raise InputError(f'the limit {name!r} needs a side: write "{name}:min" or "{name}:max"')
    return Limit(variable, "min" if side == "min" else "max")


class Outline(Plant):
    """Describes a black box to the design of self-optimizing variables. It predicts nothing."""

    inputs: dict[str, Ends] = Field(min_length=1)
    """Each with its operating limits."""
    disturbances: dict[str, Ends] = {}
    """Each with its usual span. Half of that is its Wd, and by default the middle is nominal."""
    limits: dict[str, float] = {}
    """On outputs, such as {"X2:min": 35.5}."""
    noise: dict[str, PositiveFloat] = {}
    """The sensors, each with its error Wn. An input may be one."""
    profit: str = "profit"
    """The name under which the profit is reported."""
    profit_per: Literal["s", "min", "h", "d"] = "h"
    """The time unit."""
    settling_time: Period = "10 h"
    """Roughly how long the plant takes to become steady."""

    @property
    def time_unit(self) -> str:  # type: ignore[override]
        return self.profit_per

    @property
    def sample_time(self) -> str:  # type: ignore[override]
        """A fixed share of the settling time."""
        return format_time(max(ticks(self.settling_time) // _SAMPLES_TO_SETTLE, 1))

    @property
    def outputs(self) -> Names:
        """What is measured or limited, but is neither an input nor a disturbance."""
        limited = [limit_named(name).variable for name in self.limits]
        given = self.inputs | self.disturbances
        return tuple(name for name in dict.fromkeys([*self.noise, *limited]) if name not in given)

    def declare(self, m: Declaration) -> None:
        symbols = self._variables(m)
        for name, bound in self.limits.items():
            limit = limit_named(name)
            m.limit(symbols[limit.variable], **{str(limit.side): bound})
        for name, size in self.noise.items():
            m.measure(symbols[name], noise=size)

    def _variables(self, m: Declaration) -> dict[str, Expression]:
        """Declare every variable and the profit. Outputs are blanks, for the black box to fill."""
        symbols = {}
        for name, (low, high) in self.inputs.items():
            symbols[name] = m.input(name, (low + high) / 2, min=low, max=high)
        for name, span in self.disturbances.items():
            symbols[name] = m.disturbance(name, sum(span) / 2, span=span)
        # No variable may be named "profit".
        profit = "reported profit" if self.profit == "profit" else self.profit
        for name in dict.fromkeys((*self.outputs, profit)):
            symbols[name] = m.algebraic(name, 0.0)
            m.equation(symbols[name])
        m.profit(symbols[profit])
        return symbols
