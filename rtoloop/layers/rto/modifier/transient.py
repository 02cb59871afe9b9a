"""Forms of the thesis's chapter 4, which do not wait for a steady state."""

import numpy as np

from rtoloop.hierarchy.named import locate, shared
from rtoloop.layers.rto.modifier.bench import Bench, Request, Steps, arrived
from rtoloop.layers.rto.modifier.comparison import Sample
from rtoloop.layers.rto.modifier.differences import dual, well_conditioned
from rtoloop.layers.rto.modifier.quadratic import monomials


def neighbouring_extremals(bench: Bench, sample: Sample) -> Steps[None]:
    """Puts the readings' mismatch down to the uncertain parameters, and those into the slopes (eqs. 4.9-4.19)."""
    comparison = bench.comparison
    sensors = shared(sample.sensors, comparison.variables)
    rows, noise = locate(comparison.names, sensors), comparison.model.noise.take(sensors)
    by_parameter, cross = bench.parametric(sample)
    gain = cross @ np.linalg.pinv(by_parameter[rows] / noise[:, None], 1e-2) / noise
    while True:
        sample = yield Request(sample, gain @ sample.mismatch[rows])


def hybrid(bench: Bench, sample: Sample) -> Steps[None]:
    """Neighbouring extremals until the plant settles, then the dual form, one settling time a step (section 4.3)."""
    settling = bench.comparison.model.settling_time
    steps, since = neighbouring_extremals(bench, sample), sample
    request = next(steps)
    while (sample := (yield request)).time < since.time + settling or not arrived(
        bench, sample, since
    ):
        since = since if arrived(bench, sample, since) else sample
        request = steps.send(sample)
    steps = dual(bench, sample)
    request = next(steps)
    while True:
        due, sample = sample.time + 2 * settling, (yield request)
        while sample.time < due:
            sample = yield None
        request = steps.send(sample)


def printed_least_squares(bench: Bench, sample: Sample) -> Steps[None]:
    """Algorithm 4.1: each change is regressed on the last move, as if the gradient were the same everywhere."""
    count, forgetting = len(sample.position), bench.forgetting
    size = len(monomials(sample.position))
    estimates, covariance = np.zeros((size, len(sample.plant))), forgetting * np.eye(size)
    recent = [sample, (yield Request(sample, position=bench.inside(sample, bench.probe(sample))))]
    while True:
        before, sample = recent[-2:]
        x = monomials(sample.position - before.position)
        gain = covariance @ x / (forgetting + x @ covariance @ x)
        estimates += np.outer(gain, sample.plant - before.plant - x @ estimates)
        covariance = (covariance - np.outer(gain, x @ covariance)) / forgetting
        covariance *= min(1.0, 1e8 / np.trace(covariance))  # Without moves it would overflow.
        slopes = estimates[:count].T - sample.gain
        slopes[locate(bench.comparison.names, bench.comparison.coordinates)] = 0
        regions = well_conditioned(recent[-count:], bench.conditioning)
        recent = [*recent[-count:], (yield Request(sample, slopes, regions=regions))]
