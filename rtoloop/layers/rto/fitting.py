"""Fit a model's steady state to readings, by bounded weighted least squares."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.optimize import least_squares

from rtoloop.hierarchy.errors import InputError, SolveError, require_known
from rtoloop.hierarchy.named import Array, Names, Vector, locate
from rtoloop.hierarchy.options import Options
from rtoloop.plants.linear import linearise, steady_response
from rtoloop.plants.model import Model, Point
from rtoloop.plants.steady import inventories, settle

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
            raise InputError(f"the bounds of {crossed[0]} must be [lower, upper], with lower below upper")
        return names

    def fit(self, start: Point, near: Point, readings: Vector) -> Fit:
        """Fit at the inputs of `start`, from its conditions. `near` is any steady state close by."""
        model = start.model
        estimated, levels = self.unknowns(model), inventories(model)
        names, held = estimated + levels, locate(model.states, levels)
        scale, origin = model.scale.take(names), np.r_[start.values.take(estimated), near.values.take(levels)]
        # An inventory is steady if it takes a settling time to move by a hundredth of its scale.
        noise = np.r_[
            model.noise.take(readings), model.scale.take(levels) * model.time_unit / model.settling_time / 100
        ]

        @lru_cache(maxsize=2)
        def state(*steps: float) -> Point:
            values = dict(zip(names, origin + scale * steps, strict=True))
            theta = Vector(model.conditions, start.theta).updated(values).array
            w = Vector(model.internals, near.w).updated(values).array
            return settle(Point(model, w, start.u, theta), Point(model, w, near.u, near.theta))

        def residuals(steps: Array) -> Array:
            try:
                point = state(*steps)
            except SolveError:
                return np.full(len(noise) + len(steps), np.inf)
            misfit = np.r_[point.values.take(readings) - readings.array, point.residual[held]]
            return np.r_[misfit / noise, _PRIOR * steps]

        def jacobian(steps: Array) -> Array:
            A, B, C, D = linearise(state(*steps)).select(readings.names, estimated)
            states, drift = steady_response(A, B, held)
            gain = np.vstack([C @ states + np.pad(D, ((0, 0), (0, len(levels)))), drift])
            return np.vstack([gain * scale / noise[:, None], _PRIOR * np.eye(len(steps))])

        low, high = np.reshape([self.bounds.get(name, model.variables[name].range) for name in names], (-1, 2)).T
        bounds = (low - origin) / scale, (high - origin) / scale
        steps = np.clip(0.0, *bounds)
        state(*steps)
        if names:
            answer = least_squares(residuals, steps, jacobian, bounds, xtol=1e-8, ftol=1e-10, max_nfev=200)
            if not answer.success:
                raise SolveError(f"the fit of {', '.join(names)} did not converge: bound them, or estimate fewer")
            steps = answer.x
        count = len(readings)
        leverage = (np.linalg.qr(jacobian(steps))[0][:count] ** 2).sum(axis=1)
        return Fit(state(*steps), Vector(readings.names, -residuals(steps)[:count]), leverage)
