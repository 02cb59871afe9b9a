"""The least-squares form, which repairs algorithm 4.1 of the thesis.

Changes are regressed on a polynomial in the position, so that the gradient may vary, and on the
last moves, which absorb transients. To cope with noise, the regression is of the mismatch, is
weighted, and has a prior. Its covariance says when a probe is worth its cost. In place of a
forgetting factor, old data lose weight when the plant changes.

The constants were tuned on the Williams-Otto reactor, with and without noise.
"""

from dataclasses import replace

import numpy as np

from rtoloop.hierarchy.named import Array, Names
from rtoloop.layers.rto.modifier.comparison import Comparison, Sample
from rtoloop.layers.rto.modifier.forms.base import Form
from rtoloop.layers.rto.modifier.forms.regression import Record, Regression, regress
from rtoloop.layers.rto.modifier.forms.request import Request, Steps
from rtoloop.layers.rto.modifier.problem import Region

_MOST_RECORDS = 40
_SAME_PLACE = 0.1
"""In scales. Records that are nearer than this repeat each other."""
_DISTURBANCE_WEIGHT = 3.0
"""A disturbance's scale is half its span, and so counts for more than an input's."""
_TRANSIENT_WEIGHT = 3.0
"""A transient may be this many times what the slowest mode alone would leave."""

_PLANT_CHANGED = 5.0
"""In standard deviations: an innovation that means that the plant has changed."""
_VALUE_CHANGED = 2.0
"""In standard deviations: the values with a larger innovation tell the size of that change."""
_OFFSET_DRIFT = 10.0
"""How far a change may have shifted the mismatch, in innovations."""
_SLOPE_DRIFT = 0.25
"""How far it may have tilted the mismatch per scale, in innovations."""
_FRESH_START = 10.0
"""In sizes: after a larger innovation, the old records are worth nothing."""

_LEAST_SIZE = 1 / 20
"""Of a variable's slope, as a share of its own scale."""
_LEAST_ERROR = 1e-3
"""No sample is taken to be more exact than this share of its size."""
_FLAT_PROFIT = 10
"""For that purpose, the profit's size is at most this many times its curvature."""

_UNTRIED = 0.1
"""A direction is untried while the squared steps along it sum to less than this, in probes."""
_PAYBACK_RUNS = 30
"""A probe must pay for itself within so many runs."""
_PRECISION = 0.1
"""There is no probing for an optimum that is known to this many scales."""
_DETOUR = 3
"""A probing step stays within so many probes of the optimum, if it can."""


class LeastSquares(Form):
    """Regresses on all recent samples, and probes only where that pays."""

    default_filter = 1.0
    waits_for_steady_state = False
    takes_differences = False

    def steps(self, sample: Sample) -> Steps[None]:
        history = _History(self.comparison, self.settings.fitted, self.settings.unsettled)
        while True:
            size, least_error = self._sizes(sample)
            fit, changed = history.add(sample, size, least_error)
            regions = () if changed else self._probing_regions(sample, history.records, fit)
            sample = yield Request(sample, fit.slopes, self._damping(fit), fit.offsets, regions)

    def _sizes(self, sample: Sample) -> tuple[Array, Array]:
        """How large each value's slope may be, and the least error of a sample."""
        curvature = self.modified.least_curvature(sample)
        scales = self.comparison.model.scale.take(self.comparison.variables)
        size = sample.gross_slope + np.r_[curvature, _LEAST_SIZE * scales]
        profit_size = min(size[0], _FLAT_PROFIT * curvature)
        return size, _LEAST_ERROR * np.r_[profit_size, size[1:]]

    def _damping(self, fit: Regression) -> Array:
        """Of the curvature that the model lacks, only that is added which shortens the steps."""
        of_lagrangian = np.tensordot(self.modified.weights, fit.curvature, 1)
        eigenvalues, directions = np.linalg.eigh(of_lagrangian)
        curvature = np.zeros_like(fit.curvature)
        curvature[0] = directions * np.minimum(eigenvalues, 0) @ directions.T
        return curvature

    def _probing_regions(
        self, sample: Sample, records: list[Record], fit: Regression
    ) -> tuple[Region, ...]:
        """Make the next step go a probe's length in a direction that is untried or costly."""
        count, probe = len(sample.position), self.probing.sizes(sample)
        steps = np.array([record.regressors[:count] - sample.position for record in records])
        steps = steps / probe
        excitation, directions = np.linalg.eigh(steps.T @ steps)
        direction: Array | None = directions[:, 0]
        if excitation[0] > _UNTRIED:
            direction = self._direction_worth_probing(sample, fit, probe)
        if direction is None:
            return ()
        distance = float(np.linalg.norm(direction * probe))
        forwards = Region.beyond(sample.position, direction, distance, _DETOUR * distance)
        backwards = Region.beyond(sample.position, -direction, distance, _DETOUR * distance)
        return forwards, backwards

    def _direction_worth_probing(
        self, sample: Sample, fit: Regression, probe: Array
    ) -> Array | None:
        """The direction in which the uncertain slope of the Lagrangian costs most, if a probe pays.

        A slope of variance v, under a curvature H, loses v / 2H in each run. A probe of length h
        costs H h^2 / 2 once, and lowers v by v^2 h^2 / (v h^2 + 2 noise).
        """
        weights = self.modified.weights
        curvature = self.modified.curvature(sample)
        covariance = np.tensordot(weights**2, fit.covariance, 1)
        losses, directions = np.linalg.eig(np.linalg.solve(curvature, covariance))
        direction = directions[:, losses.real.argmax()].real

        v = direction @ covariance @ direction
        H = direction @ curvature @ direction
        if v < (_PRECISION * H) ** 2:
            return None
        h_squared = np.sum((direction * probe) ** 2)
        _, least_error = self._sizes(sample)
        noise = weights**2 @ (sample.noise_error**2 + least_error**2)
        learnt = v**2 * h_squared / (v * h_squared + 2 * noise)
        return None if _PAYBACK_RUNS * learnt / H < H * h_squared else direction


class _History:
    """The past samples. Those since the plant last changed follow the model as it is refitted."""

    def __init__(self, comparison: Comparison, fitted: Names, unsettled: float) -> None:
        self._comparison = comparison
        self._fitted = fitted
        self._still_to_come = _TRANSIENT_WEIGHT * np.array([[unsettled], [unsettled**2]])
        """Of the last move, and of the one before."""
        self.records: list[Record] = []
        self._samples: dict[Record, Sample] = {}
        """Of the records since the last change."""
        self._moves = np.zeros((2, 0))
        self._last_change = 0.0
        """The size of the change that the last sample showed, if any."""

    def add(self, sample: Sample, size: Array, least_error: Array) -> tuple[Regression, bool]:
        """The regression with this sample, and whether the plant has changed."""
        count = len(sample.position)
        new = self._record(sample, np.hypot(sample.total_error, least_error))
        refitted = {old: self._refitted(old, sample) for old in self.records}
        fit = regress([*refitted.values(), new], size, count)
        changed = sample.jumped or bool(fit.standardised_innovation.max() > _PLANT_CHANGED)

        if changed:
            offset_drift = (_OFFSET_DRIFT * min(fit.innovation.max(), _FRESH_START)) ** 2
            fit = regress([*self.records, new], size, count)
            significant = fit.innovation[fit.standardised_innovation > _VALUE_CHANGED]
            self._last_change = min(float(significant.max(initial=0)), _FRESH_START)
            self._samples = {}
            if self._last_change >= _FRESH_START:
                self.records = []
        else:
            # A change often goes on, so the sample after one is not trusted either.
            offset_drift = self._last_change**2
            self._last_change = 0.0
            self.records = list(refitted.values())
            self._samples = {
                refitted[old]: taken for old, taken in self._samples.items() if old in refitted
            }

        new = replace(
            new,
            offset_drift=new.offset_drift + offset_drift,
            slope_drift=new.slope_drift + (_SLOPE_DRIFT * self._last_change) ** 2,
        )
        self.records.append(new)
        self._samples[new] = sample
        self._forget()
        if offset_drift:
            fit = regress(self.records, size, count)
        return fit, changed

    def _record(self, sample: Sample, error: Array) -> Record:
        regressors = np.r_[sample.position, _DISTURBANCE_WEIGHT * sample.disturbances]
        if not self.records:
            self._moves = np.zeros((2, len(regressors)))
            return Record(regressors, self._moves.ravel(), sample.mismatch, error, 0.0, 0.0)
        last = self.records[-1]
        self._moves = np.array([regressors - last.regressors, self._moves[0]])
        moves = (self._still_to_come * self._moves).ravel()
        return Record(
            regressors, moves, sample.mismatch, error, last.offset_drift, last.slope_drift
        )

    def _refitted(self, record: Record, newest: Sample) -> Record:
        """The record against the model as it is fitted to the `newest` sample."""
        if record not in self._samples:
            return record
        conditions = newest.point.values.only(self._fitted)
        mismatch = self._comparison.mismatch_under(conditions, self._samples[record])
        return replace(record, mismatch=mismatch)

    def _forget(self) -> None:
        """Drop the oldest record that a later one repeats, so that a rest erases no probe."""
        if len(self.records) > _MOST_RECORDS:
            places = np.array([record.regressors for record in self.records])
            distances = np.linalg.norm(places[:, None] - places, axis=2)
            repeated = np.triu(distances < _SAME_PLACE, 1).any(axis=1)
            del self.records[repeated.argmax()]
