"""Where a control structure settles, followed from the nominal point.

A structure's equations may have several solutions: a temperature that peaks with the flow is held
by two flows. The plant stays on the branch where it starts, so that is the one to follow.

With x = (w, u) and theta in scales, a step dtheta is predicted to change x by J dtheta. It is
accepted if its solution lies near that, and is otherwise taken again, shorter. J starts at zero,
and learns from each step by Broyden's update:

    J += (dx - J dtheta) dtheta' / (dtheta' dtheta)
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from rtoloop.hierarchy.errors import SolveError
from rtoloop.hierarchy.named import Array
from rtoloop.plants.analysis.steady import consistent
from rtoloop.plants.modelling.model import Point

P = TypeVar("P", bound=Point)

_SHORTEST_STRIDE = 1e-3
"""As a share of the way from one grid point to the next. If it fails too, the branch ends."""
_STRIDE_FACTOR = 4
_ON_BRANCH = 0.25
"""A step may miss its prediction by this many scales, plus this share of the predicted change."""
_COMFORTABLE = 0.5
"""After a miss of less than this share of what is allowed, the stride grows."""
_STEADY = 1e-6
"""In scales per settling time."""
_NO_STEADY_STATE = "there is no steady state on the nominal point's branch"


class Structure(ABC, Generic[P]):
    """What a control system holds constant while the disturbances move and no RTO runs."""

    @property
    @abstractmethod
    def nominal(self) -> P:
        """Its steady state at the nominal conditions."""

    @abstractmethod
    def solve_near(self, theta: Array, near: P) -> P:
        """A steady state under the conditions `theta`, searched for from the steady state `near`.

        It may lie on another branch. Raises `SolveError` if none is found.
        """

    def rests_at(self, point: P) -> bool:
        """Whether the controller could stay at this solution."""
        return True

    def steers_between(self, before: P, after: P) -> bool:
        """Whether the controller itself would make this jump, so that it is no change of branch."""
        return False


@dataclass(frozen=True)
class _Reached(Generic[P]):
    point: P
    J: Array


class Branch(Generic[P]):
    """The steady states of a structure that are joined to its nominal one without a jump."""

    def __init__(self, structure: Structure[P]) -> None:
        model = structure.nominal.model
        self._structure = structure
        self._x_scale = model.scale.take(model.internals + model.inputs)
        self._theta_scale = model.scale.take(model.conditions)
        J = np.zeros((len(self._x_scale), len(self._theta_scale)))
        self._known = [_Reached(structure.nominal, J)]

    def steady_state(self, theta: Array) -> P:
        """Continued from the nearest one found so far, so ask from the nominal point outwards."""
        reached = self._known[nearest([known.point for known in self._known], theta)]
        way = theta - reached.point.theta
        done, stride = 0.0, 1.0
        while done < 1:
            goal = min(done + stride, 1.0)
            stride = goal - done
            found, miss = self._step(reached, theta - (1 - goal) * way)
            if found and miss <= 1:
                reached, done = found, goal
                if miss < _COMFORTABLE:
                    stride *= _STRIDE_FACTOR
            elif stride > _SHORTEST_STRIDE:
                stride /= _STRIDE_FACTOR
            elif found and self._structure.steers_between(reached.point, found.point):
                reached, done = _Reached(found.point, np.zeros_like(found.J)), goal
            else:
                raise SolveError(_NO_STEADY_STATE)
        if not self._structure.rests_at(reached.point):
            raise SolveError(_NO_STEADY_STATE)
        self._known.append(reached)
        return reached.point

    def _step(self, start: _Reached[P], theta: Array) -> tuple[_Reached[P] | None, float]:
        """What is found at `theta`, and its miss as a share of what is allowed."""
        before = start.point
        try:
            after = self._structure.solve_near(theta, before)
        except SolveError:
            return None, np.inf
        dtheta = (theta - before.theta) / self._theta_scale
        predicted = start.J @ dtheta
        error = np.r_[after.w - before.w, after.u - before.u] / self._x_scale - predicted
        allowed = _ON_BRANCH * (1 + abs(predicted).max())
        if abs(error).max() > allowed and dtheta.any() and _share_a_state(before, after):
            error[: len(before.w)] = 0  # At a shutdown any state is steady, so only u tells.
        J = start.J + np.outer(error, dtheta) / (dtheta @ dtheta or 1.0)
        return _Reached(after, J), float(abs(error).max() / allowed)


def nearest(points: Sequence[Point], theta: Array) -> int:
    """Which of `points` has the conditions nearest to `theta`, in scales."""
    model = points[0].model
    offsets = np.array([point.theta for point in points]) - theta
    return int(np.linalg.norm(offsets / model.scale.take(model.conditions), axis=1).argmin())


def _share_a_state(one: Point, other: Point) -> bool:
    """Whether the states of either are steady at the other's inputs and conditions too."""
    model = one.model
    states = len(model.states)
    settling_time = model.settling_time / model.time_unit
    for states_from, rest_from in ((one, other), (other, one)):
        mixed = Point(model, states_from.w, rest_from.u, rest_from.theta)
        with suppress(SolveError):
            rates = consistent(mixed).residual[:states] / model.scale.take(model.states)
            if states and abs(rates).max() * settling_time < _STEADY:
                return True
    return False
