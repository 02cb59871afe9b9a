"""The unknowns of the nonlinear program, and its numbers at one sample.

`transcription` states the program in these symbols.
"""

from dataclasses import dataclass, replace

import numpy as np

from rtoloop.hierarchy.named import Array
from rtoloop.layers.predictive.qp import SLACK_CURVATURE


@dataclass(frozen=True)
class Plan:
    z: Array
    """The model's unknowns, by point."""
    v: Array
    """The scaled inputs, by block."""
    multipliers: Array
    """Of the soft limits, by point."""


@dataclass(frozen=True)
class ProblemData:
    z0: Array
    v0: Array
    """The scaled inputs before the first move."""
    constants: Array
    """The same at every point: all inputs, theta, the discarded part of w, and the drift."""
    coefficients: Array
    """Of the stage cost, by point."""
    g_max: Array
    """The soft limits."""
    prices: Array
    """Of their violation, by point."""
    v_min: Array
    v_max: Array
    max_move: Array
    """These three are by block."""
    rounding: float = 0.0
    """In scales: the width over which kinks are rounded, in a transcription that rounds them."""

    def moves(self, plan: Plan) -> Array:
        """v[j] - v[j-1], by block."""
        return np.diff(plan.v, axis=0, prepend=self.v0[None])

    def penalty(self, excess: Array) -> float:
        """What the soft limits charge for g - g_max = `excess`."""
        slack = np.maximum(excess, 0)
        return float((self.prices * (slack + SLACK_CURVATURE / 2 * slack**2)).sum())

    def within_bounds(self, plan: Plan) -> Plan:
        """With the inputs and their moves brought within the hard bounds, exactly."""
        v = plan.v.copy()
        before = self.v0
        for block, max_move in enumerate(self.max_move):
            low = np.maximum(self.v_min[block], before - max_move)
            high = np.minimum(self.v_max[block], before + max_move)
            v[block] = np.minimum(np.maximum(v[block], low), high)
            before = v[block]
        return replace(plan, v=v)
