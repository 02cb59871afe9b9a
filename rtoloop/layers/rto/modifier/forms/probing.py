"""How far to step to measure a slope, and when to stop and start again.

A forward difference of length h has the errors H h / 2 from the curvature H, and sqrt(2) sigma / h
from the noise sigma of the Lagrangian. They are equal at h = sqrt(sqrt(8) sigma / H).
The constants, all in scales, were tuned on the Williams-Otto reactor.
"""

import numpy as np

from rtoloop.hierarchy.named import Array
from rtoloop.layers.rto.modifier.comparison import Sample
from rtoloop.layers.rto.modifier.forms.request import Request, Steps
from rtoloop.layers.rto.modifier.modified_model import ModifiedModel

_QUIET_PROBE = 0.04, 0.2
"""Without noise, a probe is as long within this range as a hundredth of the profit pays for."""
_LONGEST_PROBE = 1.0
_TOLERANCE_RANGE = 0.01, 0.2
_TOLERANCES_PER_PROBE = 5
"""The default tolerance is h over this. A drift of as many tolerances ends a rest."""
_SIGNIFICANT = 4
"""In standard errors: a change of the mismatch that noise does not explain."""
_NEGLIGIBLE_CHANGE = 0.01
"""Of the mismatch, as a share of the gross slope."""
_SLOPE_MARGIN = 3
"""A slope is trusted to the gross slope over this."""


class Probing:
    """`sizes` are the probes that the user has fixed, in scales, and NaN for the others."""

    def __init__(self, modified: ModifiedModel, sizes: Array, tolerance: float | None) -> None:
        self._modified = modified
        self._sizes = sizes
        self._tolerance = tolerance

    def sizes(self, sample: Sample) -> Array:
        """The length of a probe along each coordinate."""
        affordable = abs(sample.plant[0]) / 100 / self._modified.least_curvature(sample)
        shortest = np.clip(affordable, *_QUIET_PROBE)
        chosen = np.clip(self._best_difference(sample), shortest, _LONGEST_PROBE)
        return np.where(np.isnan(self._sizes), chosen, self._sizes)

    def tolerance(self, sample: Sample) -> float:
        """A shorter step than this counts as none."""
        if self._tolerance is not None:
            return self._tolerance
        return np.clip(self._best_difference(sample) / _TOLERANCES_PER_PROBE, *_TOLERANCE_RANGE)

    def converged(self, sample: Sample, before: Sample) -> bool:
        return bool(abs(sample.position - before.position).max() < self.tolerance(sample))

    def position(self, sample: Sample, step: Array) -> Array:
        """The position one `step` on, or one back if that keeps the inputs' bounds better.

        In a corner both may break a bound. The inputs that would pass theirs then stop at them.
        """
        comparison = self._modified.comparison
        low, high = comparison.model.bounds(comparison.inputs, sample.point.values)
        u = sample.plant[comparison.input_rows]
        u_by_position = self._modified.gain(sample)[comparison.input_rows]

        def overshoot(step: Array) -> Array:
            moved = u + u_by_position @ step
            return moved - np.clip(moved, low, high)

        if abs(overshoot(-step)).sum() < abs(overshoot(step)).sum():
            step = -step
        return sample.position + step - np.linalg.pinv(u_by_position) @ overshoot(step)

    def probe(self, base: Sample, directions: Array | None = None) -> Steps[list[Sample]]:
        """Step from `base` along each row of `directions`, by default each coordinate."""
        if directions is None:
            directions = np.eye(len(base.position))
        samples = []
        for direction in directions:
            position = self.position(base, direction * self.sizes(base))
            sample = yield Request(base, position=position)
            samples.append(sample)
        return samples

    def rest(self, first: Sample, slopes: Array | None) -> Steps[Sample]:
        """Do not probe until the optimum moves off or the mismatch changes.

        Returns the sample that shows it.
        """
        sample = first
        while True:
            sample = yield Request(sample, slopes)
            step = sample.position - first.position
            if abs(step).max() > _TOLERANCES_PER_PROBE * self.tolerance(sample):
                return sample
            expected = (self._modified.slopes if slopes is None else slopes) @ step
            unexpected = sample.mismatch - first.mismatch - expected
            from_noise = _SIGNIFICANT * np.hypot(first.total_error, sample.total_error)
            share = _NEGLIGIBLE_CHANGE + np.linalg.norm(step) / _SLOPE_MARGIN
            if (abs(unexpected) > from_noise + share * first.gross_slope + 1e-9).any():
                return sample

    def _best_difference(self, sample: Sample) -> float:
        """h."""
        sigma = np.linalg.norm(self._modified.weights * sample.noise_error)
        return float(np.sqrt(np.sqrt(8) * sigma / self._modified.least_curvature(sample)))
