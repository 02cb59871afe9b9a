"""Where a filter starts: the model's steady state, fitted to the first readings."""

from collections.abc import Sequence
from contextlib import suppress

from scipy.special import chdtri

from rtoloop.hierarchy.errors import SolveError
from rtoloop.hierarchy.named import Array, Names, Vector
from rtoloop.layers.estimation.branch_choice import barely_settles_at_optimum
from rtoloop.layers.estimation.branch_search import steady_state_showing
from rtoloop.layers.estimation.fitting import ParameterEstimator
from rtoloop.layers.estimation.model_errors import doubtful_parameters, instead_of_far_disturbances
from rtoloop.plants.analysis.optimum import nominal_optimum
from rtoloop.plants.analysis.steady import nominal_state, settle
from rtoloop.plants.modelling.model import Point

PLAUSIBLE = 6.0
"""In noise levels. Noise alone next to never puts a reading further off than this."""
_SIGNIFICANCE = 1e-3
"""Of the chi-squared test that calls for calibration. It is the default of the RTO's reconciler."""


def misfit(point: Point, readings: Vector, noise: Vector) -> float:
    """How far the worst reading lies from the point, in noise levels."""
    return float(abs(_errors(point, readings, noise)).max(initial=0))


def _agrees(point: Point, readings: Vector, noise: Vector) -> bool:
    errors = _errors(point, readings, noise)
    return bool(errors @ errors <= chdtri(max(len(errors), 1), _SIGNIFICANCE))


def _errors(point: Point, readings: Vector, noise: Vector) -> Array:
    return (readings.array - point.values.take(readings)) / noise.take(readings)


def first_state(
    guess: Point,
    readings: Vector,
    noise: Vector,
    estimated: Names,
    calibrated: Sequence[str] | None,
) -> Point:
    """The steady state at the inputs of `guess`.

    If the readings are far from it, `estimated` are fitted to them. If they still disagree,
    `calibrated` are fitted too, and kept only if the model then fits. With None for those, all
    parameters are fitted if the disturbances would otherwise be implausible.
    """
    point = declared = _steady_state_at(guess, readings, estimated)
    estimator = ParameterEstimator(estimate=list(estimated))
    with suppress(SolveError):
        if misfit(point, readings, noise) > PLAUSIBLE:
            fit = estimator.fit(point, point, readings)
            parameters = doubtful_parameters(guess.model, estimated) if calibrated is None else ()
            errors = instead_of_far_disturbances(fit, declared, readings, estimated, {}, parameters)
            point = errors.fit.point if errors else fit.point
        if calibrated and not _agrees(point, readings, noise):
            wider = estimator.widened(guess.model, calibrated).fit(point, point, readings).point
            if _agrees(wider, readings, noise):
                return wider
    return point


def _steady_state_at(guess: Point, readings: Vector, estimated: Names) -> Point:
    """If the nominal state's branch does not lead to these inputs, another may.

    Most runs start near the optimum, so its branch is next. Last, the readings show the way.
    """
    if barely_settles_at_optimum(guess.model):  # Then the readings tell more than the inputs do.
        with suppress(SolveError):
            estimator = ParameterEstimator(estimate=list(estimated))
            return estimator.fit(guess, nominal_state(guess.model), readings).point
    try:
        return settle(guess)
    except SolveError:
        with suppress(SolveError):
            return settle(guess, near=nominal_optimum(guess.model))
        with suppress(SolveError):
            return steady_state_showing(readings, guess, nominal_state(guess.model), estimated, {})
        raise
