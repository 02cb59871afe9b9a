"""The vocabulary in which a plant states its equations."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any, Literal

import casadi as ca

from rtoloop.hierarchy.errors import InputError

Expression = Any
"""A CasADi SX scalar, or a number."""
Range = tuple[float, float]
Kind = Literal[
    "state", "algebraic", "input", "disturbance", "parameter", "price", "limit", "output"
]

ANY: Range = (-math.inf, math.inf)
NON_NEGATIVE: Range = (0.0, math.inf)
FRACTION: Range = (0.0, 1.0)
TOTALS = ("profit", "optimal_profit", "cash_loss", "inventory_loss", "off_spec_loss", "loss")
RATES = ("profit_rate", "optimal_profit_rate", "loss_rate")
RESERVED = ("strategy", "time", *TOTALS, *RATES)
"""Columns of a result's series, which no variable may be named."""


@dataclass(frozen=True)
class Variable:
    name: str
    kind: Kind
    expression: Expression
    value: float = math.nan
    unit: str = ""
    scale: float | None = None
    range: Range = ANY
    span: Range | None = None
    max_rate: float = math.inf
    inventory: bool = False


@dataclass(frozen=True)
class Limit:
    """`sign * (variable - bound) <= 0`. The bound is the model's condition of the same `name`."""

    variable: str
    side: Literal["min", "max"]

    @property
    def name(self) -> str:
        return f"{self.variable}:{self.side}"

    @property
    def sign(self) -> float:
        return 1.0 if self.side == "max" else -1.0


class Declaration:
    """Collects a plant's variables and equations. Each method that adds a variable returns its symbol.

    `scale` is the size of a change that matters, by default a tenth of the value. `range` is what is
    physically possible; `min` and `max` are operating limits.
    """

    def __init__(self) -> None:
        self._variables: dict[str, Variable] = {}
        self._derivatives: dict[str, Expression] = {}
        self._equations: list[Expression] = []
        self._limits: list[Limit] = []
        self._noise: dict[str, float | None] = {}
        self._requirements: dict[str, Expression] = {}
        self._profit: Variable | None = None

    def state(
        self,
        name: str,
        guess: float,
        unit: str = "",
        *,
        scale: float | None = None,
        range: Range = ANY,
        inventory: bool = False,
    ) -> Expression:
        """A differential state. In an integrating plant, `inventory` marks the level that floats."""
        return self._add(
            Variable(name, "state", None, guess, unit, scale, range, inventory=inventory)
        )

    def algebraic(
        self,
        name: str,
        guess: float,
        unit: str = "",
        *,
        scale: float | None = None,
        range: Range = ANY,
    ) -> Expression:
        """A variable that `equation`s determine at each instant (index 1)."""
        return self._add(Variable(name, "algebraic", None, guess, unit, scale, range))

    def input(
        self,
        name: str,
        value: float,
        unit: str = "",
        *,
        min: float | None = None,
        max: float | None = None,
        max_rate: float = math.inf,
        scale: float | None = None,
        range: Range = ANY,
    ) -> Expression:
        """A manipulated input. Controllers keep its limits, and its `max_rate` per time unit, as hard bounds."""
        if scale is None and min is not None and max is not None and max > min:
            scale = (max - min) / 10
        symbol = self._add(
            Variable(name, "input", None, value, unit, scale, range, max_rate=max_rate)
        )
        low, high = (end if math.isfinite(end) else None for end in range)
        self.limit(symbol, min=low if min is None else min, max=high if max is None else max)
        return symbol

    def disturbance(
        self,
        name: str,
        value: float,
        unit: str = "",
        *,
        span: Range | None = None,
        scale: float | None = None,
        range: Range = ANY,
    ) -> Expression:
        """What the world changes and layers must estimate. `span` is where it usually lies."""
        if span is not None and not (
            isinstance(span, tuple | list) and len(span) == 2 and span[0] < span[1]
        ):
            raise InputError(f"the span of {name!r} must be a pair (low, high), not {span!r}")
        if scale is None and span is not None:
            scale = (span[1] - span[0]) / 2
        return self._add(Variable(name, "disturbance", None, value, unit, scale, range, span))

    def parameter(
        self,
        name: str,
        value: float,
        unit: str = "",
        *,
        scale: float | None = None,
        range: Range = ANY,
    ) -> Expression:
        """A constant that an experiment may change. Layers are not told."""
        return self._add(Variable(name, "parameter", None, value, unit, scale, range))

    def price(self, name: str, value: float, unit: str = "", *, range: Range = ANY) -> Expression:
        """A constant of the objective, such as a price or a production target. Layers are told of changes."""
        return self._add(Variable(name, "price", None, value, unit, None, range))

    def output(
        self, name: str, expression: Expression, unit: str = "", *, scale: float | None = None
    ) -> Expression:
        """Name an expression, so that it is logged and can be measured or limited."""
        return self._add(
            Variable(name, "output", _scalar(expression, name), unit=unit, scale=scale)
        )

    def derivative(self, state: Expression, expression: Expression) -> None:
        """d(state)/dt, per the plant's time unit."""
        variable = self._find(state)
        if variable.kind != "state" or variable.name in self._derivatives:
            raise InputError(
                f"{variable.name!r} cannot take this derivative: give each state exactly one"
            )
        self._derivatives[variable.name] = _scalar(expression, f"the derivative of {variable.name}")

    def equation(self, residual: Expression) -> None:
        """`residual` is zero at all times. Give one for each algebraic variable."""
        if (scalar := _scalar(residual, "an equation")).is_op(ca.OP_EQ):
            raise InputError(
                "an equation is given by its residual: write m.equation(a - b), not a == b"
            )
        self._equations.append(scalar)

    def measure(self, *variables: Expression, noise: float | None = None) -> None:
        """Fit sensors. `noise` is the standard deviation of a reading, by default 1 % of the scale."""
        if noise is not None and not noise > 0:
            raise InputError(
                "a sensor's noise must be positive: layers are tuned with it, even when noise is off"
            )
        self._noise |= {self._find(variable).name: noise for variable in variables}

    def limit(
        self, variable: Expression, *, min: float | None = None, max: float | None = None
    ) -> None:
        """Operating limits, named "variable:min" and "variable:max"."""
        found = self._find(variable)
        if min is not None and max is not None and min > max:
            raise InputError(f"the limits of {found.name!r} cross: min {min} is above max {max}")
        for limit, bound in ((Limit(found.name, "min"), min), (Limit(found.name, "max"), max)):
            if bound is not None:
                if (
                    earlier := self._variables.get(limit.name)
                ) and earlier.value not in found.range:
                    raise InputError(f"the limit {limit.name!r} is declared twice: keep one")
                if limit not in self._limits:
                    self._limits.append(limit)
                symbol = _symbol(limit.name)
                self._variables[limit.name] = Variable(
                    limit.name, "limit", symbol, float(bound), found.unit
                )

    def require(self, condition: Expression, text: str) -> None:
        """A physical range that ties inputs, disturbances or parameters together. `text` explains it."""
        self._requirements[text] = _scalar(condition, text)

    def profit(self, expression: Expression, unit: str = "") -> None:
        """What to maximise, per the plant's time unit. `unit` is that of its integral, such as "$"."""
        if self._profit is not None:
            raise InputError("the profit is declared twice: add its terms up in one m.profit()")
        self._profit = Variable("profit", "output", _scalar(expression, "the profit"), unit=unit)

    def _add(self, variable: Variable) -> Expression:
        name = variable.name
        if name in self._variables or name in RESERVED or ":" in name or not name:
            raise InputError(f"the name {name!r} is taken, reserved or has a colon: choose another")
        if variable.scale is not None and not 0 < variable.scale < math.inf:
            raise InputError(
                f"the scale of {name!r} must be a positive number, not {variable.scale}"
            )
        if variable.expression is None:
            if not (
                math.isfinite(variable.value)
                and variable.range[0] <= variable.value <= variable.range[1]
            ):
                raise InputError(
                    f"{name} = {variable.value} must be a number within its range {variable.range}"
                )
            variable = replace(variable, expression=_symbol(name), value=float(variable.value))
        self._variables[name] = variable
        return variable.expression

    def _find(self, symbol: Expression) -> Variable:
        for variable in self._variables.values():
            if variable.expression is symbol:
                return variable
        raise InputError(f"{symbol!s:.60} is not a declared variable: name it first, with output()")


def _symbol(name: str) -> Expression:
    """CasADi reads brackets in a name as a list of names."""
    return ca.SX.sym(name.replace("[", "(").replace("]", ")"))


def _scalar(expression: Expression, what: str) -> Expression:
    try:
        scalar = ca.densify(ca.SX(expression))
    except NotImplementedError:
        raise InputError(
            f"{what} must be a number or an expression in declared variables"
        ) from None
    if scalar.shape != (1, 1):
        raise InputError(f"{what} has shape {scalar.shape}: declare its entries one by one")
    return scalar
