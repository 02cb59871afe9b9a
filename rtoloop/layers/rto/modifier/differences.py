"""Gradients from differences between steady states: the basic, directional and dual forms."""

from collections.abc import Callable, Sequence

import numpy as np

from rtoloop.hierarchy.named import Array
from rtoloop.layers.rto.modifier.bench import Bench, Request, Steps, arrived, rest
from rtoloop.layers.rto.modifier.comparison import Sample
from rtoloop.layers.rto.modifier.problem import Region


def probed(bench: Bench, base: Sample, directions: Array | None = None) -> Steps[list[Sample]]:
    """Step from `base` along each row of `directions`: forwards, unless an input would leave its bounds."""
    samples = []
    for direction in np.eye(len(base.position)) if directions is None else directions:
        samples.append(
            (yield Request(base, position=bench.inside(base, direction * bench.probe(base))))
        )
    return samples


def secant(base: Sample, others: Sequence[Sample]) -> Array:
    """The mismatch's slopes from the plant's differences (eq. 2.21); zero across them (eq. 2.28)."""
    steps = np.array([other.position - base.position for other in others]).T
    changes = np.array([other.plant - base.plant for other in others]).T
    return (changes - base.gain @ steps) @ np.linalg.pinv(steps, 1e-6)


def basic(
    bench: Bench, sample: Sample, directions: Callable[[Sample], Array | None] = lambda _: None
) -> Steps[None]:
    """Forward differences around each iterate (algorithm 2.2)."""
    while True:
        base = sample
        slopes = secant(base, (yield from probed(bench, base, directions(base))))
        sample = yield Request(base, slopes)
        if arrived(bench, sample, base):
            sample = yield from rest(bench, sample, slopes)


def directional(bench: Bench, sample: Sample) -> Steps[None]:
    """Differences only in the directions in which the uncertain parameters tilt the Lagrangian most (2.6)."""

    def privileged(base: Sample) -> Array:
        tilt = np.tensordot(bench.weights, bench.parametric(base)[1], 1)
        return np.linalg.svd(tilt)[0].T[: bench.directions]

    return basic(bench, sample, privileged)


def well_conditioned(previous: Sequence[Sample], least: float) -> tuple[Region, ...]:
    """Where the differences to the `previous` positions have 1/cond of at least `least` (eq. 2.22).

    It is a ball on either side of the plane through them: exactly with two coordinates, roughly with more.
    """
    positions = np.array([sample.position for sample in previous])
    count, middle = positions.shape[1], positions.mean(axis=0)
    if (spread := np.sqrt(2) * np.linalg.norm(positions - middle)) < 1e-9:
        return ()
    normal = (least + 1 / least) * np.linalg.svd(positions - middle)[2][-1]
    return tuple(
        Region(middle, count / spread * np.eye(count), side * normal, spread / 2)
        for side in (1, -1)
    )


def dual(bench: Bench, sample: Sample) -> Steps[None]:
    """Differences between past iterates, each placed so that they stay well conditioned (algorithm 2.3)."""
    count = len(sample.position)
    while True:
        recent = [*(yield from probed(bench, sample)), sample]
        while True:
            slopes = secant(sample, recent[-count - 1 : -1])
            sample = yield Request(
                sample, slopes, regions=well_conditioned(recent[-count:], bench.conditioning)
            )
            recent = [*recent[-count:], sample]
            if arrived(bench, sample, recent[-2]):
                break
        sample = yield from rest(bench, sample, slopes)
