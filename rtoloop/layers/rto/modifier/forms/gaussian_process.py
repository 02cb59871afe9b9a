"""The Gaussian-process form: Kriging models of the mismatch, trusted within a ball.

Each run fits the mismatch of the profit and of each limited variable to the past samples. It
expands the fits to second order at the `centre`, the best position so far, and solves the modified
problem within `radius` of it. With the merit m of `ModifiedModel`, the trial is judged by

    rho = (m(trial) - m(centre)) as refitted with the trial / the same as predicted

It becomes the centre if rho > 0, and the radius shrinks or grows with rho.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from rtoloop.hierarchy.errors import InputError
from rtoloop.hierarchy.named import Array
from rtoloop.layers.rto.modifier.comparison import Sample
from rtoloop.layers.rto.modifier.forms.base import Form
from rtoloop.layers.rto.modifier.forms.differences import UNPROBED
from rtoloop.layers.rto.modifier.forms.request import Request, Steps
from rtoloop.layers.rto.modifier.problem import Modifiers, Region
from rtoloop.plants.fitting.kriging import Kriging

_FIRST_RADIUS = 1.0
"""In scales, which are the size of a change that matters."""
_POOR, _GOOD = 0.25, 0.75
"""The usual thresholds of rho in trust-region methods."""
_AT_EDGE = 0.9
"""A step of this share of the radius was cut short by it."""
_SAME_PLACE = 1e-4
"""In scales. Kriging takes each site once, so the newer sample is kept."""
_MOST_SAMPLES = 40
_MOST_SMOOTHING = 2.0
"""In standard errors of a sample."""
_NEAR = 3.0
"""In probes. The samples within this distance determine the slopes at the centre."""
_UNTRIED = 0.1
"""A direction is untried while the squared steps along it sum to less than this, in probes."""


class GaussianProcess(Form):
    """Learns the mismatch from all past samples, and steps only as far as that has proved right."""

    default_filter = 1.0

    def steps(self, sample: Sample) -> Steps[None]:
        while True:
            probes = yield from self.probing.probe(sample)
            centre, local = yield from self._search(sample, [sample, *probes])
            sample = yield Request(centre, local.slopes, offsets=local.offsets)
            sample = yield from self.probing.rest(sample, None)

    def _search(self, centre: Sample, history: list[Sample]) -> Steps[tuple[Sample, Modifiers]]:
        """Until the fitted slopes call for no step, and the centre is probed in each direction."""
        radius, probes = _FIRST_RADIUS, 0
        fit = self._fit(history)
        while True:
            local = fit.at(centre)
            tolerance = self.probing.tolerance(centre)
            first_order = replace(local, curvature=np.zeros_like(local.curvature))
            if self._step_length(centre, first_order, radius) < min(tolerance, _AT_EDGE * radius):
                direction = self._untried_direction(centre, history)
                if direction is None or probes == len(direction):
                    return centre, local
                history += yield from self.probing.probe(centre, direction[None])
                fit = self._fit(history)
                probes += 1
                continue
            if self._step_length(centre, local, radius) < tolerance:
                local = first_order  # A curvature that alone stops the step is often fitted noise.

            trial = yield _request(centre, local, radius)
            history.append(trial)
            del history[:-_MOST_SAMPLES]
            fit = self._fit(history)
            predicted = self._merit(trial, local) - self._merit(centre, local)
            achieved = self._merit(trial, fit.at(trial)) - self._merit(centre, fit.at(centre))
            length = float(np.linalg.norm(trial.position - centre.position))
            if achieved <= _POOR * abs(predicted):
                radius = max(min(radius, length) / 2, float(self.probing.sizes(centre).max()))
            elif achieved > _GOOD * predicted and length > _AT_EDGE * radius:
                radius *= 2
            if achieved > 0:
                centre, probes = trial, 0

    def _fit(self, history: Sequence[Sample]) -> "MismatchFit":
        return MismatchFit(history, rows={0, *self.comparison.limit_rows})

    def _step_length(self, centre: Sample, local: Modifiers, radius: float) -> float:
        position = self.preview(_request(centre, local, radius))
        return float(np.linalg.norm(position - centre.position))

    def _merit(self, sample: Sample, local: Modifiers) -> float:
        """With the fitted mismatch in place of the measured one, which is noisy."""
        fitted = sample.model + local.mismatch(sample.position)
        return self.modified.merit(replace(sample, plant=fitted))

    def _untried_direction(self, centre: Sample, history: Sequence[Sample]) -> Array | None:
        steps = np.array([sample.position - centre.position for sample in history])
        steps = steps / self.probing.sizes(centre)
        steps = steps[np.linalg.norm(steps, axis=1) <= _NEAR]
        excitation, directions = np.linalg.eigh(steps.T @ steps)
        return directions[:, 0] if excitation[0] < _UNTRIED else None


def _request(centre: Sample, local: Modifiers, radius: float) -> Request:
    count = len(centre.position)
    ball = Region(centre.position, np.eye(count) / radius**2, np.zeros(count), -1.0)
    return Request(centre, local.slopes, local.curvature, local.offsets, regions=(ball,))


class MismatchFit:
    """A plane for each value, or Kriging on a plane for the `rows` that enter the problem."""

    def __init__(self, samples: Sequence[Sample], rows: set[int]) -> None:
        sites = np.array([sample.position for sample in samples])
        distances = np.linalg.norm(sites[:, None] - sites, axis=2)
        newest = ~np.triu(distances < _SAME_PLACE, 1).any(axis=1)
        sites = sites[newest]
        mismatch = np.array([sample.mismatch for sample in samples])[newest]

        self._middle = sites.mean(axis=0)
        self._mean = mismatch.mean(axis=0)
        self._slopes = (np.linalg.pinv(sites - self._middle, UNPROBED) @ (mismatch - self._mean)).T
        self._models: dict[int, Kriging] = {}
        with suppress(InputError):  # Kriging needs more sites than a plane has terms.
            self._models = {
                row: Kriging(sites, mismatch[:, row], trend=1, noisy=True) for row in rows
            }

    def at(self, sample: Sample) -> Modifiers:
        """Few samples cannot tell curvature from noise, so the offsets stay near the measured."""
        position = sample.position
        offsets = self._mean + self._slopes @ (position - self._middle)
        slopes = self._slopes.copy()
        curvature = np.zeros((*slopes.shape, len(position)))
        for row, model in self._models.items():
            offsets[row] = model(position)
            slopes[row] = model.gradient(position)
            curvature[row] = model.hessian(position)
        error = _MOST_SMOOTHING * sample.total_error
        offsets = np.clip(offsets, sample.mismatch - error, sample.mismatch + error)
        return Modifiers(position, offsets, slopes, curvature)
