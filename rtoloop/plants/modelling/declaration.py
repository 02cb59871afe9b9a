"""The vocabulary in which a plant states its equations."""

import math
from typing import Any

import casadi as ca

from rtoloop.hierarchy.clock import ticks
from rtoloop.hierarchy.errors import InputError
from rtoloop.plants.modelling.dead_time import dead_times
from rtoloop.plants.modelling.entries import Entries, Name, Numbers, SymbolVector, scalars
from rtoloop.plants.modelling.lookup import look_up
from rtoloop.plants.modelling.state_space import DEFAULT_PADE_ORDER
from rtoloop.plants.modelling.variables import (
    ANY,
    RATES,
    TOTALS,
    Expression,
    Kind,
    Limit,
    Range,
    Sampling,
    Statement,
    Trip,
    Variable,
    VariableTable,
    column,
    default_scale,
    new_symbol,
)

__all__ = ["RATES", "TOTALS", "Declaration", "Expression", "Limit", "Range", "Variable"]


class Declaration:
    """Collects a plant's variables and equations. A method that adds a variable returns its symbol.

    `scale` is the size of a change that matters, by default a tenth of the value. `range` is what
    is physically possible; `min` and `max` are operating limits.

    A vector of values, or a list of names, declares a column of variables. Those of "x" are named
    x_0, x_1, and so on. Each option then holds for all entries, or is a vector itself.
    """

    def __init__(self) -> None:
        self._variables = VariableTable()
        self._derivatives: dict[str, Statement] = {}
        self._equations: list[Statement] = []
        self._requirements: dict[str, Statement] = {}
        self._limits: dict[str, Limit] = {}
        self._noise: dict[str, float | None] = {}
        self._sampling: dict[str, Sampling] = {}
        self._trips: list[Trip] = []
        self._preferences: dict[str, float] = {}
        self._profit: Variable | None = None

    def state(
        self,
        name: Name,
        guess: Numbers,
        unit: Name = "",
        *,
        scale: Numbers = None,
        range: Any = ANY,
        inventory: Any = False,
    ) -> Expression:
        """A differential state. In an integrating plant, `inventory` marks the floating level."""
        entries = Entries.named(name, guess)
        marks = entries.each("inventory", inventory)
        return self._add("state", entries, guess, unit, scale, range, inventory=marks)

    def algebraic(
        self,
        name: Name,
        guess: Numbers,
        unit: Name = "",
        *,
        scale: Numbers = None,
        range: Any = ANY,
    ) -> Expression:
        """A variable that `equation`s determine at each instant (index 1)."""
        return self._add("algebraic", Entries.named(name, guess), guess, unit, scale, range)

    def input(
        self,
        name: Name,
        value: Numbers,
        unit: Name = "",
        *,
        min: Numbers = None,
        max: Numbers = None,
        max_rate: Numbers = math.inf,
        scale: Numbers = None,
        range: Any = ANY,
    ) -> Expression:
        """A manipulated input. Controllers keep its limits, and its `max_rate` per time unit."""
        entries = Entries.named(name, value)
        lows, highs = entries.bounds("min", min), entries.bounds("max", max)
        scales = entries.optional_numbers("scale", scale)
        for i, (low, high) in enumerate(zip(lows, highs, strict=True)):
            if scales[i] is None and low is not None and high is not None and high > low:
                scales[i] = default_scale(0.0, low, high)
        rates = entries.optional_numbers("max_rate", max_rate)
        rates = [math.inf if rate is None else rate for rate in rates]
        symbols = self._add("input", entries, value, unit, scales, range, max_rate=rates)
        for entry, low, high in zip(entries.names, lows, highs, strict=True):
            lowest, highest = self._variables[entry].range
            self.limit(
                entry, min=lowest if low is None else low, max=highest if high is None else high
            )
        return symbols

    def disturbance(
        self,
        name: Name,
        value: Numbers,
        unit: Name = "",
        *,
        span: Any = None,
        scale: Numbers = None,
        range: Any = ANY,
    ) -> Expression:
        """What the world changes and layers must estimate. `span` is where it usually lies."""
        entries = Entries.named(name, value)
        if span is None:
            return self._add("disturbance", entries, value, unit, scale, range)
        spans = entries.pairs("span", span)
        scales = entries.optional_numbers("scale", scale)
        for i, (low, high) in enumerate(spans):
            if low >= high:
                raise InputError(f"the span of {entries.names[i]!r} must be a pair with low < high")
            if scales[i] is None:
                scales[i] = (high - low) / 2
        return self._add("disturbance", entries, value, unit, scales, range, span=spans)

    def parameter(
        self,
        name: Name,
        value: Numbers,
        unit: Name = "",
        *,
        scale: Numbers = None,
        range: Any = ANY,
    ) -> Expression:
        """A constant that an experiment may change. Layers are not told."""
        return self._add("parameter", Entries.named(name, value), value, unit, scale, range)

    def price(self, name: Name, value: Numbers, unit: Name = "", *, range: Any = ANY) -> Expression:
        """A constant of the objective, such as a price or a target. Layers are told of changes."""
        return self._add("price", Entries.named(name, value), value, unit, None, range)

    def output(
        self, name: Name, expression: Expression, unit: Name = "", *, scale: Numbers = None
    ) -> Expression:
        """Name an expression, so that it is logged and can be measured or limited."""
        formulas = scalars(expression, f"the output {name!s:.60}")
        entries = Entries.named(name, formulas[0] if len(formulas) == 1 else formulas)
        formulas = entries.one_each("expression", formulas)
        units, scales = entries.each("unit", unit), entries.optional_numbers("scale", scale)
        if name == entries.names[0]:
            output = Variable(
                entries.names[0], "output", formulas[0], unit=units[0], scale=scales[0]
            )
            return self._variables.add(output)
        outputs = [
            self.output(entry, formulas[i], units[i], scale=scales[i])
            for i, entry in enumerate(entries.names)
        ]
        return entries.gathered(outputs)

    def derivative(self, state: Expression, expression: Expression) -> None:
        """d(state)/dt, per the plant's time unit."""
        names = [variable.name for variable in self._variables.find(state)]
        rates = Entries(names).one_each("derivative", scalars(expression, "a derivative"))
        for name, rate in zip(names, rates, strict=True):
            if self._variables[name].kind != "state" or name in self._derivatives:
                raise InputError(
                    f"{name!r} cannot take this derivative: give each state exactly one"
                )
            self._derivatives[name] = Statement(f"the derivative of {name}", rate)

    def equation(self, residual: Expression) -> None:
        """`residual` is zero at all times. Give one for each algebraic variable."""
        for entry in scalars(residual, "an equation"):
            if entry.is_op(ca.OP_EQ):
                raise InputError(
                    "an equation is given by its residual: write m.equation(a - b), not a == b"
                )
            self._equations.append(Statement("an equation", entry))

    def measure(
        self,
        *variables: Expression,
        noise: Numbers = None,
        every: str | None = None,
        dead_time: str = "0 s",
    ) -> None:
        """Fit sensors. `noise` is a reading's standard deviation, by default 1 % of the scale.

        An analyser samples only `every` so often, such as "6 min", and reports a `dead_time` later.
        """
        if every is not None and ticks(every) == 0:
            raise InputError(f"a sensor cannot sample every {every}: give a longer period")
        names = [variable.name for variable in self._variables.find(variables)]
        for name, size in zip(names, Entries(names).optional_numbers("noise", noise), strict=True):
            if size is not None and size <= 0:
                raise InputError(
                    "a sensor's noise must be positive: "
                    "layers are tuned with it, even when noise is off"
                )
            self._noise[name] = size
            if ticks(dead_time) or every:
                self._sampling[name] = Sampling(every, dead_time)

    def limit(self, variable: Expression, *, min: Numbers = None, max: Numbers = None) -> None:
        """Operating limits, named "variable:min" and "variable:max"."""
        entries = Entries([found.name for found in self._variables.find(variable)])
        lows, highs = entries.bounds("min", min), entries.bounds("max", max)
        for name, low, high in zip(entries.names, lows, highs, strict=True):
            if low is not None and high is not None and low > high:
                raise InputError(f"the limits of {name!r} cross: min {low:g} is above max {high:g}")
            if low is not None:
                self._add_limit(Limit(name, "min"), low)
            if high is not None:
                self._add_limit(Limit(name, "max"), high)

    def trip(self, variable: Expression, *, min: Numbers = None, max: Numbers = None) -> None:
        """Shutdown limits. When the true value crosses one, the plant stops and the run ends."""
        if min is None and max is None:
            raise InputError("a trip needs a min or a max: give the value that stops the plant")
        entries = Entries([found.name for found in self._variables.find(variable)])
        lows, highs = entries.bounds("min", min), entries.bounds("max", max)
        for name, low, high in zip(entries.names, lows, highs, strict=True):
            if low is not None and high is not None and low >= high:
                raise InputError(f"the trips of {name!r} leave no room: give a min below the max")
            if low is not None:
                self._trips.append(Trip(name, "min", low))
            if high is not None:
                self._trips.append(Trip(name, "max", high))

    def prefer(self, variable: Expression, value: Numbers) -> None:
        """Where the optimum puts a variable that makes no difference, such as a floating level."""
        entries = Entries([found.name for found in self._variables.find(variable)])
        self._preferences.update(zip(entries.names, entries.numbers("value", value), strict=True))

    def require(self, condition: Expression, text: str) -> None:
        """A physical range that ties inputs or conditions together. `text` explains it."""
        parts = scalars(condition, text)
        if text in self._requirements:
            parts.append(self._requirements[text].expression)
        holds = parts[0] if len(parts) == 1 else ca.logic_all(column(parts))
        self._requirements[text] = Statement("a requirement", holds)

    def profit(self, expression: Expression, unit: str = "") -> None:
        """What to maximise, per the plant's time unit. `unit` is its integral's, such as "$"."""
        if self._profit is not None:
            raise InputError("the profit is declared twice: add its terms up in one m.profit()")
        terms = scalars(expression, "the profit")
        if len(terms) != 1:
            raise InputError(f"the profit has {len(terms)} entries: add them up with casadi.sum1")
        self._profit = Variable("profit", "output", terms[0], unit=unit)

    def delay(
        self,
        signal: Expression,
        dead_time: Expression,
        name: Name | None = None,
        *,
        pade_order: int = DEFAULT_PADE_ORDER,
    ) -> Expression:
        """`signal` as it was `dead_time` ago, in the plant's time unit, by Padé's approximation.

        It is an output, by default named SIGNAL_delayed, with `pade_order` states of its own.
        """
        outputs = []
        for delay in dead_times(self._variables, signal, dead_time, name, pade_order):
            delayed = delay.signal
            if not delay.dead_time.is_zero():
                z = self.state(f"{delay.name}_pade", delay.guess, delay.unit, scale=delay.scale)
                rates, delayed = delay.equations(z)
                self.derivative(z, rates)
            outputs.append(self.output(delay.name, delayed, delay.unit, scale=delay.scale))
        return outputs[0] if len(outputs) == 1 else SymbolVector(outputs)

    def lookup(self, x: Expression, grid: Any, values: Any, *, smooth: bool = False) -> Expression:
        """Interpolate in a table, by straight lines or `smooth` cubics. Outside it, the ends hold.

        With several axes, `x` and `grid` are tuples, and `values[i][j]` lies at their i and j.
        """
        return look_up(x, grid, values, smooth)

    def _add(
        self,
        kind: Kind,
        entries: Entries,
        value: Numbers,
        unit: Name,
        scale: Numbers,
        range: Any,
        **fields: list[Any],
    ) -> Expression:
        """`fields` are further fields of `Variable`, each with one item for each entry."""
        fields["value"] = entries.numbers("value", value)
        fields["unit"] = entries.each("unit", unit)
        fields["scale"] = entries.optional_numbers("scale", scale)
        fields["range"] = entries.pairs("range", range)
        symbols = []
        for i, name in enumerate(entries.names):
            own = {field: items[i] for field, items in fields.items()}
            symbols.append(self._variables.add(Variable(name, kind, None, **own)))
        return entries.gathered(symbols)

    def _add_limit(self, limit: Limit, bound: float) -> None:
        """An input's physical range gives it limits, which a stated one replaces."""
        variable, earlier = self._variables[limit.variable], self._variables.get(limit.name)
        if earlier and earlier.value not in variable.range:
            raise InputError(f"the limit {limit.name!r} is declared twice: keep one")
        self._limits[limit.name] = limit
        symbol = new_symbol(limit.name)
        self._variables[limit.name] = Variable(limit.name, "limit", symbol, bound, variable.unit)
