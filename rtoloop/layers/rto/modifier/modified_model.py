"""What the layer knows of the plant so far: its slope modifiers, and the last optimum's Lagrangian.

L = profit - multipliers' excess = weights' values + a constant
"""

import numpy as np

from rtoloop.hierarchy.messages import Sensitivities
from rtoloop.hierarchy.named import Array, Vector
from rtoloop.layers.rto.modifier.comparison import Comparison, Sample

_LEAST_CURVATURE = 1e-3
"""As a share of the profit's gross slope, so that no direction counts as wholly flat."""
_EXACT_PENALTY = 2.0
"""A price on violations must exceed the multipliers, or breaking a limit would pay."""


class ModifiedModel:
    """The layer updates it after each run, and the forms read it."""

    def __init__(self, comparison: Comparison) -> None:
        values, coordinates = len(comparison.names), len(comparison.coordinates)
        self.comparison = comparison
        self.slopes = np.zeros((values, coordinates))
        """Of the mismatch, after filtering."""
        self.multipliers = np.zeros(len(comparison.model.limits))
        self.weights = np.eye(values)[0]
        self._hessian = np.zeros((coordinates, coordinates))
        """Of -L by the position."""

    def move_to(self, multipliers: Array, weights: Array, local: Sensitivities) -> None:
        """Take the Lagrangian of a new optimum."""
        inputs, coordinates = self.comparison.inputs, self.comparison.coordinates
        u_by_c = np.linalg.pinv(local.gain.take(coordinates, inputs)) * self.comparison.scale
        self.multipliers = multipliers
        self.weights = weights
        self._hessian = u_by_c.T @ local.hessian.take(inputs, inputs) @ u_by_c

    def gain(self, sample: Sample) -> Array:
        """The plant's slopes by the position, as far as they are known."""
        return sample.gain + self.slopes

    def curvature(self, sample: Sample) -> Array:
        """H, such that a step s off the optimum costs about s' H s / 2.

        Leaving a binding limit costs to first order, which is added to every direction.
        """
        eigenvalues, directions = np.linalg.eigh(self._hessian)
        from_limits = np.linalg.norm(self.weights[1:] @ self.gain(sample)[1:])
        floor = _LEAST_CURVATURE * sample.gross_slope[0] + 1e-12
        return directions * np.maximum(abs(eigenvalues) + from_limits, floor) @ directions.T

    def least_curvature(self, sample: Sample) -> float:
        return float(np.linalg.eigvalsh(self.curvature(sample))[0])

    def as_lagrangian(self, derivatives: Array, weights: Array) -> Array:
        """The limits' derivatives moved into the profit's (eqs. 3.3-3.4)."""
        moved = derivatives.copy()
        moved[self.comparison.limit_rows] = 0
        moved[0] = np.tensordot(weights, derivatives, 1)
        return moved

    def plant_lagrangian(self, sample: Sample) -> float:
        """L, with the plant's profit and excess (eq. 2.26)."""
        return float(sample.plant[0] - self.multipliers @ self._excess(sample))

    def merit(self, sample: Sample) -> float:
        """The plant's profit, less a price for its violations that exceeds what they earn."""
        model = self.comparison.model
        least_price = self.least_curvature(sample) / model.scale.take(model.limits)
        prices = _EXACT_PENALTY * self.multipliers + least_price
        return float(sample.plant[0] - prices @ np.maximum(self._excess(sample), 0))

    def _excess(self, sample: Sample) -> Array:
        """By how much the plant exceeds each limit."""
        values = sample.point.values.updated(Vector(self.comparison.names, sample.plant))
        limits = self.comparison.model.limits
        return np.array([x.sign * (values[x.variable] - values[x.name]) for x in limits.values()])
