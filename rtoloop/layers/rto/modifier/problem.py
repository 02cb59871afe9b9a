"""The modified problem, which every form solves (eqs. 2.10 and 5.55-5.60).

With c the position and s = c - anchor, the plant's values are taken to differ from the model's by

    mismatch(c) = offsets + slopes s + s' curvature s / 2.

The thesis's lambda is the profit's row of `slopes`. Its epsilon and gamma are the limited
variables' rows of `offsets` and `slopes`. The problem is

    maximise    profit + mismatch[profit]
    subject to  the model's steady-state equations
                excess + sign mismatch[limited variable] <= 0
                low <= c <= high, and c within a region.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass

import casadi as ca
import numpy as np

from rtoloop.hierarchy.errors import SolveError
from rtoloop.hierarchy.named import Array
from rtoloop.layers.rto.modifier.comparison import Comparison
from rtoloop.plants.analysis.optimum import Amendment, Optimum

Solve = Callable[[Array], Optimum]
"""Takes the amendment's parameters. It applies the offsets itself, as biases on the limits."""

_FAR = 1e3
"""In scales. A bound at this distance does not bind."""
_PINNED = 1e-7
"""In scales: the half width of a box that fixes the position, and still has an interior."""


@dataclass(frozen=True, eq=False)
class Modifiers:
    """Plant minus model, to second order around the position `anchor`. Rows are the values."""

    anchor: Array
    offsets: Array
    slopes: Array
    curvature: Array

    def mismatch(self, position: Array) -> Array:
        s = position - self.anchor
        return self.offsets + (self.slopes + self.curvature @ s / 2) @ s

    def slopes_at(self, position: Array) -> Array:
        return self.slopes + self.curvature @ (position - self.anchor)


@dataclass(frozen=True, eq=False)
class Region:
    """The positions whose step s from `origin` has s' quadratic s + linear' s + constant <= 0."""

    origin: Array
    quadratic: Array
    linear: Array
    constant: float
    detour: float = _FAR
    """If it can, the optimum within the region stays this near to the one without."""

    @staticmethod
    def beyond(origin: Array, direction: Array, distance: float, detour: float = _FAR) -> "Region":
        """The half-space direction' s >= distance."""
        return Region(origin, np.zeros((len(origin), len(origin))), -direction, distance, detour)

    @staticmethod
    def everywhere(origin: Array) -> "Region":
        return Region.beyond(origin, np.zeros(len(origin)), -1.0)

    def holds(self, position: Array) -> bool:
        s = position - self.origin
        return bool(s @ self.quadratic @ s + self.linear @ s + self.constant <= 1e-9)


class ModifiedProblem:
    """The amendment to the economic problem, and the ways to solve it."""

    def __init__(self, comparison: Comparison) -> None:
        self._comparison = comparison
        self._signs = np.array([limit.sign for limit in comparison.model.limits.values()])
        self._rows = np.r_[0, comparison.limit_rows]
        """The values that enter the problem: the profit, and each limit's variable."""
        self.amendment = self._amendment()

    def best(
        self,
        solve: Solve,
        last_resort: Solve,
        modifiers: Modifiers,
        max_step: float,
        regions: Sequence[Region],
    ) -> Optimum:
        """The optimum within `max_step` of the anchor, and within any one of `regions`.

        The limits come first: for them the regions are given up, and `last_resort` is asked for
        a step of any length.
        """
        low, high = modifiers.anchor - max_step, modifiers.anchor + max_step
        try:
            free = solve(self._parameters(modifiers, low, high))
        except SolveError:
            low, high = low - _FAR, high + _FAR
            free = last_resort(self._parameters(modifiers, low, high))
        position = self._comparison.position(free)
        if any(region.holds(position) for region in regions):
            return free

        for detour in sorted({region.detour for region in regions} | {_FAR}):
            near_low = np.maximum(low, position - detour)
            near_high = np.minimum(high, position + detour)
            found = []
            for region in regions:
                with suppress(SolveError):
                    found.append(solve(self._parameters(modifiers, near_low, near_high, region)))
            if found:
                return max(found, key=lambda optimum: self._profit(optimum, modifiers))
        return free

    def at(self, solve: Solve, modifiers: Modifiers, position: Array) -> Optimum:
        """A given position as if it were the optimum, whatever the limits say."""
        low, high = position - _PINNED, position + _PINNED
        return solve(self._parameters(modifiers, low, high, waiver=_FAR))

    def weights(self, optimum: Optimum) -> Array:
        """Of each value in the Lagrangian L = profit - multipliers' excess."""
        weights = np.zeros(len(self._comparison.names))
        np.add.at(weights, self._rows, np.r_[1, -self._signs * optimum.multipliers.array])
        return weights

    def _profit(self, optimum: Optimum, modifiers: Modifiers) -> float:
        return optimum.profit + modifiers.mismatch(self._comparison.position(optimum))[0]

    def _amendment(self) -> Amendment:
        comparison, model = self._comparison, self._comparison.model
        n, rows = len(comparison.coordinates), len(self._rows)
        anchor = ca.SX.sym("anchor", n)
        slopes = ca.SX.sym("slopes", n, rows)  # Transposed, for CasADi stores by columns.
        curvature = ca.SX.sym("curvature", n * n, rows)
        low = ca.SX.sym("low", n)
        high = ca.SX.sym("high", n)
        origin = ca.SX.sym("origin", n)
        quadratic = ca.SX.sym("quadratic", n * n)
        linear = ca.SX.sym("linear", n)
        constant = ca.SX.sym("constant")
        waiver = ca.SX.sym("waiver")  # By how many scales every limit is moved out.
        parameters = ca.veccat(
            anchor, slopes, curvature, low, high, origin, quadratic, linear, constant, waiver
        )

        c = model.symbols(comparison.coordinates) / comparison.scale
        s = c - anchor
        mismatch = slopes.T @ s + curvature.T @ ca.kron(s, s) / 2
        waived = waiver * ca.DM(model.scale.take(model.limits))
        away = c - origin
        region = ca.dot(quadratic, ca.kron(away, away)) + ca.dot(linear, away) + constant
        return Amendment(
            parameters,
            profit=mismatch[0],
            excess=ca.DM(self._signs) * mismatch[1:, :] - waived,
            constraints=ca.vertcat(region, low - c, c - high),
        )

    def _parameters(
        self,
        modifiers: Modifiers,
        low: Array,
        high: Array,
        region: Region | None = None,
        waiver: float = 0.0,
    ) -> Array:
        """In the order of `_amendment`."""
        region = region or Region.everywhere(low)
        return np.r_[
            modifiers.anchor,
            modifiers.slopes[self._rows].ravel(),
            modifiers.curvature[self._rows].ravel(),
            low,
            high,
            region.origin,
            region.quadratic.ravel(),
            region.linear,
            region.constant,
            waiver,
        ]
