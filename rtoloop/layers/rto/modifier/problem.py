"""The modified problem (Rodríguez Blanco's thesis, eqs. 2.10 and 5.55-5.60), which every form solves."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import casadi as ca
import numpy as np

from rtoloop.hierarchy.errors import SolveError
from rtoloop.hierarchy.messages import Sensitivities
from rtoloop.hierarchy.named import Array, Matrix, Vector, locate
from rtoloop.layers.rto.modifier.comparison import Comparison
from rtoloop.plants.analysis.optimum import Amendment, Optimum

Solve = Callable[[Array], Optimum]
_FAR = 1e3


@dataclass(frozen=True, eq=False)
class Modifiers:
    """Plant minus model to second order around the position `anchor`: epsilon, lambda, gamma, and their curvature."""

    anchor: Array
    offsets: Array
    slopes: Array
    curvature: Array

    def at(self, position: Array) -> tuple[Array, Array]:
        """The mismatch, and its slopes."""
        step = position - self.anchor
        bend = self.curvature @ step
        return self.offsets + (self.slopes + bend / 2) @ step, self.slopes + bend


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
        return Region(origin, np.zeros((len(origin), len(origin))), -direction, distance, detour)

    def holds(self, position: Array) -> bool:
        step = position - self.origin
        return bool(step @ self.quadratic @ step + self.linear @ step + self.constant <= 1e-9)


class ModifiedProblem:
    """The amendment to the economic problem, and the ways to solve it. `solve` takes the amendment's parameters."""

    def __init__(self, comparison: Comparison) -> None:
        model, count = comparison.model, len(comparison.coordinates)
        self._comparison = comparison
        self._signs = np.array([limit.sign for limit in model.limits.values()])
        self._rows = np.r_[
            0, locate(comparison.names, tuple(x.variable for x in model.limits.values()))
        ]
        rows, square = len(self._rows), count * count
        sizes = [count, rows * count, rows * square, count, count, count, square, count, 1, 1]
        parts = [ca.SX.sym("parameter", size) for size in sizes]
        anchor, slopes, curvature, low, high, origin, quadratic, linear, constant, waiver = parts

        position = model.symbols(comparison.coordinates) / comparison.scale
        step, away = position - anchor, position - origin
        terms = (
            slopes.reshape((count, rows)).T @ step
            + curvature.reshape((square, rows)).T @ ca.kron(step, step) / 2
        )
        region = ca.dot(quadratic, ca.kron(away, away)) + ca.dot(linear, away) + constant
        excess = ca.DM(self._signs) * terms[1:, :] - waiver * ca.DM(model.scale.take(model.limits))
        constraints = ca.vertcat(region, low - position, position - high)
        self.amendment = Amendment(ca.vertcat(*parts), terms[0], excess, constraints)

    def best(
        self, solve: Solve, modifiers: Modifiers, stride: float, regions: Sequence[Region]
    ) -> Optimum:
        """The optimum within `stride` of the anchor, and within any one of `regions`.

        The limits come first: for them the stride is widened, and the regions are given up.
        """
        low, high = modifiers.anchor - stride, modifiers.anchor + stride
        try:
            free = solve(self._parameters(modifiers, low, high))
        except SolveError:
            free = solve(self._parameters(modifiers, low := low - _FAR, high := high + _FAR))
        position = self._comparison.position(free)
        if any(region.holds(position) for region in regions):
            return free
        for detour in sorted({region.detour for region in regions} | {_FAR}):
            box, found = (
                (np.maximum(low, position - detour), np.minimum(high, position + detour)),
                [],
            )
            for region in regions:
                with suppress(SolveError):
                    found.append(solve(self._parameters(modifiers, *box, region)))
            if found:
                return max(found, key=lambda optimum: self._profit(optimum, modifiers))
        return free

    def at(self, solve: Solve, modifiers: Modifiers, position: Array) -> Optimum:
        """A given position as if it were the optimum, whatever the limits say."""
        return solve(self._parameters(modifiers, position - 1e-7, position + 1e-7, waiver=_FAR))

    def weights(self, optimum: Optimum) -> Array:
        """Combine the compared values into the Lagrangian: profit less the multipliers' worth of the limits."""
        weights = np.zeros(len(self._comparison.names))
        np.add.at(weights, self._rows, np.r_[1, -self._signs * optimum.multipliers.array])
        return weights

    def _profit(self, optimum: Optimum, modifiers: Modifiers) -> float:
        return optimum.profit + modifiers.at(self._comparison.position(optimum))[0][0]

    def _parameters(
        self,
        modifiers: Modifiers,
        low: Array,
        high: Array,
        region: Region | None = None,
        waiver: float = 0.0,
    ) -> Array:
        region = region or Region.beyond(low, 0 * low, -1.0)
        parts = [modifiers.anchor, modifiers.slopes[self._rows], modifiers.curvature[self._rows]]
        parts += [low, high, region.origin, region.quadratic, region.linear]
        return np.r_[*map(np.ravel, parts), region.constant, waiver]


def corrected(
    local: Sensitivities, optimum: Optimum, comparison: Comparison, slopes: Array
) -> Sensitivities:
    """The modified problem's sensitivities as the plant's: with the modifiers' `slopes` in the gains.

    The gradient is the one for which `optimum` is stationary, so that a controller does not undo a probe.
    """
    rows, count = locate(local.gain.rows, comparison.variables), len(local.decisions)

    def amended(matrix: Matrix) -> Array:
        array = matrix.array.copy()
        array[rows] += (
            slopes[1:] / comparison.scale @ matrix.take(comparison.coordinates, matrix.columns)
        )
        return array

    # Among setpoints, the plant's inputs are not the model's. Columns are to be the plant's.
    gain = amended(local.gain)
    change = np.linalg.pinv(gain[locate(local.gain.rows, local.gain.columns)])
    limits = local.constraint_gain.array @ change
    return replace(
        local,
        gain=Matrix(local.gain.rows, local.gain.columns, gain @ change),
        constraint_gain=Matrix(local.constraint_gain.rows, local.gain.columns, limits),
        gradient=Vector(local.decisions, -optimum.multipliers.array @ limits[:, :count]),
        hessian=Matrix(
            local.decisions,
            local.gain.columns,
            change[:count, :count].T @ local.hessian.array @ change,
        ),
        optimal_sensitivity=Matrix(
            local.gain.rows, local.disturbances, amended(local.optimal_sensitivity)
        ),
    )
