"""Fit a model's steady state to readings, by bounded weighted least squares."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Self

import numpy as np
from scipy.optimize import least_squares

from rtoloop.hierarchy.errors import InputError, SolveError, require_known
from rtoloop.hierarchy.named import Array, Names, Vector, locate
from rtoloop.hierarchy.options import Options
from rtoloop.plants.analysis.sensitivity import negligible_drift, reduced_gains
from rtoloop.plants.analysis.steady import inventories, settle
from rtoloop.plants.modelling.model import Model, Point

_PRIOR = 1e-3
"""Keeps what the readings do not determine where it was."""


@dataclass(frozen=True)
class Fit:
    """The reconciled steady state. Residuals are in noise levels, and `leverage` is the hat matrix's diagonal."""

    point: Point
    residuals: Vector
    leverage: Array


class ParameterEstimator(Options):
    """Finds the disturbances and parameters whose steady state is nearest to the readings."""

    estimate: list[str] | None = None
    """The disturbances and parameters to fit. By default, the model's disturbances."""
    bounds: dict[str, tuple[float, float]] = {}
    """By default, their physical ranges."""

    def unknowns(self, model: Model) -> Names:
        names = model.disturbances if self.estimate is None else tuple(self.estimate)
        require_known("disturbance or parameter", names, model.conditions)
        require_known("estimated name", self.bounds, names)
        if crossed := [name for name, (low, high) in self.bounds.items() if low >= high]:
            raise InputError(
                f"the bounds of {crossed[0]} must be [lower, upper], with lower below upper"
            )
        return names

    def widened(self, model: Model, names: Sequence[str]) -> Self:
        """The same estimator, fitting `names` as well."""
        return self.model_copy(
            update={"estimate": [*dict.fromkeys([*self.unknowns(model), *names])]}
        )

    def fit(self, start: Point, near: Point, readings: Vector) -> Fit:
        """Fit at the inputs of `start`, from its conditions. `near` is the last steady state that was fitted."""
        misfit = _Misfit(start, near, readings, self.unknowns(start.model))
        ranges = [self.bounds.get(name, start.model.variables[name].range) for name in misfit.names]
        bounds = tuple(
            (end - misfit.origin) / misfit.scale for end in np.reshape(ranges, (-1, 2)).T
        )
        # The old conditions at the new inputs may lie on another branch, from which no descent leads back.
        guesses = (np.clip(guess, *bounds) for guess in (0.0, misfit.linear_guess()))
        steps = min(guesses, key=lambda guess: float(np.linalg.norm(misfit.residuals(guess))))
        if not np.isfinite(misfit.state(*steps).values.take(readings)).all():
            raise SolveError(
                "the model gives no finite readings at these inputs: guard its roots and divisions"
            )
        if misfit.names:
            answer = least_squares(
                misfit.residuals, steps, misfit.jacobian, bounds, ftol=1e-10, max_nfev=200
            )
            if not answer.success:
                raise SolveError(
                    f"the fit of {', '.join(misfit.names)} did not converge: bound or drop some of them"
                )
            steps = answer.x
        count = len(readings)
        leverage = (np.linalg.qr(misfit.jacobian(steps))[0][:count] ** 2).sum(axis=1)
        return Fit(
            misfit.state(*steps), Vector(readings.names, -misfit.residuals(steps)[:count]), leverage
        )


class _Misfit:
    """The weighted residuals, as a function of scaled steps in the estimated conditions and the inventories."""

    def __init__(self, start: Point, near: Point, readings: Vector, estimated: Names) -> None:
        model, levels = start.model, inventories(start.model)
        self._start, self._near, self._readings = start, near, readings
        self.names, self._held = estimated + levels, locate(model.states, levels)
        self.scale = model.scale.take(self.names)
        self.origin = np.r_[start.values.take(estimated), near.values.take(levels)]
        self._noise = np.r_[model.noise.take(readings), negligible_drift(model)]
        self.state = lru_cache(maxsize=3)(self._state)

    def _state(self, *steps: float) -> Point:
        model, near = self._start.model, self._near
        values = Vector(self.names, self.origin + self.scale * steps)
        theta = Vector(model.conditions, self._start.theta).updated(values).array
        w = Vector(model.internals, near.w).updated(values).array
        return settle(Point(model, w, self._start.u, theta), Point(model, w, near.u, near.theta))

    def _errors(self, point: Point) -> Array:
        errors = point.values.take(self._readings) - self._readings.array
        return np.r_[errors, point.residual[self._held]] / self._noise

    def _slopes(self, point: Point, columns: Names) -> Array:
        gain, constraints, _ = reduced_gains(point, columns)
        balances = constraints.array[len(point.model.limits) :]
        return np.vstack([gain.take(self._readings, columns), balances]) / self._noise[:, None]

    def residuals(self, steps: Array) -> Array:
        try:
            return np.nan_to_num(
                np.r_[self._errors(self.state(*steps)), _PRIOR * steps], nan=np.inf
            )
        except SolveError:
            return np.full(len(self._noise) + len(steps), np.inf)

    def jacobian(self, steps: Array) -> Array:
        return np.vstack(
            [self._slopes(self.state(*steps), self.names) * self.scale, _PRIOR * np.eye(len(steps))]
        )

    def linear_guess(self) -> Array:
        near = self._near
        by_input, by_step = np.split(
            self._slopes(near, near.model.inputs + self.names), [len(near.u)], axis=1
        )
        errors = self._errors(near) + by_input @ (self._start.u - near.u)
        return -np.linalg.lstsq(by_step * self.scale, errors, rcond=1e-6)[0]
