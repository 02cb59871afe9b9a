"""A plant's variables and limits, and the table in which a declaration keeps them."""

import math
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import casadi as ca
import numpy as np

from rtoloop.hierarchy.errors import InputError, require_known
from rtoloop.plants.modelling.source_lines import SourceLine, calling_line

Expression = Any
"""A CasADi SX scalar or column, or a number."""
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
    """One scalar. An output's `expression` is its formula; that of any other kind is its symbol."""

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
    line: SourceLine | None = field(default_factory=calling_line)
    """Where it was declared."""


@dataclass(frozen=True)
class Statement:
    """An expression, with what a message calls it and the line that gave it."""

    what: str
    expression: Expression
    line: SourceLine | None = field(default_factory=calling_line)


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


@dataclass(frozen=True)
class Trip:
    """The plant shuts down when `sign * (variable - bound)` turns positive."""

    variable: str
    side: Literal["min", "max"]
    bound: float

    @property
    def sign(self) -> float:
        return 1.0 if self.side == "max" else -1.0


@dataclass(frozen=True)
class Sampling:
    """When a sensor's readings come, as text such as "6 min"."""

    every: str | None
    dead_time: str


def default_scale(value: float, low: float | None = None, high: float | None = None) -> float:
    """A tenth of the width between the limits, or else a tenth of the value, or else 1."""
    if low is not None and high is not None and high != low:
        return abs(high - low) / 10
    return abs(value) / 10 or 1.0


def new_symbol(name: str) -> Expression:
    """CasADi would read square brackets in a name as a list of names."""
    return ca.SX.sym(name.replace("[", "(").replace("]", ")"))


def column(expressions: list[Expression]) -> ca.SX:
    """The expressions one above the other. There may be none."""
    return ca.vertcat(ca.SX(0, 1), *expressions)


_MOST_INTERNALS = 6000
"""States and algebraic variables. Some analyses are dense, and here take minutes and gigabytes."""


class VariableTable(dict[str, Variable]):
    """The variables by name, in the order of their declaration."""

    def __init__(self) -> None:
        super().__init__()
        # An output may be the very node of a state, and only the Python object tells them apart.
        self._by_object: dict[int, Variable] = {}
        self._by_node: dict[int, Variable] = {}
        self._internals = 0

    def add(self, variable: Variable) -> Expression:
        """Check the variable, give it a symbol unless it is an output, and return that."""
        self._check_name(variable.name)
        _check_numbers(variable)
        if variable.kind in ("state", "algebraic"):
            self._internals += 1
        if self._internals > _MOST_INTERNALS:
            raise InputError(
                f"the model has more than {_MOST_INTERNALS:,} states and algebraic variables, "
                "which is the most that can be analysed: use a coarser model, or run this one as "
                "a black box beneath a coarser `model`"
            )
        if variable.expression is None:
            variable = replace(variable, expression=new_symbol(variable.name))
        self[variable.name] = variable
        self._by_object[id(variable.expression)] = variable
        self._by_node.setdefault(variable.expression.element_hash(), variable)
        return variable.expression

    def find(self, symbols: Any) -> list[Variable]:
        """The variables behind a symbol, a name, or a vector or list of them."""
        if id(symbols) in self._by_object:
            return [self._by_object[id(symbols)]]
        if isinstance(symbols, str):
            require_known("variable", [symbols], self)
            return [self[symbols]]
        if isinstance(symbols, list | tuple | np.ndarray):
            parts = list(symbols)
        elif isinstance(symbols, ca.SX) and symbols.numel() != 1:
            parts = [symbols[i] for i in range(symbols.numel())]
        elif variable := self.behind(symbols):
            return [variable]
        elif isinstance(symbols, ca.SX) and symbols.op() in (ca.OP_LE, ca.OP_LT):
            raise InputError(
                f"{symbols!s:.60} is a comparison: give the variable alone, and its bound as "
                "`min=` or `max=`"
            )
        else:
            raise InputError(
                f"{symbols!s:.60} is not a declared variable: name it first, with m.output()"
            )
        return [variable for part in parts for variable in self.find(part)]

    def behind(self, scalar: Any) -> Variable | None:
        """The variable that an expression is, if it is one."""
        if id(scalar) in self._by_object:
            return self._by_object[id(scalar)]
        if isinstance(scalar, ca.SX) and scalar.is_scalar(True):
            return self._by_node.get(scalar.element_hash())
        return None

    def declared_value(self, scalar: ca.SX) -> float:
        """An expression's value at the declared values and guesses. A stray symbol counts as 1."""
        symbols = ca.symvar(scalar)
        variables = [self.behind(symbol) for symbol in symbols]
        values = [v.value if v and v.kind != "output" else 1.0 for v in variables]
        return float(ca.Function("value", [column(symbols)], [scalar])(values))

    def unused_name(self, stem: str) -> str:
        """`stem`, with a number after it if it is taken."""
        name, number = stem, 1
        while name in self:
            number += 1
            name = f"{stem}{number}"
        return name

    def _check_name(self, name: str) -> None:
        if name in self:
            raise InputError(f"the name {name!r} is taken: choose another")
        if name in RESERVED:
            raise InputError(f"the name {name!r} is reserved for results: choose another")
        if not name or ":" in name:
            raise InputError(f"the name {name!r} is empty or has a colon: choose another")


def _check_numbers(variable: Variable) -> None:
    name, value = variable.name, variable.value
    if variable.scale is not None and not 0 < variable.scale < math.inf:
        raise InputError(f"the scale of {name!r} must be a positive number, not {variable.scale}")
    if not variable.max_rate >= 0:
        raise InputError(f"the max_rate of {name!r} is a speed, up or down: give a positive one")
    low, high = variable.range
    if variable.kind != "output" and not (math.isfinite(value) and low <= value <= high):
        raise InputError(f"{name} = {value} must be a number within its range {variable.range}")
