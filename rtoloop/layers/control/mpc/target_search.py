"""Newton's method for the steady target, on the model's own equations."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from rtoloop.hierarchy.errors import SolveError
from rtoloop.hierarchy.named import Array, Names
from rtoloop.layers.control.mpc.target_program import Step, TargetProgram
from rtoloop.layers.control.mpc.unit import PlantState, Unit
from rtoloop.layers.predictive.gains import SteadyGains
from rtoloop.plants.modelling.model import Point

_ITERATIONS = 8
"""In one sample. What is left is done in the next, so the time of a sample stays bounded."""
_PATIENCE = 10
"""A search that has been on the way to a steady state for so many samples has failed."""
_STRAIGHT = 0.7
"""The cosine between two steps that go the same way."""
_OLD = 50
"""Gains that have served so many iterations are renewed even after a short way."""
_DAMPINGS = 0.5 ** np.arange(8)

# These are in scales.
_STALE = 0.3
"""When an input or a condition has moved this far, differentiate again."""
_SOLVED = 0.02
"""A smaller error in the steady state is left to the next sample."""
_NEGLIGIBLE = 1e-6
_WIDEST, _NARROWEST = 4.0, 0.01
"""The trust region of one step."""
_CRAMPED = 0.1
"""A trust region that has shrunk to this shows steps that go back and forth."""


@dataclass(frozen=True)
class Target:
    """A steady state."""

    values: Array
    """Of every variable, as the sensors would show it."""
    states: Array
    """The unit's, without biases."""
    missed: Names
    """The limits that it cannot meet."""
    is_steady: bool = True
    """False for a point on the way to one."""


class TargetSearch:
    """Follows the best solution of  f(x, u, theta) + e = 0  as the estimates of theta and e move.

    Each iteration linearises at the target so far, and takes the step of `TargetProgram`. The
    plant's own transient takes no part, so an error in the gains slows the search but is not fed
    back through the plant. One iteration a sample is the rule.

    A step is halved until the error that it leaves is at most half its size (Deuflhard's natural
    monotonicity test). The trust region then shrinks to that step. It also shrinks when steps go
    back and forth, as they do at a kink or where a gain changes sign. If that happens while
    limits conflict, the steps are cautious until the conflict ends.
    """

    def __init__(self, unit: Unit, program: Callable[[SteadyGains], TargetProgram]) -> None:
        self._unit, self._program = unit, program
        self.gains = unit.nominal
        """Near the target."""
        self.is_singular = False
        """Whether the target has no gains of its own, so that the last ones had to serve."""
        self.is_solved = False
        """Whether the last search came to its end, so that its target may be kept."""
        self.point = unit.nominal.point
        self._radius = _WIDEST
        self._last_step = np.zeros(len(unit.decisions))
        self._stale = True
        self._is_cautious = False
        self._age = 0
        self._unsteady_samples = 0
        self._least_change = _least_change(unit, self.gains)

    def restart(self, point: Point) -> None:
        self.point, self._radius, self._stale = point, _WIDEST, True
        self._is_cautious = False

    def solve(self, plant: PlantState, now: int) -> Target:
        """Raises `SolveError` if the steps do not lead to a steady state."""
        unit = self._unit
        self.point = unit.placed(self.point, plant.point)
        rates = unit.rates(self.point) + plant.e
        target, is_steady = None, False
        self.is_solved = False
        for iteration in range(_ITERATIONS):
            fresh = self._differentiate()
            values = self.point.values.array + plant.b
            step = self._program(self.gains).solve(
                values, rates, values, self._radius, plant, now, self._is_cautious
            )
            taken = self._damped(step, rates, plant.e, _DAMPINGS if fresh else _DAMPINGS[:1])
            if taken is None:
                self._stale = True
                if fresh:
                    break
                continue

            values = values + taken.damping * (step.values - values)
            length = abs(step.decisions).max()
            turns_back = step.decisions @ self._last_step < 0
            is_short = length < min(_STALE, 0.99 * self._radius) or (
                turns_back and length < _SOLVED
            )
            is_steady = taken.damping == 1 and taken.error < _STALE
            solved = is_steady and is_short and taken.error < _SOLVED
            self._resize(taken.damping * step.decisions, taken.damping < 1, iteration)
            self.point, rates, self._stale = taken.point, taken.rates, taken.damping < 1
            target = Target(
                values, self.point.w[unit.state_rows], step.missed if solved else (), is_steady
            )
            if not step.missed:
                self._is_cautious = False
            elif solved and self._radius < _CRAMPED:
                self._is_cautious = True
            if solved:
                self.is_solved = True
                break
        self._unsteady_samples = 0 if is_steady else self._unsteady_samples + 1
        if target is None or self._unsteady_samples > _PATIENCE:
            raise SolveError("the model has no steady state near the last target")
        return target

    def _differentiate(self) -> bool:
        """Renew the gains if they are stale, and say whether they were."""
        unit, point = self._unit, self.point
        far = _NARROWEST if self._is_cautious else min(_STALE, self._radius)
        has_moved = unit.has_moved(point, self.gains.point, far)
        self._age += 1
        is_old = self._age > _OLD and unit.distance(point, self.gains.point) > _SOLVED
        if not (self._stale or has_moved or is_old):
            return False
        self._age = 0
        try:
            self.gains = unit.gains_at(point)
        except SolveError:
            self.is_singular = True
        else:
            self.is_singular = False
            self._least_change = _least_change(unit, self.gains)
        return True

    def _damped(self, step: Step, rates: Array, e: Array, dampings: Array) -> "_Taken | None":
        """The longest share of the step that passes the test."""
        unit, states = self._unit, step.states
        inputs = step.decisions[: len(unit.inputs)]
        size = max(abs(states / unit.state_scale).max(initial=0), abs(step.decisions).max())
        for damping in dampings:
            try:
                point = unit.shifted(self.point, damping * states, damping * inputs)
            except SolveError:
                continue
            new_rates = unit.rates(point) + e
            unforeseen = new_rates - (1 - damping) * rates
            error = self._least_change(unforeseen)
            if error <= max(damping * size / 2, _NEGLIGIBLE):
                return _Taken(point, new_rates, damping, error)
        return None

    def _resize(self, step: Array, was_damped: bool, iteration: int) -> None:
        length, last = abs(step).max(), self._last_step
        fills_region = length > 0.99 * self._radius
        cosine = step @ last / (np.linalg.norm(step) * np.linalg.norm(last) or 1.0)
        goes_back = cosine < 0 if fills_region else step @ last < -(last @ last) / 2
        # In a sample's first step, going back may just be noise in the estimate.
        if goes_back and (iteration or fills_region) and length > _NARROWEST / 2:
            self._radius = max(length / 2, _NARROWEST)
        elif was_damped:
            self._radius = min(max(length, _NARROWEST), self._radius)
        elif fills_region and cosine > _STRAIGHT:
            self._radius = min(2 * self._radius, _WIDEST)
        self._last_step = step


@dataclass(frozen=True)
class _Taken:
    point: Point
    rates: Array
    damping: float
    error: float


def _least_change(unit: Unit, gains: SteadyGains) -> Callable[[Array], float]:
    """How far derivatives r are from steady: the least scaled (dx, s) with  r + A dx + B s = 0.

    With the inputs held, that distance would grow without bound where a reactor is about to
    ignite or go out, although a controller holds it there with ease.
    """
    G = gains.forced.states / unit.state_scale[:, None]
    best_step = -np.linalg.pinv(np.vstack([G, np.eye(G.shape[1])]))[:, : len(G)]

    def distance(rates: Array) -> float:
        at_held_inputs = gains.free(rates).states / unit.state_scale
        s = best_step @ at_held_inputs
        return float(abs(np.concatenate([at_held_inputs + G @ s, s])).max())

    return distance
