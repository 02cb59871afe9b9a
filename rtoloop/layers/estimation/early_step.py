"""Tell a step at the very first sample from a plant that is steady at other disturbances.

A single sample cannot show whether the plant is steady. If a measured disturbance has just
stepped, the states have not answered yet, and a steady fit would blame the model's parameters for
that. So two explanations compete, each with the cost  r'r + |changes / scale|^2:

    steady      the readings y are those of a steady state, at other conditions
    stepped     y - (h(x, d + step) - h(x, d)) are, where x is the declared steady state

r holds the residuals in noise levels. The changes are those of the disturbances and parameters,
and the step.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from rtoloop.hierarchy.errors import SolveError
from rtoloop.hierarchy.named import Array, Names, Vector, locate
from rtoloop.layers.estimation.fitting import fit_with_priors
from rtoloop.layers.estimation.model_errors import beyond_spans, doubtful_parameters
from rtoloop.plants.analysis.linear import linearise
from rtoloop.plants.analysis.steady import consistent, settle
from rtoloop.plants.modelling.model import Point

_NOTABLE = 4.0
"""In noise levels. Noise alone puts one reading in 16,000 this far off."""
_FURTHEST = 2.0
"""In scales beyond a disturbance's span. A reading that is further off comes of a faulty sensor."""
_TIE = 1.0
"""Costs that differ by less are equal, and the plant then counts as steady."""


class FirstSample(NamedTuple):
    readings: Vector
    """As they were just before the step."""
    step: Vector
    """Of every condition. It is zero if the plant is steady."""


def first_sample(readings: Vector, guess: Point) -> FirstSample:
    """`guess` has the plant's inputs and the declared conditions."""
    model = guess.model
    no_step = Vector(model.conditions, np.zeros(len(model.conditions)))
    with suppress(SolveError):
        if _shows_other_disturbances(readings, guess):
            declared = settle(guess)
            step, effect = _likeliest_step(readings, declared)
            earlier = Vector(readings.names, readings.array - effect)
            if _is_credible(step, declared) and _is_likelier(step, earlier, readings, declared):
                sizes = Vector(model.disturbances, step * model.scale.take(model.disturbances))
                return FirstSample(earlier, no_step.updated(sizes))
    return FirstSample(readings, no_step)


def _shows_other_disturbances(readings: Vector, guess: Point) -> bool:
    """Whether a sensor is off that sees the disturbances and no state."""
    model, names = guess.model, readings.names
    if not (model.states and model.disturbances and names):
        return False
    point = consistent(guess)
    _, C, D = linearise(point).between(names, model.disturbances)
    errors = (readings.array - point.values.take(names)) / model.noise.take(names)
    return bool((D.any(axis=1) & ~C.any(axis=1) & (abs(errors) > _NOTABLE)).any())


def _likeliest_step(readings: Vector, declared: Point) -> tuple[Array, Array]:
    """The step of the disturbances in scales, and what it does to the readings at once."""
    model, names = declared.model, readings.names
    rows, scale = locate(model.conditions, model.disturbances), model.scale.take(model.disturbances)
    before, noise = declared.values.take(names), model.noise.take(names)

    def effect(step: Array) -> Array:
        theta = declared.theta.copy()
        theta[rows] = np.clip(theta[rows] + scale * step, *model.ranges(model.disturbances))
        after = consistent(Point(model, declared.w, declared.u, theta)).values.take(names)
        return np.nan_to_num(after - before)

    def residuals(step: Array) -> Array:
        return np.r_[np.nan_to_num(readings.array - before - effect(step)) / noise, step]

    step = least_squares(residuals, np.zeros(len(rows)), jac="3-point").x
    return step, effect(step)


def _is_credible(step: Array, declared: Point) -> bool:
    model = declared.model
    scale = model.scale.take(model.disturbances)
    after = declared.values.take(model.disturbances) + scale * step
    return bool((beyond_spans(model, after) <= _FURTHEST).all())


def _is_likelier(step: Array, earlier: Vector, readings: Vector, declared: Point) -> bool:
    stepped = _steady_cost(earlier, declared) + float(step @ step)
    return stepped < _steady_cost(readings, declared) - _TIE


def _steady_cost(readings: Vector, declared: Point) -> float:
    model = declared.model
    unknowns: Names = model.disturbances + doubtful_parameters(model, model.disturbances)
    fit = fit_with_priors(declared, readings, unknowns, {}, anchored=unknowns)
    changes = fit.point.values.take(unknowns) - declared.values.take(unknowns)
    return fit.misfit + float(np.sum((changes / model.scale.take(unknowns)) ** 2))
