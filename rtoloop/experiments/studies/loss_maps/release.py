"""The steady state of `sensitivity-mpc`: where its target QP asks for no step.

With y the measurements and decisions u, the MPC takes the cost's gradient as Ju + M (y - y_opt).
It rests where that is balanced by the RTO's own gains Gu of the limits that bind:

    Ju + M (y - y_opt) + Gu' multipliers = 0,    g = 0 on those limits,    multipliers >= 0

A semismooth Newton method solves this on the nonlinear plant. Balances always bind.
"""

from dataclasses import dataclass, replace

import numpy as np

from rtoloop.experiments.studies.loss_maps.continuation import Structure
from rtoloop.hierarchy.errors import SolveError
from rtoloop.hierarchy.named import Array, Vector, locate
from rtoloop.layers.control.mpc.sensitivity import SensitivityMPC, gradient_estimator
from rtoloop.plants.analysis.optimum import Optimum
from rtoloop.plants.analysis.sensitivity import reduced_gains, sensitivities
from rtoloop.plants.analysis.steady import settle
from rtoloop.plants.modelling.model import Point

_ITERATIONS = 100
_LONGEST_STEP = 1.0
_CONVERGED = 1e-7
_BROKEN = 1e-8
_CONTRADICTION = 1e-6
"""These four are in scales."""
_NEGATIVE = -1e-10
"""A scaled multiplier below this releases its limit."""
_LEAST_CURVATURE = 1e-8
"""Scaled. It gives a linear program a step along an edge, and moves no solution."""
_CHANGES_PER_LIMIT = 4
"""An active set that has changed more often than this is cycling."""


@dataclass(frozen=True, eq=False)
class Resting(Point):
    binding: frozenset[str]


class Release(Structure[Resting]):
    def __init__(self, nominal: Optimum) -> None:
        model = nominal.model
        self._model = model
        self._local = sensitivities(nominal)
        self._decisions = self._local.decisions
        self._scale = model.scale.take(self._decisions)
        self._cost_scale = nominal.problem.cost_scale
        gains = self._local.constraint_gain
        Gu = gains.take(gains.rows, self._decisions) * self._scale
        steepest = abs(Gu[len(model.limits) :]).max(axis=1)
        self._g_scale = np.r_[model.scale.take(model.limits), np.where(steepest > 0, steepest, 1)]
        """A limit counts in scales, and a balance by its steepest slope."""
        self._Gu = Gu / self._g_scale[:, None]
        measured = SensitivityMPC().tuned(model.plant.tuning).measurements or model.measurements
        self._y, self._M = gradient_estimator(model, self._local, tuple(measured))
        self._nominal = _resting(nominal, set(nominal.active))

    @property
    def nominal(self) -> Resting:
        return self._nominal

    def solve_near(self, theta: Array, near: Resting) -> Resting:
        model = self._model
        binding = set(near.binding)
        point = settle(Point(model, near.w, near.u, theta), near)
        for _ in range(_ITERATIONS):
            step = self._newton_step(point, binding)
            size = abs(step).max()
            step *= self._scale / max(size / _LONGEST_STEP, 1)
            decisions = Vector(self._decisions, point.values.take(self._decisions) + step)
            if size <= _LONGEST_STEP:
                decisions = decisions.updated(_saturated(point, binding))
            goal = model.point(point.values.updated(decisions))
            point = settle(goal, replace(point, w=goal.w))
            if size < _CONVERGED:
                break
        worst = (point.excess / model.scale.take(model.limits)).max(initial=0)
        if size >= _CONVERGED or worst > _CONTRADICTION:
            raise SolveError("the target comes to rest nowhere within the limits")
        return _resting(point, binding)

    def steers_between(self, before: Resting, after: Resting) -> bool:
        """If the profit is linear, releasing a limit sends the target to another vertex."""
        return bool(before.binding - after.binding)

    def _newton_step(self, point: Point, binding: set[str]) -> Array:
        """In scales. `binding` is updated, one limit at a time, until the step suits it."""
        gradient, curvature, g, G = self._linearised(point)
        limits = tuple(self._model.limits)
        balances = np.arange(len(limits), len(g))
        for _ in range(_CHANGES_PER_LIMIT * len(limits) + 1):
            active = tuple(sorted(binding))
            rows = np.r_[locate(limits, active), balances]
            zeros = np.zeros((len(rows), len(rows)))
            kkt = np.block([[curvature, self._Gu[rows].T], [G[rows], zeros]])
            solution = np.linalg.lstsq(kkt, -np.r_[gradient, g[rows]])[0]
            step, multipliers, _ = np.split(solution, np.cumsum([len(gradient), len(active)]))

            reached = g + G @ step
            missed = reached[rows[: len(active)]]
            broken = reached > _BROKEN
            broken[rows] = False
            if missed.min(initial=0) < -_CONTRADICTION:  # More limits than can bind at once.
                binding.remove(active[missed.argmin()])
            elif multipliers.min(initial=0) < _NEGATIVE:
                binding.remove(active[multipliers.argmin()])
            elif broken.any():
                binding.add(limits[_first_met(g, G @ step, broken)])
            else:
                return step
        raise SolveError("the active set cycles")

    def _linearised(self, point: Point) -> tuple[Array, Array, Array, Array]:
        """The estimated gradient and its slope by u, then g and its slope by u. All are scaled."""
        local = self._local
        gain, g_gain, g = reduced_gains(point, self._decisions)
        y_by_u = gain.take(self._y, self._decisions) * self._scale
        G = g_gain.array * self._scale / self._g_scale[:, None]
        if not np.isfinite(y_by_u.sum() + G.sum()):
            raise SolveError("the plant has no finite gains here")

        deviation = point.values.take(self._y) - local.optimum.take(self._y)
        weights = self._scale / self._cost_scale
        gradient = weights * (local.gradient.array + self._M @ deviation)
        curvature = weights[:, None] * (self._M @ y_by_u) + _LEAST_CURVATURE * np.eye(len(weights))
        return gradient, curvature, g.array / self._g_scale, G


def _saturated(point: Point, binding: set[str]) -> dict[str, float]:
    """The inputs that limits hold, at exactly those limits: a flow of 1e-18 is no shutdown."""
    model = point.model
    held = {model.limits[name].variable: point[name] for name in sorted(binding)}
    return {name: value for name, value in held.items() if name in model.inputs}


def _first_met(g: Array, change: Array, broken: Array) -> int:
    """Of the limits that a step ends beyond, the one that is passed first."""
    candidates = np.flatnonzero(broken)
    shares = -g[candidates] / np.maximum(change[candidates], _BROKEN)
    return int(candidates[shares.argmin()])


def _resting(point: Point, binding: set[str]) -> Resting:
    return Resting(point.model, point.w, point.u, point.theta, frozenset(binding))
