"""The least-squares form, which repairs algorithm 4.1 of the thesis.

Changes are regressed on a polynomial in the position, so that the gradient may vary, and on the last moves, which
absorb transients. To cope with noise, the regression is of the mismatch, is weighted, and has a prior; its covariance
says when a probe is worth its cost. In place of a forgetting factor, old data lose weight when the plant changes.
"""

from dataclasses import replace

import numpy as np

from rtoloop.hierarchy.named import Array
from rtoloop.layers.rto.modifier.bench import Bench, Request, Steps
from rtoloop.layers.rto.modifier.comparison import Sample
from rtoloop.layers.rto.modifier.problem import Region
from rtoloop.layers.rto.modifier.regression import Record, Regression, regress

_MEMORY = 40
_CONTEXT = 3.0
"""A disturbance's scale is half its span, so it counts for more than an input's, which is a tenth of its range."""
_SURPRISE = 5.0
"""A sample that is more standard deviations than this from its prediction means that the plant has changed."""
_TILT = 0.25
"""How far such a change may tilt the mismatch, per scale, for each unit by which it shifts it."""
_FLOOR = 1e-3
"""No sample is taken to be more exact than this share of its size."""
_UPHEAVAL = 10.0
"""After a shift of more sizes than this, the old data are worth nothing."""
_HORIZON = 30
"""The number of runs within which a probe must pay for itself."""
_PRECISION = 0.1
"""There is no probing for an optimum that is known to this many scales."""


class _Memory:
    """The past samples. Those since the plant last changed follow the model as it is refitted."""

    def __init__(self, bench: Bench) -> None:
        self._bench = bench
        self.records: list[Record] = []
        self._samples: dict[Record, Sample] = {}
        self._moves: Array | None = None
        self._miss = 0.0

    def add(self, sample: Sample) -> tuple[Regression, bool]:
        """The regression with this sample, and whether the plant has changed."""
        size, floor = _sizes(self._bench, sample)
        new, count = self._record(sample, np.hypot(sample.noise, floor)), len(sample.position)
        refitted = {old: self._refitted(old, sample) for old in self.records}
        fit = regress([*refitted.values(), new], size, count)
        # A change often goes on, so the sample after one is not trusted either.
        shift, tilt, self._miss = self._miss**2, 0.0, 0.0
        if changed := sample.jumped or bool(fit.surprise.max() > _SURPRISE):
            shift = (10 * min(fit.miss.max(), _UPHEAVAL)) ** 2
            fit, self._samples = regress([*self.records, new], size, count), {}
            self._miss = min(float((fit.miss * (fit.surprise > 2)).max()), _UPHEAVAL)
            tilt = (_TILT * self._miss) ** 2
            self.records = self.records if self._miss < _UPHEAVAL else []
        else:
            self.records = list(refitted.values())
            self._samples = {
                refitted[old]: taken for old, taken in self._samples.items() if old in refitted
            }
        self.records.append(replace(new, shift=new.shift + shift, tilt=new.tilt + tilt))
        self._samples[self.records[-1]] = sample
        self._forget()
        return regress(self.records, size, count) if shift else fit, changed

    def _record(self, sample: Sample, noise: Array) -> Record:
        place, lag = np.r_[sample.position, _CONTEXT * sample.context], self._bench.lag
        if self._moves is None:
            self._moves = np.zeros((2, len(place)))
            return Record(place, self._moves.ravel(), sample.mismatch, noise, 0.0, 0.0)
        last = self.records[-1]
        self._moves = np.array([place - last.place, self._moves[0]])
        moves = (3 * np.array([[lag], [lag**2]]) * self._moves).ravel()
        return Record(place, moves, sample.mismatch, noise, last.shift, last.tilt)

    def _refitted(self, record: Record, now: Sample) -> Record:
        if record not in self._samples:
            return record
        return replace(record, mismatch=self._bench.comparison.mismatch(self._samples[record], now))

    def _forget(self) -> None:
        """Drop the oldest record that a later one repeats, so that a long rest does not erase the probes."""
        if len(self.records) > _MEMORY:
            places = np.array([record.place for record in self.records])
            repeated = np.triu(np.linalg.norm(places[:, None] - places, axis=2) < 0.1, 1).any(
                axis=1
            )
            del self.records[repeated.argmax()]


def least_squares(bench: Bench, sample: Sample) -> Steps[None]:
    memory = _Memory(bench)
    while True:
        fit, changed = memory.add(sample)
        regions = () if changed else _probe(bench, sample, memory.records, fit)
        sample = yield Request(sample, fit.slopes, _damping(bench, fit), fit.offsets, regions)


def _sizes(bench: Bench, sample: Sample) -> tuple[Array, Array]:
    """How large each value's slope may be, and the least error of a sample. A flat profit needs a finer one."""
    comparison, stiffness = bench.comparison, bench.stiffness(sample)
    size = sample.size + np.r_[stiffness, comparison.model.scale.take(comparison.variables) / 20]
    return size, _FLOOR * np.r_[min(size[0], 10 * stiffness), size[1:]]


def _damping(bench: Bench, fit: Regression) -> Array:
    """Of the curvature that the model lacks, only that is added which shortens the steps."""
    bends, directions = np.linalg.eigh(np.tensordot(bench.weights, fit.curvature, 1))
    curvature = np.zeros_like(fit.curvature)
    curvature[0] = directions * np.minimum(bends, 0) @ directions.T
    return curvature


def _probe(bench: Bench, now: Sample, records: list[Record], fit: Regression) -> tuple[Region, ...]:
    """Make the next step go far enough in a direction that is untried, or whose uncertain slope costs too much."""
    count, probe = len(now.position), bench.probe(now)
    steps = np.array([record.place[:count] - now.position for record in records]) / probe
    lengths, directions = np.linalg.eigh(steps.T @ steps)
    direction = directions[:, 0]
    if lengths[0] > 0.1:
        stiffness, covariance = (
            bench.stiffnesses(now),
            np.tensordot(bench.weights**2, fit.covariance, 1),
        )
        losses, directions = np.linalg.eig(np.linalg.solve(stiffness, covariance))
        direction = directions[:, losses.real.argmax()].real
        variance, curvature = direction @ covariance @ direction, direction @ stiffness @ direction
        reach = np.sum((direction * probe) ** 2)
        noise = bench.weights**2 @ (now.scatter**2 + _sizes(bench, now)[1] ** 2)
        learnt = variance**2 * reach / (variance * reach + 2 * noise)
        if (
            variance < (_PRECISION * curvature) ** 2
            or _HORIZON * learnt / curvature < curvature * reach
        ):
            return ()
    distance = float(np.linalg.norm(direction * probe))
    return tuple(
        Region.beyond(now.position, side * direction, distance, 3 * distance) for side in (1, -1)
    )
