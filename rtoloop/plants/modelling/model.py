"""A plant's equations in vector form. Every solver in the project derives from this one object.

With w = (states, algebraic variables), u = inputs and theta = conditions (disturbances, parameters, prices
and the bounds of limits):  [dx/dt; 0] = residual(w, u, theta),  and limits are excess(w, u, theta) <= 0.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, wraps
from typing import Any, TypeVar

import casadi as ca
import numpy as np

from rtoloop.hierarchy.clock import UNITS, round_period, ticks
from rtoloop.hierarchy.errors import InputError, require_known
from rtoloop.hierarchy.named import Array, Names, Vector
from rtoloop.plants.modelling.declaration import Declaration, Kind, Variable
from rtoloop.plants.modelling.kernel import Kernel
from rtoloop.plants.modelling.plant import Plant
from rtoloop.plants.modelling.rewriting import rewritten

T = TypeVar("T")
_CONDITIONS: tuple[Kind, ...] = ("disturbance", "parameter", "price", "limit")
_ORDER: tuple[Kind, ...] = ("state", "algebraic", "input", *_CONDITIONS, "output")


def per_model(build: Callable[[Model], T]) -> Callable[[Model], T]:
    """Build once for each model, and free with it."""

    @wraps(build)
    def cached(model: Model) -> T:
        if build not in model._derived:
            model._derived[build] = build(model)
        return model._derived[build]

    return cached


class Model:
    """Build one with `model_of`, which supplies the analysis that finds its time constants."""

    def __init__(self, plant: Plant, find_time_constants: Callable[[Model], Array]) -> None:
        self._find_time_constants = find_time_constants
        declared = Declaration()
        plant.declare(declared)
        self.plant, self.name = plant, plant.name or type(plant).__name__
        require_known("time unit", [plant.time_unit], UNITS)
        self.time_unit = UNITS[plant.time_unit]
        """In ticks."""
        self._derived: dict[object, Any] = {}
        ordered = sorted(
            declared._variables.values(), key=lambda variable: _ORDER.index(variable.kind)
        )
        self.variables: dict[str, Variable] = {variable.name: variable for variable in ordered}
        self.names: Names = tuple(self.variables)
        self.states, self.algebraics = self._named("state"), self._named("algebraic")
        self.inputs, self.outputs = self._named("input"), self._named("output")
        self.disturbances, self.conditions = self._named("disturbance"), self._named(*_CONDITIONS)
        self.announced = self._named("price", "limit")
        self.internals = self.states + self.algebraics
        self.measurements: Names = tuple(declared._noise)
        self.limits = {
            name: next(x for x in declared._limits if x.name == name)
            for name in self._named("limit")
        }
        self._assemble(declared)

        nominal = Vector.of({v.name: v.value for v in ordered if v.kind != "output"})
        self.guess = Point(
            self, *(nominal.take(names) for names in (self.internals, self.inputs, self.conditions))
        )
        self.guess = self.guess.changed(plant.parameters)
        """The declared values. Its `w` need not be a steady state."""
        self.scale = self._scales()
        self.noise = Vector.of(
            {name: size or self.scale[name] / 100 for name, size in declared._noise.items()}
        )

    def _named(self, *kinds: Kind) -> Names:
        return tuple(name for name, variable in self.variables.items() if variable.kind in kinds)

    def _assemble(self, declared: Declaration) -> None:
        if missing := [name for name in self.states if name not in declared._derivatives]:
            raise InputError(
                f"{self.name}: no derivative for {', '.join(missing)}: call m.derivative(state, ...)"
            )
        if len(declared._equations) != len(self.algebraics):
            counts = f"{len(self.algebraics)} algebraic variables but {len(declared._equations)} equations"
            raise InputError(f"{self.name} has {counts}: give one m.equation() for each")
        if declared._profit is None or not self.inputs:
            raise InputError(f"{self.name} needs at least one m.input() and an m.profit()")
        self.w, self.u, self.theta = map(
            self.symbols, (self.internals, self.inputs, self.conditions)
        )
        self.arguments = [self.w, self.u, self.theta]
        self.residual = _column(
            [*(declared._derivatives[name] for name in self.states), *declared._equations]
        )
        self.profit, self.profit_unit = declared._profit.expression, declared._profit.unit
        self.residual, self.profit, self.variables = rewritten(
            self.residual, self.profit, self.variables
        )
        self.excess = _column(
            [
                x.sign * (self.symbols([x.variable]) - self.symbols([x.name]))
                for x in self.limits.values()
            ]
        )
        self._requirements = tuple(declared._requirements)
        try:
            self._evaluate = Kernel.of(
                self.arguments, [self.symbols(self.names), self.profit, self.excess]
            )
            self._residual = Kernel.of(self.arguments, [self.residual])
            self._holds = Kernel.of(
                self.arguments[1:], [_column(list(declared._requirements.values()))]
            )
        except RuntimeError:
            raise InputError(
                f"{self.name} uses a symbol that it does not declare, or requires a state"
            ) from None

    def _scales(self) -> Vector:
        values = self.guess.values
        if broken := [name for name in self.names if not np.isfinite(values[name])]:
            raise InputError(
                f"{self.name}: {broken[0]} is not finite at the declared values: use casadi's functions"
            )
        if np.isnan(residual := self.guess.residual).any():
            row = int(np.isnan(residual).argmax())
            what = (
                f"the derivative of {self.states[row]}" if row < len(self.states) else "an equation"
            )
            raise InputError(
                f"{self.name}: {what} is NaN at the declared values: use casadi's functions, not math's"
            )
        scales = {
            name: v.scale or abs(values[name]) / 10 or 1.0 for name, v in self.variables.items()
        }
        return Vector.of(
            scales | {name: scales[limit.variable] for name, limit in self.limits.items()}
        )

    def symbols(self, names: Any) -> ca.SX:
        """The named variables as one column of expressions in w, u and theta."""
        require_known("variable", names, self.variables)
        return _column([self.variables[name].expression for name in names])

    def ranges(self, names: Names) -> tuple[Array, Array]:
        """The physical lower and upper ends."""
        low, high = np.reshape([self.variables[name].range for name in names], (-1, 2)).T
        return low, high

    def bounds(self, names: Names, conditions: Mapping[str, float]) -> tuple[Array, Array]:
        """The lower and upper operating limits under `conditions`, infinite where there is none."""
        low = [conditions.get(f"{name}:min", -np.inf) for name in names]
        return np.array(low), np.array([conditions.get(f"{name}:max", np.inf) for name in names])

    def span(self, disturbance: str) -> tuple[float, float]:
        """Where a disturbance usually lies."""
        value, scale, variable = (
            self.guess[disturbance],
            self.scale[disturbance],
            self.variables[disturbance],
        )
        return variable.span or (
            max(value - scale, variable.range[0]),
            min(value + scale, variable.range[1]),
        )

    def point(self, values: Mapping[str, float]) -> Point:
        """The point with these values, and the declared ones elsewhere. Other names are passed over."""
        merged = self.guess.values.updated(values)
        return Point(
            self,
            merged.take(self.internals),
            merged.take(self.inputs),
            merged.take(self.conditions),
        )

    @cached_property
    def time_constants(self) -> Array:
        """Of the modes that decay or grow, at the nominal steady state, in time units, slowest first."""
        return self._find_time_constants(self)

    @cached_property
    def sample_time(self) -> int:
        """In ticks: as declared, or a tenth of the slowest time constant, or a tenth of the time unit."""
        if self.plant.sample_time:
            return ticks(self.plant.sample_time)
        return round_period(self.time_unit * next(iter(self.time_constants), 1.0) / 10)

    @property
    def settling_time(self) -> int:
        """In ticks: four times the slowest time constant, and at least ten samples."""
        return max(
            round(4 * self.time_unit * next(iter(self.time_constants), 0.0)), 10 * self.sample_time
        )


@dataclass(frozen=True, eq=False)
class Point:
    """A model at one value of (w, u, theta). `point["Xt"]` reads any variable."""

    model: Model
    w: Array
    u: Array
    theta: Array

    @cached_property
    def _evaluated(self) -> list[Array]:
        return self.model._evaluate(self.w, self.u, self.theta)

    @cached_property
    def values(self) -> Vector:
        return Vector(self.model.names, self._evaluated[0])

    @property
    def profit(self) -> float:
        return float(self._evaluated[1][0])

    @property
    def excess(self) -> Array:
        """By how much each limit is exceeded; negative inside."""
        return self._evaluated[2]

    @property
    def residual(self) -> Array:
        return self.model._residual(self.w, self.u, self.theta)[0]

    @property
    def violations(self) -> dict[str, float]:
        """The limits that are exceeded, and by how much."""
        pairs = zip(self.model.limits, self.excess, strict=True)
        return {
            name: float(amount) for name, amount in pairs if amount > 1e-7 * self.model.scale[name]
        }

    def __getitem__(self, name: str) -> float:
        return float(self.values.take([name])[0])

    def changed(self, values: Mapping[str, float]) -> Point:
        """The same w at other inputs or conditions, whose names and physical ranges are checked."""
        model = self.model
        require_known(
            "input, disturbance, parameter or limit", values, model.inputs + model.conditions
        )
        for name, value in values.items():
            low, high = model.variables[name].range
            if not (np.isfinite(value) and low <= value <= high):
                raise InputError(
                    f"{name} = {value:g} is outside its physical range: give a number in [{low:g}, {high:g}]"
                )
        u = Vector(model.inputs, self.u).updated(values).array
        theta = Vector(model.conditions, self.theta).updated(values).array
        bounds = Vector(model.conditions, theta)
        for variable in {model.limits[name].variable for name in values if name in model.limits}:
            if (low := bounds.get(f"{variable}:min", -np.inf)) > (
                high := bounds.get(f"{variable}:max", np.inf)
            ):
                raise InputError(
                    f"the limits of {variable} cross: min {low:g} is above max {high:g}"
                )
        for text, holds in zip(model._requirements, model._holds(u, theta)[0], strict=True):
            if not holds:
                changes = ", ".join(f"{name} = {value:g}" for name, value in values.items())
                raise InputError(f"{changes} is outside the physical range: {text}")
        return Point(model, self.w, u, theta)


def _column(expressions: list[Any]) -> ca.SX:
    return ca.vertcat(ca.SX(0, 1), *expressions)
