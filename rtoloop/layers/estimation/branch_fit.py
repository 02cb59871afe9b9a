"""The fit along one branch of steady states, by bounded weighted least squares.

With y the readings, sigma their noise levels, h the sensors and d the estimated conditions:

    minimise |(y - h(w, u, d)) / sigma|^2 + |weight (d - d0) / scale|^2
    over d within its bounds, subject to residual(w, u, d) = 0.

The inventories of an integrating plant are estimated along with d, and each one's balance counts
as one more reading, of zero.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.optimize import least_squares

from rtoloop.hierarchy.errors import SolveError
from rtoloop.hierarchy.named import Array, Names, Vector, locate
from rtoloop.layers.estimation.branch_search import (
    WEAK_PRIOR,
)
from rtoloop.plants.analysis.sensitivity import negligible_drift, reduced_gains
from rtoloop.plants.analysis.steady import inventories, settle
from rtoloop.plants.modelling.model import Point

GROSS = 6.0
"""In noise levels. Noise alone all but never leaves a residual as large."""


@dataclass(frozen=True)
class Fit:
    """A steady state that was fitted to readings."""

    point: Point
    """The reconciled steady state. `point["name"]` reads any variable."""
    residuals: Vector
    """Reading minus model for each sensor that was used, in noise levels."""
    leverage: Array
    """The share of each reading that the fit follows: the diagonal of the hat matrix."""
    input_misfit: float = 0.0
    input_redundancy: float = 0.0
    """What the inputs add to the misfit and to the redundancy, if they were reconciled too."""

    @property
    def misfit(self) -> float:
        """The sum of the squared residuals."""
        return float(self.residuals.array @ self.residuals.array) + self.input_misfit

    @property
    def redundancy(self) -> int:
        """How many more readings there are than the fit needs."""
        return round(float((1 - self.leverage).sum()) + self.input_redundancy)


class BranchFit:
    """The fit along the branch of steady states through `near`.

    Its unknowns are the `steps` (d - d0) / scale, with d0 from `start`. Each condition in
    `anchored` has weight 1, so that its scale is the standard deviation of a prior.
    """

    def __init__(
        self,
        start: Point,
        near: Point,
        readings: Vector,
        estimated: Names,
        bounds: Mapping[str, tuple[float, float]],
        anchored: Names = (),
        resolution: float = 0.0,
    ) -> None:
        model = start.model
        levels = inventories(model)
        self._start = start
        self._near = near
        self._readings = readings
        self._names = estimated + levels
        self._balance_rows = locate(model.states, levels)
        self._scale = model.scale.take(self._names)
        self._origin = np.r_[start.values.take(estimated), near.values.take(levels)]
        self._noise = model.noise_levels(resolution).take(readings)
        self._sigma = np.r_[self._noise, negligible_drift(model)]
        self._weight = np.array([1.0 if name in anchored else WEAK_PRIOR for name in self._names])
        ranges = [bounds.get(name, model.variables[name].range) for name in self._names]
        low, high = np.reshape(ranges, (-1, 2)).T
        self._bounds = (self._steps_to(low), self._steps_to(high))
        self._steady_state = lru_cache(maxsize=3)(self._settle)

    def solve(self) -> Fit:
        steps = self._first_guess()
        if not np.isfinite(self._steady_state(*steps).values.take(self._readings)).all():
            raise SolveError(
                "the model gives no finite readings at these inputs: guard its roots and divisions"
            )
        if self._names:
            answer = least_squares(
                self._residuals, steps, self._jacobian, self._bounds, ftol=1e-10, max_nfev=200
            )
            if not answer.success:
                raise SolveError(
                    f"the fit of {', '.join(self._names)} did not converge: "
                    "bound or drop some of them"
                )
            steps = answer.x
        count = len(self._readings)
        Q, _ = np.linalg.qr(self._jacobian(steps))
        return Fit(
            point=self._steady_state(*steps),
            residuals=Vector(self._readings.names, -self._residuals(steps)[:count]),
            leverage=(Q[:count] ** 2).sum(axis=1),
        )

    def may_be_wrong_branch(self, fit: Fit) -> bool:
        """Whether a gross misfit is left, and it spans a scale or the search ended on a slope.

        A search ends on a slope at a fold, where the branch turns back.
        """
        model = fit.point.model
        residuals = abs(fit.residuals.array)
        if residuals.max(initial=0) < GROSS:
            return False
        if (residuals * self._noise > model.scale.take(self._readings)).any():
            return True
        Q, _ = np.linalg.qr(self._slopes(fit.point, self._names))
        removable = Q.T @ self._errors(fit.point)
        return bool(np.linalg.norm(removable) > 1)

    def _steps_to(self, values: Array) -> Array:
        return (values - self._origin) / self._scale

    def _first_guess(self) -> Array:
        """The old conditions, or those of a linear fit at `near` if they do better."""
        near = self._near
        slopes = self._slopes(near, near.model.inputs + self._names)
        by_input, by_unknown = np.split(slopes, [len(near.u)], axis=1)
        errors = self._errors(near) + by_input @ (self._start.u - near.u)
        linear = -np.linalg.lstsq(by_unknown * self._scale, errors, rcond=1e-6)[0]
        guesses = [np.clip(0.0, *self._bounds), np.clip(linear, *self._bounds)]
        return min(guesses, key=lambda guess: float(np.linalg.norm(self._residuals(guess))))

    def _settle(self, *steps: float) -> Point:
        start, near = self._start, self._near
        model = start.model
        values = Vector(self._names, self._origin + self._scale * steps)
        theta = Vector(model.conditions, start.theta).updated(values).array
        w = Vector(model.internals, near.w).updated(values).array
        return settle(Point(model, w, start.u, theta), Point(model, w, near.u, near.theta))

    def _errors(self, point: Point) -> Array:
        """(h - y) / sigma, followed by the inventories' balances."""
        errors = point.values.take(self._readings) - self._readings.array
        return np.r_[errors, point.residual[self._balance_rows]] / self._sigma

    def _slopes(self, point: Point, columns: Names) -> Array:
        """The steady gains from `columns` to `_errors`."""
        gain, constraints, _ = reduced_gains(point, columns)
        balances = constraints.array[len(point.model.limits) :]
        return np.vstack([gain.take(self._readings, columns), balances]) / self._sigma[:, None]

    def _residuals(self, steps: Array) -> Array:
        """Infinite where there is no steady state, which makes the solver take a shorter step."""
        try:
            errors = self._errors(self._steady_state(*steps))
        except SolveError:
            return np.full(len(self._sigma) + len(steps), np.inf)
        return np.nan_to_num(np.r_[errors, self._weight * steps], nan=np.inf)

    def _jacobian(self, steps: Array) -> Array:
        slopes = self._slopes(self._steady_state(*steps), self._names)
        return np.vstack([slopes * self._scale, np.diag(self._weight)])
