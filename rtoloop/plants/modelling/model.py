"""A plant's equations in vector form. Every solver in the project derives from this one object.

    [dx/dt; 0] = residual(w, u, theta)        excess(w, u, theta) <= 0        profit(w, u, theta)

Here w holds the states x and the algebraic variables, u the inputs, and theta the conditions:
disturbances, parameters, prices and the bounds of limits.
"""

from __future__ import annotations

import threading
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from functools import cached_property, wraps
from typing import Any, TypeVar

import casadi as ca
import numpy as np

from rtoloop.hierarchy.clock import UNITS, round_period, ticks
from rtoloop.hierarchy.errors import InputError, require_known
from rtoloop.hierarchy.named import Array, Names, Vector
from rtoloop.plants.modelling.equations import CONDITIONS, Equations
from rtoloop.plants.modelling.kernel import Kernel
from rtoloop.plants.modelling.plant import Plant
from rtoloop.plants.modelling.rewriting import rewritten
from rtoloop.plants.modelling.timescales import Timescales
from rtoloop.plants.modelling.variables import column, default_scale

T = TypeVar("T")
_SCALES_PER_NOISE = 100
"""A sensor's noise is 1 % of the scale, unless it is declared."""
_TIME_CONSTANTS_TO_SETTLE = 4
"""To within 2 %."""
_FEWEST_SAMPLES_TO_SETTLE = 10
_VIOLATION_TOLERANCE = 1e-7
"""In scales. It is just above the tolerance with which the optimum meets its limits."""


class _Derived(threading.local):
    """What was built from one model. Solvers have working memory, so each thread has its own."""

    def __init__(self) -> None:
        self.built: dict[object, Any] = {}


def per_model(build: Callable[[Model], T]) -> Callable[[Model], T]:
    """Build once for each model and thread, and free with the model."""

    @wraps(build)
    def cached(model: Model) -> T:
        built = model._derived.built
        if build not in built:
            built[build] = build(model)
        return built[build]

    return cached


def kept_while_same(model: Model, purpose: str, key: Hashable, build: Callable[[], T]) -> T:
    """What was last built for this model and purpose, if its `key` was the same, or else anew."""
    built = model._derived.built
    if purpose not in built or built[purpose][0] != key:
        built[purpose] = key, build()
    return built[purpose][1]


class Model:
    """Build one with `model_of`, which supplies the analysis that finds its timescales."""

    def __init__(
        self, plant: Plant, equations: Equations, find_timescales: Callable[[Model], Timescales]
    ) -> None:
        equations.refuse_nan_constants()
        require_known("time unit", [plant.time_unit], UNITS)
        self.plant = plant
        self.name = equations.name
        self.time_unit = UNITS[plant.time_unit]
        """In ticks."""
        self._find_timescales = find_timescales
        self._derived = _Derived()
        self.shared_numbers: dict[str, Any] = {}
        """Plain results that took long to find. A second copy of the same model has them too."""

        residual = column([row.expression for row in equations.residuals])
        self.residual, self.profit, self.variables = rewritten(
            residual, equations.profit.expression, equations.variables
        )
        self.names: Names = tuple(self.variables)
        """Those of w, u and theta, and then the outputs."""
        self.states = equations.named("state")
        self.algebraics = equations.named("algebraic")
        self.internals = self.states + self.algebraics
        self.inputs = equations.named("input")
        self.outputs = equations.named("output")
        self.disturbances = equations.named("disturbance")
        self.conditions = equations.named(*CONDITIONS)
        self.announced = equations.named("price", "limit")
        self.measurements: Names = tuple(equations.noise)
        self.sampling = equations.sampling
        """For the sensors that have a period or a dead time of their own."""
        self.limits = equations.limits
        self.trips = equations.trips
        self.preferences = equations.preferences

        self.w = self.symbols(self.internals)
        self.u = self.symbols(self.inputs)
        self.theta = self.symbols(self.conditions)
        self.arguments = [self.w, self.u, self.theta]
        self.profit_unit = equations.profit.unit
        self.excess = self._excess()

        outputs = self.symbols(self.outputs)
        conditions = column([row.expression for row in equations.requirements.values()])
        self._requirements = tuple(equations.requirements)
        self._evaluate = Kernel.of(self.arguments, [outputs, self.profit, self.excess])
        self._residual = Kernel.of(self.arguments, [self.residual])
        self._requirements_hold = Kernel.of([self.u, self.theta], [conditions])

        declared = Vector.of({name: variable.value for name, variable in self.variables.items()})
        self.guess = self._point_of(declared).changed(plant.parameters)
        """The declared values. Its `w` need not be a steady state."""
        equations.require_finite(self.guess.values, self.guess.residual)
        self.scale = self._scales()
        noise = {
            name: stated or self.scale[name] / _SCALES_PER_NOISE
            for name, stated in equations.noise.items()
        }
        self.noise = Vector.of(noise)

    def _excess(self) -> ca.SX:
        rows = []
        for name, limit in self.limits.items():
            variable, bound = self.variables[limit.variable], self.variables[name]
            rows.append(limit.sign * (variable.expression - bound.expression))
        return column(rows)

    def _scales(self) -> Vector:
        scales = {}
        for name, variable in self.variables.items():
            scales[name] = variable.scale or default_scale(self.guess.values[name])
        for name, limit in self.limits.items():
            scales[name] = scales[limit.variable]
        return Vector.of(scales)

    def _point_of(self, values: Vector) -> Point:
        w, u = values.take(self.internals), values.take(self.inputs)
        return Point(self, w, u, values.take(self.conditions))

    def symbols(self, names: Any) -> ca.SX:
        """The named variables as one column of expressions in w, u and theta."""
        require_known("variable", names, self.variables)
        return column([self.variables[name].expression for name in names])

    def ranges(self, names: Names) -> tuple[Array, Array]:
        """The physical lower and upper ends."""
        low, high = np.reshape([self.variables[name].range for name in names], (-1, 2)).T
        return low, high

    def bounds(self, names: Names, conditions: Mapping[str, float]) -> tuple[Array, Array]:
        """The lower and upper operating limits under `conditions`, infinite where there is none."""
        low = [conditions.get(f"{name}:min", -np.inf) for name in names]
        high = [conditions.get(f"{name}:max", np.inf) for name in names]
        return np.array(low), np.array(high)

    def noise_levels(self, resolution: float) -> Vector:
        """Each sensor's noise, but at least `resolution` times its scale."""
        least = resolution * self.scale.take(self.noise)
        return Vector(self.noise.names, np.maximum(self.noise.array, least))

    def span(self, disturbance: str) -> tuple[float, float]:
        """Where a disturbance usually lies: as declared, or within one scale of its value."""
        variable = self.variables[disturbance]
        if variable.span:
            return variable.span
        value, scale = self.guess[disturbance], self.scale[disturbance]
        lowest, highest = variable.range
        return max(value - scale, lowest), min(value + scale, highest)

    def point(self, values: Mapping[str, float]) -> Point:
        """The point with these values, and the declared ones elsewhere. Other names are ignored."""
        return self._point_of(self.guess.values.updated(values))

    @cached_property
    def timescales(self) -> Timescales:
        """How fast the plant moves. The default periods and horizons follow from these."""
        return self._find_timescales(self)

    @property
    def time_constants(self) -> Array:
        """Of the modes that decay or grow at the nominal state, in time units, slowest first."""
        return self.timescales.time_constants

    @cached_property
    def sample_time(self) -> int:
        """In ticks: as declared, or from the timescales."""
        if self.plant.sample_time:
            return ticks(self.plant.sample_time)
        return round_period(self.time_unit * self.timescales.sample)

    @property
    def settling_time(self) -> int:
        """In ticks: four times the slowest time constant, and at least ten samples."""
        slowest = next(iter(self.time_constants), 0.0)
        settling = round(_TIME_CONSTANTS_TO_SETTLE * self.time_unit * slowest)
        return max(settling, _FEWEST_SAMPLES_TO_SETTLE * self.sample_time)


@dataclass(frozen=True, eq=False, repr=False)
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
        """Every variable, by name."""
        outputs = self._evaluated[0]
        return Vector(self.model.names, np.concatenate([self.w, self.u, self.theta, outputs]))

    @property
    def profit(self) -> float:
        """The profit for each unit of time."""
        return float(self._evaluated[1][0])

    @property
    def excess(self) -> Array:
        """By how much each limit is exceeded; negative inside."""
        return self._evaluated[2]

    @property
    def residual(self) -> Array:
        """dx/dt, and then the algebraic equations. All are zero at a steady state."""
        return self.model._residual(self.w, self.u, self.theta)[0]

    @property
    def violations(self) -> dict[str, float]:
        """The limits that are exceeded, and by how much."""
        violations = {}
        for name, amount in zip(self.model.limits, self.excess, strict=True):
            if amount > _VIOLATION_TOLERANCE * self.model.scale[name]:
                violations[name] = float(amount)
        return violations

    def __getitem__(self, name: str) -> float:
        return float(self.values.take([name])[0])

    def __repr__(self) -> str:
        inputs = [f"{name}={self[name]:.6g}" for name in self.model.inputs]
        parts = [self.model.name, *inputs, f"profit={self.profit:.6g}"]
        return f"{type(self).__name__}({', '.join(parts)})"

    def changed(self, values: Mapping[str, float]) -> Point:
        """The same w at other inputs or conditions, whose names and physical ranges are checked."""
        model = self.model
        changeable = model.inputs + model.conditions
        require_known("input, disturbance, parameter or limit", values, changeable)
        _require_within_ranges(model, values)
        u = Vector(model.inputs, self.u).updated(values).array
        conditions = Vector(model.conditions, self.theta).updated(values)
        for name in values:
            if name in model.limits:
                _require_uncrossed(model.limits[name].variable, conditions)
        (hold,) = model._requirements_hold(u, conditions.array)
        for text, holds in zip(model._requirements, hold, strict=True):
            if not holds:
                changes = ", ".join(f"{name} = {value:g}" for name, value in values.items())
                where = changes or "the declared point"
                raise InputError(f"{where} is outside the physical range: {text}")
        return Point(model, self.w, u, conditions.array)


def _require_within_ranges(model: Model, values: Mapping[str, float]) -> None:
    for name, value in values.items():
        low, high = model.variables[name].range
        if not (np.isfinite(value) and low <= value <= high):
            raise InputError(
                f"{name} = {value:g} is outside its physical range: "
                f"give a number in [{low:g}, {high:g}]"
            )


def _require_uncrossed(variable: str, conditions: Vector) -> None:
    low = conditions.get(f"{variable}:min", -np.inf)
    high = conditions.get(f"{variable}:max", np.inf)
    if low > high:
        raise InputError(f"the limits of {variable} cross: min {low:g} is above max {high:g}")
