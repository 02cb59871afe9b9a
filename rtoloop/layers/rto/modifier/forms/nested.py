"""Nested modifier adaptation: a search over the modifiers themselves (algorithms 2.5 and 3.1)."""

import numpy as np

from rtoloop.hierarchy.named import Array
from rtoloop.layers.rto.modifier.comparison import Sample
from rtoloop.layers.rto.modifier.forms.base import Form
from rtoloop.layers.rto.modifier.forms.differences import UNPROBED
from rtoloop.layers.rto.modifier.forms.nelder_mead import nelder_mead
from rtoloop.layers.rto.modifier.forms.request import Request, Steps

_EDGE = 0.25
"""The first simplex's edges, as a share of the first slopes. The thesis gives none."""
_LEAST_SLOPE = 0.01
"""For that purpose a slope counts as at least this share of the gross slope."""
_SIGNIFICANT = 2
"""In standard errors."""
_LONGEST_TRIAL = 1.0
"""In scales. A trial that `max_step` cuts short would be scored at a point that is not its own."""
_MOST_SHORTENINGS = 5
_AT_MAX_STEP = 0.99
"""A step of this share of `max_step` was cut short by it."""
_SMALLEST_SIMPLEX = 0.1
"""The search ends when the simplex has shrunk to this share of the first."""
_MOST_TRIALS = 30
"""Or after this many trials for each modifier, since noise can keep a simplex from shrinking."""
_SETTLING_RUNS = 3
"""The runs in which the offsets follow the best modifiers, before the rest begins."""


class Nested(Form):
    """Each trial costs one steady state, and is scored by the plant's Lagrangian (eq. 2.26)."""

    default_filter = 1.0

    def steps(self, sample: Sample) -> Steps[None]:
        while True:
            probes = yield from self.probing.probe(sample)
            first = self._first_slopes(sample, probes)
            if self.settings.lagrangian:
                first = self.modified.as_lagrangian(first, self.modified.weights)
            sample, best = yield from self._search(sample, first)
            if best is None:
                continue
            for _ in range(_SETTLING_RUNS):
                sample = yield Request(sample, best)
            sample = yield from self.probing.rest(sample, None)

    def _first_slopes(self, base: Sample, probes: list[Sample]) -> Array:
        """From differences of the mismatch, in which the model's own curvature cancels.

        No filter softens an error here. A value therefore keeps the model's slope unless the
        probe shows more than noise.
        """
        fitted = base.point.values.only(self.settings.fitted)
        steps, changes = [], []
        for probe in probes:
            change = self.comparison.mismatch_under(fitted, probe) - base.mismatch
            error = np.hypot(probe.total_error, base.total_error)
            changes.append(_shrunk(change, _SIGNIFICANT * error))
            steps.append(probe.position - base.position)
        return np.linalg.lstsq(np.array(steps), np.array(changes), UNPROBED)[0].T

    def _edges(self, sample: Sample, first: Array, rows: list[int]) -> Array:
        """For each searched slope. None may move the optimum by more than `_LONGEST_TRIAL`."""
        sizes = np.maximum(np.linalg.norm(first, axis=1), _LEAST_SLOPE * sample.gross_slope)
        edges = np.outer(_EDGE * sizes[rows], np.ones(len(sample.position)))
        origin = self.preview(Request(sample, first))
        for i, column in np.ndindex(edges.shape):
            for _ in range(_MOST_SHORTENINGS):
                slopes = first.copy()
                slopes[rows[i], column] += edges[i, column]
                move = abs(self.preview(Request(sample, slopes)) - origin).max()
                if move <= _LONGEST_TRIAL:
                    break
                edges[i, column] *= _LONGEST_TRIAL / move / 2
        return edges

    def _search(self, sample: Sample, first: Array) -> Steps[tuple[Sample, Array | None]]:
        """From the slopes `first`. Returns the last sample, and the best slopes.

        There are none if `max_step` cuts a trial short. The slopes then lead far from where they
        were probed, and the simplex would shrink around a score that they cannot earn again.
        """
        rows = self._searched_rows()
        edges = self._edges(sample, first, rows)

        def slopes_at(point: Array) -> Array:
            slopes = first.copy()
            slopes[rows] += edges * point.reshape(len(rows), -1)
            return slopes

        unknowns = len(rows) * len(sample.position)
        search = nelder_mead(unknowns, _SMALLEST_SIMPLEX, _MOST_TRIALS * unknowns)
        point = next(search)
        while True:
            trial = Request(sample, slopes_at(point))
            # Slopes that leave no feasible point raise here, and so the form begins again.
            step = abs(self.preview(trial) - sample.position).max()
            sample = yield trial
            if step >= _AT_MAX_STEP * self.settings.max_step:
                return sample, None
            try:
                point = search.send(-self.modified.plant_lagrangian(sample))
            except StopIteration as end:
                return sample, slopes_at(end.value)

    def _searched_rows(self) -> list[int]:
        """The profit, and each limited variable that is no coordinate and so can be wrong."""
        if self.settings.lagrangian:
            return [0]
        limited = set(self.comparison.limit_rows) - set(self.comparison.coordinate_rows)
        return [0, *sorted(limited)]


def _shrunk(change: Array, threshold: Array) -> Array:
    """Breiman's garrote: zero within the threshold, and change - threshold^2 / change beyond it."""
    beyond = abs(change) > threshold
    shrunk = np.zeros_like(change)
    shrunk[beyond] = change[beyond] - threshold[beyond] ** 2 / change[beyond]
    return shrunk
