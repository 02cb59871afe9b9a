"""Fit a model's steady state to readings.

A stable model is settled at the measured inputs for each trial (branch_fit.py). One that is
unstable or barely settles cannot be, so its states and inputs are unknowns too (branch_search.py).
"""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Self

from pydantic import NonNegativeFloat

from rtoloop.hierarchy.errors import InputError, SolveError, require_known
from rtoloop.hierarchy.named import Names, Vector
from rtoloop.hierarchy.options import Options
from rtoloop.layers.estimation.branch_choice import barely_settles_at_optimum, nearest_known
from rtoloop.layers.estimation.branch_fit import GROSS, BranchFit, Fit
from rtoloop.layers.estimation.branch_search import (
    INPUT_ERROR,
    StateSearch,
    steady_state_showing,
)
from rtoloop.plants.analysis.slow_modes import barely_settles
from rtoloop.plants.modelling.model import Model, Point

__all__ = ["Fit", "ParameterEstimator", "fit_with_priors"]

_CLEARLY_BETTER = 0.9
"""Another branch is taken if it lowers the misfit to this share, which rounding cannot do."""


class ParameterEstimator(Options):
    """Finds the disturbances and parameters whose steady state is nearest to the readings."""

    estimate: list[str] | None = None
    """The disturbances and parameters to fit. By default, the model's disturbances."""
    bounds: dict[str, tuple[float, float]] = {}
    """By default, their physical ranges."""
    resolution: NonNegativeFloat = 0.0
    """In scales. No reading counts as more precise than this, whatever its sensor's noise."""

    def unknowns(self, model: Model) -> Names:
        """The names of the conditions that `fit` estimates."""
        names = model.disturbances if self.estimate is None else tuple(self.estimate)
        require_known("disturbance or parameter", names, model.conditions)
        require_known("estimated name", self.bounds, names)
        for name, (low, high) in self.bounds.items():
            if low >= high:
                raise InputError(
                    f"the bounds of {name} must be [lower, upper], with lower below upper"
                )
        return names

    def widened(self, model: Model, names: Sequence[str]) -> Self:
        """The same estimator, fitting `names` as well."""
        together = dict.fromkeys([*self.unknowns(model), *names])
        return self.model_copy(update={"estimate": list(together)})

    def fit(self, start: Point, near: Point, readings: Vector) -> Fit:
        """Fit at the inputs of `start`, from its conditions.

        The search follows the branch of steady states through `near`, the last one that was
        fitted. If that branch cannot show the readings, it looks for one that can, stable or not.
        """
        estimated = self.unknowns(start.model)
        bounds, resolution = self.bounds, self.resolution
        if barely_settles_at_optimum(start.model):
            near = nearest_known(start, near, readings)
        if _needs_feedback(near):
            return _fit_with_inputs(start, near, readings, estimated, bounds, (), resolution)

        def on_other_branch() -> Fit:
            found = steady_state_showing(readings, start, near, estimated, bounds)
            return BranchFit(found, found, readings, estimated, bounds, (), resolution).solve()

        on_this_branch = BranchFit(start, near, readings, estimated, bounds, (), resolution)
        try:
            fit = on_this_branch.solve()
        except SolveError as error:
            try:
                return on_other_branch()
            except SolveError:
                raise error from None
        if on_this_branch.may_be_wrong_branch(fit):
            with suppress(SolveError):
                other = on_other_branch()
                if other.misfit < _CLEARLY_BETTER * fit.misfit:
                    return other
        return fit


def fit_with_priors(
    start: Point,
    readings: Vector,
    estimated: Names,
    bounds: Mapping[str, tuple[float, float]],
    anchored: Names,
    resolution: float = 0.0,
) -> Fit:
    """From the steady state `start`. The scale of each `anchored` condition is its prior."""
    if _needs_feedback(start):
        return _fit_with_inputs(start, start, readings, estimated, bounds, anchored, resolution)
    return BranchFit(start, start, readings, estimated, bounds, anchored, resolution).solve()


def _needs_feedback(point: Point) -> bool:
    """Whether it takes feedback to hold the plant at the steady states that the fit will meet."""
    model = point.model
    is_unstable = bool(model.timescales.growth)
    return is_unstable or barely_settles_at_optimum(model) or barely_settles(point)


def _fit_with_inputs(
    start: Point,
    near: Point,
    readings: Vector,
    estimated: Names,
    bounds: Mapping[str, tuple[float, float]],
    anchored: Names,
    resolution: float,
) -> Fit:
    """The fit with the states and inputs among the unknowns."""
    model = start.model
    free = model.inputs + estimated
    search = StateSearch(start, near, readings, free, bounds, anchored, resolution)

    def fit_at(point: Point) -> Fit:
        residuals = (readings.array - point.values.take(readings)) / search.sigma
        of_inputs = (start.u - point.u) / (INPUT_ERROR * model.scale.take(model.inputs))
        leverage, input_leverage = search.leverage(point)
        return Fit(
            point,
            Vector(readings.names, residuals),
            leverage,
            input_misfit=float(of_inputs @ of_inputs),
            input_redundancy=float((1 - input_leverage).sum()),
        )

    try:
        fit = fit_at(search.from_last_state())
    except SolveError:
        return fit_at(search.from_readings())
    if abs(fit.residuals.array).max(initial=0) > GROSS:
        with suppress(SolveError):
            other = fit_at(search.from_readings())
            if other.misfit < _CLEARLY_BETTER * fit.misfit:
                return other
    return fit
