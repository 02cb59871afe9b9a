"""The form with quadratic approximation (algorithm 2.4, after Gao, Wenzel and Engell)."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rtoloop.hierarchy.named import Array
from rtoloop.layers.rto.modifier.comparison import Sample
from rtoloop.layers.rto.modifier.forms.base import Form
from rtoloop.layers.rto.modifier.forms.differences import secant, well_conditioned
from rtoloop.layers.rto.modifier.forms.request import Request, Steps
from rtoloop.layers.rto.modifier.problem import Region

_RADIUS = 3.0
"""Of the search region, in standard deviations of the regression set."""
_JUST_INSIDE = 0.99
"""A probe lies exactly one spacing away, and must count as outside despite rounding."""
_LEAST_ANGLE = 0.1
"""In radians. It is added to each angle, so that points in line are still ranked by distance."""
_UNDETERMINED = 1e-4
"""Singular values of the regressors below this share of the largest are ignored."""


def monomials(steps: Array) -> Array:
    """For each row: its entries, then their products."""
    first, second = np.triu_indices(steps.shape[-1])
    return np.concatenate([steps, steps[..., first] * steps[..., second]], axis=-1)


class Quadratic(Form):
    """Fits quadratics to well-distributed past points, and keeps a trial only if it is better."""

    default_filter = 1.0

    def steps(self, sample: Sample) -> Steps[None]:
        count = len(sample.position)
        coefficients = (count + 1) * (count + 2) // 2
        while True:
            probes = yield from self.probing.probe(sample)
            history = [*probes, sample]
            while len(history) < coefficients:  # As the dual form does, until a fit is possible.
                slopes = secant(history[-1], history[-count - 1 : -1])
                regions = well_conditioned(history[-count:], self.settings.conditioning)
                sample = yield Request(history[-1], slopes, regions=regions)
                history.append(sample)
            best = yield from self._search(history, coefficients - 1)
            sample = yield Request(best)
            sample = yield from self.probing.rest(sample, None)

    def _search(self, history: list[Sample], needed: int) -> Steps[Sample]:
        """Returns the best sample, once the step is short or more than `needed` trials fail."""
        merit = self.modified.merit
        best = max(history, key=merit)
        use_curvature = False
        failures = 0
        while failures <= needed:
            spacing = float(self.probing.sizes(best).max())
            chosen = _regression_set(best, history, spacing, needed)
            slopes, curvature, region = _fit_quadratics(best, chosen, spacing)
            request = Request(best, slopes, curvature if use_curvature else None, regions=(region,))

            move = np.linalg.norm(self.preview(request) - best.position)
            distances = [np.linalg.norm(other.position - best.position) for other in chosen]
            if move <= spacing and max(distances) > 2 * spacing:
                # The fit rests on a point that is too far off to trust so short a step.
                farthest = chosen[np.argmax(distances)]
                request = replace(request, position=(farthest.position + best.position) / 2)
            elif move < self.probing.tolerance(best):
                break
            trial = yield request
            history.append(trial)

            use_curvature = self._curvature_helped(best, trial, slopes, curvature)
            if merit(trial) > merit(best):
                best = trial
                failures = 0
            elif request.position is None:
                failures += 1
        return best

    def _curvature_helped(
        self, base: Sample, trial: Sample, slopes: Array, curvature: Array
    ) -> bool:
        """Whether it made the prediction of the trial's Lagrangian better than the slopes alone."""
        s = trial.position - base.position
        change = trial.mismatch - base.mismatch
        linear_error = self.modified.weights @ (change - slopes @ s)
        quadratic_error = self.modified.weights @ (change - (slopes + 0.5 * curvature @ s) @ s)
        return bool(abs(quadratic_error) < abs(linear_error))


def _regression_set(
    best: Sample, history: Sequence[Sample], spacing: float, needed: int
) -> list[Sample]:
    """The points within `spacing`, and `needed` beyond it that are near and differ in direction."""
    steps = np.array([sample.position - best.position for sample in history])
    distances = np.linalg.norm(steps, axis=1)
    directions = steps / np.maximum(distances, 1e-12)[:, None]
    is_inner = distances < _JUST_INSIDE * spacing
    inner = np.flatnonzero(is_inner).tolist()
    outer = np.flatnonzero(~is_inner).tolist()
    chosen: list[int] = []
    while outer and len(chosen) < needed:
        cosines = (directions @ directions[chosen].T).max(axis=1, initial=-1)
        angles = np.arccos(np.clip(cosines, -1, 1))  # To the nearest direction already chosen.
        penalties = distances / (angles + _LEAST_ANGLE)
        chosen.append(outer.pop(penalties[outer].argmin()))
    return [history[i] for i in chosen + inner]


def _fit_quadratics(
    best: Sample, chosen: Sequence[Sample], spacing: float
) -> tuple[Array, Array, Region]:
    """The mismatch's slopes and curvature at `best`, and the ellipsoid where they are trusted:

    s' inv(covariance of the steps) s <= RADIUS^2, widened to at least `spacing`.
    """
    count = len(best.position)
    steps = np.array([sample.position - best.position for sample in chosen])
    changes = np.array([sample.mismatch - best.mismatch for sample in chosen])
    regressors = np.c_[np.ones(len(steps)), monomials(steps)]
    coefficients = np.linalg.lstsq(regressors, changes, rcond=_UNDETERMINED)[0].T
    slopes = coefficients[:, 1 : 1 + count]
    upper = np.zeros((len(coefficients), count, count))
    upper[:, *np.triu_indices(count)] = coefficients[:, 1 + count :]
    curvature = upper + upper.transpose(0, 2, 1)

    covariance = np.cov(steps.T, ddof=0) + (spacing / _RADIUS) ** 2 * np.eye(count)
    region = Region(best.position, np.linalg.inv(covariance) / _RADIUS**2, np.zeros(count), -1.0)
    return slopes, curvature, region
