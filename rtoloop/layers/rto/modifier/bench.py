"""What the forms share. A form is a generator: it yields a request, and is sent the sample that follows."""

from collections.abc import Callable, Generator
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from rtoloop.hierarchy.named import Array, Names, Vector, locate
from rtoloop.layers.rto.modifier.comparison import Comparison, Sample
from rtoloop.layers.rto.modifier.problem import Region
from rtoloop.plants.analysis.steady import settle

T = TypeVar("T")
_QUIET_PROBE = 0.04, 0.2
"""In scales. Without noise, a probe is as long within this range as a hundredth of the profit pays for."""
_LONGEST_PROBE = 1.0


@dataclass(frozen=True, eq=False)
class Request:
    """Solve the modified problem around `anchor`, and go there."""

    anchor: Sample
    slopes: Array | None = None
    """Of the mismatch, before filtering. None keeps the present ones."""
    curvature: Array | None = None
    offsets: Array | None = None
    """By default, the anchor's mismatch."""
    regions: tuple[Region, ...] = ()
    """The new position is to lie in one of these."""
    position: Array | None = None
    """Go here instead, to probe."""


Steps = Generator[Request | None, Sample, T]
"""None leaves the setpoints as they are."""


@dataclass
class Bench:
    """What a form works with: the layer's options, and the state of its modified problem."""

    comparison: Comparison
    preview: Callable[[Request], Array]
    """The position that a request would lead to."""
    fixed_probe: Array
    """In scales, NaN where it follows from the noise."""
    fixed_tolerance: float | None
    conditioning: float
    forgetting: float
    directions: int
    uncertain: Names
    lagrangian: bool
    lag: float
    """The share of a move's response that is still to come when it is sampled."""
    slopes: Array
    multipliers: Array
    weights: Array
    """Of the compared values in the Lagrangian, at the last optimum."""
    hessian: Array
    """Of minus the Lagrangian by the position, at the last optimum."""

    def stiffnesses(self, sample: Sample) -> Array:
        """H, such that a step s off the optimum costs about s'Hs/2. Binding limits add to the curvature."""
        bends, directions = np.linalg.eigh(self.hessian)
        pull = np.linalg.norm(self.weights[1:] @ (sample.gain + self.slopes)[1:])
        return (
            directions * np.maximum(abs(bends) + pull, 1e-3 * sample.size[0] + 1e-12) @ directions.T
        )

    def stiffness(self, sample: Sample) -> float:
        """In the flattest direction."""
        return float(np.linalg.eigvalsh(self.stiffnesses(sample))[0])

    def _blur(self, sample: Sample) -> float:
        """The step at which noise and curvature spoil a forward difference equally."""
        return float(
            np.sqrt(
                np.sqrt(8) * np.linalg.norm(self.weights * sample.scatter) / self.stiffness(sample)
            )
        )

    def probe(self, sample: Sample) -> Array:
        quiet = np.clip(abs(sample.plant[0]) / 100 / self.stiffness(sample), *_QUIET_PROBE)
        chosen = np.clip(self._blur(sample), quiet, _LONGEST_PROBE)
        return np.where(np.isnan(self.fixed_probe), chosen, self.fixed_probe)

    def tolerance(self, sample: Sample) -> float:
        return (
            np.clip(self._blur(sample) / 5, 0.01, 0.2)
            if self.fixed_tolerance is None
            else self.fixed_tolerance
        )

    def collapsed(self, slopes: Array, weights: Array) -> Array:
        """The slopes of the limits moved into that of the profit (eqs. 3.3-3.4)."""
        model, collapsed = self.comparison.model, slopes.copy()
        collapsed[
            locate(self.comparison.names, tuple(limit.variable for limit in model.limits.values()))
        ] = 0
        collapsed[0] = np.tensordot(weights, slopes, 1)
        return collapsed

    def excess(self, sample: Sample) -> Array:
        """By how much the plant exceeds each limit."""
        limits, plant = self.comparison.model.limits, Vector(self.comparison.names, sample.plant)
        plant_or_model = sample.point.values.updated(plant)
        return np.array(
            [
                x.sign * (plant_or_model[x.variable] - sample.point[name])
                for name, x in limits.items()
            ]
        )

    def lagrangian_at(self, sample: Sample) -> float:
        return float(sample.plant[0] - self.multipliers @ self.excess(sample))

    def merit(self, sample: Sample) -> float:
        """The plant's profit, less a price for its violations that exceeds what they earn."""
        model = self.comparison.model
        prices = 2 * self.multipliers + self.stiffness(sample) / model.scale.take(model.limits)
        return float(sample.plant[0] - prices @ np.maximum(self.excess(sample), 0))

    def inside(self, sample: Sample, step: Array) -> Array:
        """The position one `step` on, or one back if that keeps the inputs' bounds better."""
        inputs = self.comparison.inputs
        rows, (low, high) = (
            locate(self.comparison.names, inputs),
            sample.point.model.bounds(inputs, sample.point.values),
        )
        reached = [
            sample.plant[rows] + sign * (sample.gain + self.slopes)[rows] @ step for sign in (1, -1)
        ]
        on, back = (np.maximum(np.maximum(low - u, u - high), 0).sum() for u in reached)
        return sample.position + (-step if back < on else step)

    def parametric(self, sample: Sample) -> tuple[Array, Array]:
        """How the model's values, and their slopes by the position, change with each uncertain parameter."""
        comparison, point, step = self.comparison, sample.point, 1e-4
        cross = []
        for name in self.uncertain:
            theta = point.theta + step * point.model.scale[name] * (
                np.array(point.model.conditions) == name
            )
            changed = comparison.steady_at(
                sample.position, settle(replace(point, theta=theta), point)
            )
            cross.append((comparison.gains(changed)[0] - sample.gain) / step)
        return comparison.gains(point, self.uncertain)[1], np.stack(cross, axis=-1)


def rest(bench: Bench, sample: Sample, slopes: Array | None) -> Steps[Sample]:
    """Stop probing until the optimum moves off or the mismatch changes. Returns the sample that shows it."""
    first = sample
    while True:
        sample = yield Request(sample, slopes)
        step = sample.position - first.position
        change = (
            sample.mismatch - first.mismatch - (bench.slopes if slopes is None else slopes) @ step
        )
        allowed = (
            4 * np.hypot(first.noise, sample.noise) + (0.01 + np.linalg.norm(step) / 3) * first.size
        )
        if abs(step).max() > 5 * bench.tolerance(sample) or (abs(change) > allowed + 1e-9).any():
            return sample


def arrived(bench: Bench, sample: Sample, before: Sample) -> bool:
    return bool(abs(sample.position - before.position).max() < bench.tolerance(sample))


def constant(bench: Bench, sample: Sample) -> Steps[None]:
    """No gradients at all: only the offsets are adapted."""
    while True:
        sample = yield Request(sample)
