"""Wrong parameters as the rival explanation of readings, beside faulty sensors or disturbances.

Each explanation is a fit, and has a cost: minus twice the logarithm of its probability.

    disturbances        r'r + |outside / scale|^2
    faulty sensors      r'r + |outside / scale|^2 + FAULT_COST for each sensor that is dropped
    wrong parameters    r'r + |outside / scale|^2 + |(p - p0) / scale|^2

r holds the residuals in noise levels, and `outside` how far each fitted disturbance lies beyond
its span. p holds the uncertain parameters, fitted with the last term as their prior.
"""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri

from rtoloop.hierarchy.errors import SolveError
from rtoloop.hierarchy.named import Array, Names, Vector, shared
from rtoloop.layers.estimation.fitting import Fit, fit_with_priors
from rtoloop.plants.modelling.model import Model, Point

FAULT_COST = float(chdtri(1, 0.01))
"""One sensor in a hundred is taken to be faulty. A parameter is as rarely 2.6 scales off."""
_WORTH_NAMING = 0.2
"""A parameter is named if its error is at least this share of the largest, in scales."""
_MOST_NAMED = 4
_IMPLAUSIBLE = 1.0
"""|outside / scale|^2. A disturbance may well lie up to one scale beyond its span."""
_ABSURD = 4.0
"""The same for two scales."""


@dataclass(frozen=True)
class ParameterErrors:
    """The likeliest errors in the parameters that would explain the readings."""

    fit: Fit
    errors: Vector
    """(p - p0) / scale."""

    @property
    def cost(self) -> float:
        prior = float(self.errors.array @ self.errors.array)
        return self.fit.misfit + _outside_spans(self.fit.point) + prior

    def largest(self) -> list[str]:
        """The parameters that matter, the worst first."""
        sizes = {name: abs(error) for name, error in self.errors.items()}
        named = [name for name in sizes if sizes[name] >= _WORTH_NAMING * max(sizes.values())]
        return sorted(named, key=lambda name: -sizes[name])[:_MOST_NAMED]


def cost_of_faults(without_them: Fit, sensors: Names) -> float:
    """The cost of the explanation that `sensors` are faulty."""
    return without_them.misfit + _outside_spans(without_them.point) + FAULT_COST * len(sensors)


def likeliest_errors(
    point: Point,
    readings: Vector,
    estimated: Names,
    bounds: Mapping[str, tuple[float, float]],
    candidates: list[Names],
    resolution: float = 0.0,
) -> ParameterErrors | None:
    """Fit each group of `candidates` beside the `estimated` conditions, from the fitted `point`.

    Returns the explanation of least cost, or None if no fit succeeds.
    """
    explanations = []
    for parameters in candidates:
        with suppress(SolveError):
            unknowns = estimated + parameters
            fit = fit_with_priors(point, readings, unknowns, bounds, parameters, resolution)
            explanations.append(_errors(fit, point, parameters))
    return min(explanations, key=lambda explanation: explanation.cost, default=None)


def instead_of_far_disturbances(
    fit: Fit,
    start: Point,
    readings: Vector,
    estimated: Names,
    bounds: Mapping[str, tuple[float, float]],
    parameters: Names,
    resolution: float = 0.0,
) -> ParameterErrors | None:
    """Errors in `parameters`, if `fit` needs implausible disturbances and they cost half as much.

    A disturbance that the sensors barely see must go very far to stand in for a small error in a
    parameter, and may take the model to another regime. So the rival fit begins again at `start`,
    with a prior on the disturbances too.
    """
    outside = _outside_spans(fit.point)
    if outside <= _IMPLAUSIBLE or not parameters:
        return None
    unknowns = estimated + parameters
    with suppress(SolveError):
        rival = fit_with_priors(start, readings, unknowns, bounds, unknowns, resolution)
        errors = _errors(rival, start, parameters)
        if errors.cost < fit.misfit + outside / 2 and _outside_spans(rival.point) < outside / 2:
            return errors
    return None


def with_plausible_disturbances(
    fit: Fit,
    start: Point,
    readings: Vector,
    estimated: Names,
    bounds: Mapping[str, tuple[float, float]],
    resolution: float = 0.0,
) -> Fit | None:
    """The fit with a prior on the disturbances at `start`, if `fit` is absurd and this one is not.

    With no reading to spare, a fit explains any small error, if need be by absurd disturbances.
    The rival may leave each reading off by a scale, which its bias then takes up.
    """
    outside = _outside_spans(fit.point)
    if fit.redundancy or outside <= _ABSURD:
        return None
    model = start.model
    anchored = shared(estimated, model.disturbances)
    with suppress(SolveError):
        rival = fit_with_priors(start, readings, estimated, bounds, anchored, resolution)
        errors = (readings.array - rival.point.values.take(readings)) / model.scale.take(readings)
        if _outside_spans(rival.point) <= _IMPLAUSIBLE and abs(errors).max() < 1:
            return rival
    return None


def doubtful_parameters(model: Model, estimated: Names) -> Names:
    """The declared parameters that are not fitted anyway."""
    parameters = (name for name in model.conditions if name not in model.disturbances)
    return tuple(name for name in parameters if name not in model.announced + estimated)


def _errors(fit: Fit, declared: Point, parameters: Names) -> ParameterErrors:
    change = fit.point.values.take(parameters) - declared.values.take(parameters)
    return ParameterErrors(fit, Vector(parameters, change / declared.model.scale.take(parameters)))


def beyond_spans(model: Model, disturbances: Array) -> Array:
    """How far each of these values lies outside its disturbance's span, in scales."""
    low, high = np.reshape([model.span(name) for name in model.disturbances], (-1, 2)).T
    outside = disturbances - np.clip(disturbances, low, high)
    return abs(outside) / model.scale.take(model.disturbances)


def _outside_spans(point: Point) -> float:
    """|outside / scale|^2."""
    outside = beyond_spans(point.model, point.values.take(point.model.disturbances))
    return float(outside @ outside)
