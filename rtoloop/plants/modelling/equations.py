"""What a plant declares, put in order and checked as a whole."""

import math
from collections.abc import Hashable, Iterator, Mapping
from contextlib import suppress
from hashlib import sha256

import casadi as ca

from rtoloop.hierarchy.errors import InputError
from rtoloop.hierarchy.named import Array, Names
from rtoloop.plants.modelling.declaration import Declaration
from rtoloop.plants.modelling.mistakes import call_declare
from rtoloop.plants.modelling.plant import Plant
from rtoloop.plants.modelling.source_lines import error_at
from rtoloop.plants.modelling.variables import Kind, Statement, column

CONDITIONS: tuple[Kind, ...] = ("disturbance", "parameter", "price", "limit")
_ORDER: tuple[Kind, ...] = ("state", "algebraic", "input", *CONDITIONS, "output")
_OUTSIDE_THE_DOMAIN = (
    "at the declared values: look for a division by zero, or a root or logarithm of a negative "
    "number, and change the guesses or the equation"
)


class Equations:
    """The result of running a plant's `declare`. It holds no solver, and never changes."""

    def __init__(self, plant: Plant) -> None:
        declared = Declaration()
        call_declare(plant.declare, declared)
        self.name = plant.name or type(plant).__name__
        ordered = sorted(declared._variables.values(), key=lambda v: _ORDER.index(v.kind))
        self.variables = {variable.name: variable for variable in ordered}
        self.limits = {name: declared._limits[name] for name in self.named("limit")}
        self.noise = declared._noise
        """By sensor. None where it is left to the default."""
        self.sampling = declared._sampling
        self.trips = tuple(declared._trips)
        self.preferences = declared._preferences
        self.requirements = declared._requirements
        if declared._profit is None or not self.named("input"):
            raise InputError(f"{self.name} needs at least one m.input() and an m.profit()")
        self.profit = declared._profit
        self.residuals = self._residuals(declared)
        """The states' derivatives in order, and then the algebraic equations."""

        symbols = [variable.expression for variable in ordered if variable.kind != "output"]
        self._symbols = column(symbols)
        self._everything = self._function([row.expression for row in self._statements()])
        if self._everything.has_free():
            self._refuse_stray_symbols()
        self._refuse_required_states()

    def named(self, *kinds: Kind) -> Names:
        return tuple(name for name, variable in self.variables.items() if variable.kind in kinds)

    def fingerprint(self) -> Hashable:
        """Equal for two declarations only if their variables and expressions are all the same."""
        variables = [
            (v.name, v.kind, v.value, v.unit, v.scale, v.range, v.span, v.max_rate, v.inventory)
            for v in self.variables.values()
        ]
        rules = self.noise, self.sampling, self.trips, self.preferences
        facts = self.name, variables, rules, list(self.requirements), self.profit.unit
        with suppress(RuntimeError):
            return sha256((repr(facts) + self._everything.serialize()).encode()).digest()
        return object()  # CasADi cannot write out a call to Python, so this one equals no other.

    def refuse_nan_constants(self) -> None:
        """Also in a branch that is not taken at the declared values."""
        if not _has_nan_constant(self._everything):
            return
        for row in self._statements():
            if _has_nan_constant(self._function([row.expression])):
                raise error_at(
                    row.line,
                    f"{row.what} is NaN, or has NaN in a branch. It comes from a gap in data, or "
                    "from a variable put in a casadi.DM: use casadi's functions and casadi.SX",
                )

    def require_finite(self, values: Mapping[str, float], residual: Array) -> None:
        """At the declared values."""
        for name, variable in self.variables.items():
            if not math.isfinite(values[name]):
                raise error_at(variable.line, f"{name} is not finite {_OUTSIDE_THE_DOMAIN}")
        for row, value in zip(self.residuals, residual, strict=True):
            if math.isnan(value):
                raise error_at(row.line, f"{row.what} is NaN {_OUTSIDE_THE_DOMAIN}")

    def _residuals(self, declared: Declaration) -> list[Statement]:
        states, algebraics = self.named("state"), self.named("algebraic")
        if missing := [name for name in states if name not in declared._derivatives]:
            text = f"there is no derivative for {', '.join(missing)}: call m.derivative(state, ...)"
            raise error_at(self.variables[missing[0]].line, text)
        equations = declared._equations
        if len(equations) != len(algebraics):
            too_many = len(equations) > len(algebraics)
            raise error_at(
                equations[-1].line if too_many else self.variables[algebraics[-1]].line,
                f"{self.name} has {len(algebraics)} algebraic variables but {len(equations)} "
                "equations: give one m.equation() for each",
            )
        return [declared._derivatives[name] for name in states] + equations

    def _statements(self) -> Iterator[Statement]:
        """Outputs come first, since the rest may build on them."""
        for name in self.named("output"):
            output = self.variables[name]
            yield Statement(f"the output {name}", output.expression, output.line)
        yield from self.residuals
        yield from self.requirements.values()
        yield Statement("the profit", self.profit.expression, self.profit.line)

    def _function(self, expressions: list[ca.SX]) -> ca.Function:
        return ca.Function("declared", [self._symbols], [column(expressions)], {"allow_free": True})

    def _refuse_stray_symbols(self) -> None:
        for row in self._statements():
            if strays := self._function([row.expression]).get_free():
                raise error_at(
                    row.line,
                    f"{row.what} uses the symbol {strays[0]!r}, which {self.name} does not declare "
                    "here: get it from m.state(), m.parameter() or the like, inside declare",
                )

    def _refuse_required_states(self) -> None:
        if not self.requirements:
            return
        internals = self.named("state", "algebraic")
        w = column([self.variables[name].expression for name in internals])
        for row in self.requirements.values():
            if ca.depends_on(row.expression, w):
                raise error_at(
                    row.line,
                    "a requirement cannot depend on a state or an algebraic variable: "
                    "give that a `range`, or use m.limit()",
                )


def _has_nan_constant(function: ca.Function) -> bool:
    for k in range(function.n_instructions()):
        is_constant = function.instruction_id(k) == ca.OP_CONST
        if is_constant and math.isnan(function.instruction_constant(k)):
            return True
    return False
