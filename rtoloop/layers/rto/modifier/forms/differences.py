"""Gradients from differences between steady states: the basic, directional and dual forms."""

from collections.abc import Sequence

import numpy as np

from rtoloop.hierarchy.named import Array
from rtoloop.layers.rto.modifier.comparison import Sample
from rtoloop.layers.rto.modifier.forms.base import Form
from rtoloop.layers.rto.modifier.forms.request import Request, Steps
from rtoloop.layers.rto.modifier.problem import Region

UNPROBED = 1e-6
"""A direction counts as not probed if its steps are shorter than this share of the longest."""


def secant(base: Sample, others: Sequence[Sample]) -> Array:
    """The mismatch's slopes, (changes - gain S) pinv(S), from the steps S to `others` (eq. 2.21).

    They are zero across the steps (eq. 2.28).
    """
    S = np.array([other.position - base.position for other in others]).T
    changes = np.array([other.plant - base.plant for other in others]).T
    return (changes - base.gain @ S) @ np.linalg.pinv(S, UNPROBED)


def well_conditioned(previous: Sequence[Sample], least: float) -> tuple[Region, ...]:
    """Where the steps to the `previous` positions have 1/cond of at least `least` (eq. 2.22).

    For two points a distance b apart, with s the step from their middle and `normal` across them:

        2 |s|^2 / b + b / 2 <= (least + 1 / least) |normal' s|

    That is a ball on either side of them. With more coordinates it holds roughly.
    """
    positions = np.array([sample.position for sample in previous])
    count = positions.shape[1]
    middle = positions.mean(axis=0)
    b = np.sqrt(2) * np.linalg.norm(positions - middle)
    if b < 1e-9:
        return ()
    normal = np.linalg.svd(positions - middle).Vh[-1]
    linear = (least + 1 / least) * normal
    quadratic = count / b * np.eye(count)
    return Region(middle, quadratic, linear, b / 2), Region(middle, quadratic, -linear, b / 2)


class Basic(Form):
    """Forward differences around each iterate (algorithm 2.2)."""

    def steps(self, sample: Sample) -> Steps[None]:
        while True:
            base = sample
            probes = yield from self.probing.probe(base, self.directions(base))
            slopes = secant(base, probes)
            sample = yield Request(base, slopes)
            if self.probing.converged(sample, base):
                sample = yield from self.probing.rest(sample, slopes)

    def directions(self, base: Sample) -> Array:
        """A row for each probe."""
        return np.eye(len(base.position))


class Directional(Basic):
    """Differences only where the uncertain parameters p tilt the Lagrangian most (algorithm 2.6).

    The directions are the leading left singular vectors of d2L / dc dp.
    """

    needs_uncertain = True

    def directions(self, base: Sample) -> Array:
        cross = self.comparison.cross_derivatives(base, self.settings.uncertain)
        of_lagrangian = np.tensordot(self.modified.weights, cross, 1)
        return np.linalg.svd(of_lagrangian).U.T[: self.settings.directions]


class Dual(Form):
    """Differences between past iterates, placed to stay well conditioned (algorithm 2.3)."""

    def steps(self, sample: Sample) -> Steps[None]:
        count = len(sample.position)
        while True:
            earlier = yield from self.probing.probe(sample)
            converged = False
            while not converged:
                slopes = secant(sample, earlier)
                earlier = [*earlier, sample][-count:]
                regions = well_conditioned(earlier, self.settings.conditioning)
                sample = yield Request(sample, slopes, regions=regions)
                converged = self.probing.converged(sample, earlier[-1])
            sample = yield from self.probing.rest(sample, slopes)
