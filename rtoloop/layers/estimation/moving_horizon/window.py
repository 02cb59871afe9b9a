"""The moving-horizon estimate: the last steps, and the Gauss-Newton search over them."""

from collections import deque
from contextlib import suppress
from copy import copy

import numpy as np

from rtoloop.hierarchy.errors import SolveError
from rtoloop.hierarchy.named import Array
from rtoloop.layers.estimation.covariance import square_root
from rtoloop.layers.estimation.extended import NonlinearObserver
from rtoloop.layers.estimation.moving_horizon.bounds import Bounds
from rtoloop.layers.estimation.moving_horizon.least_squares import bounded_least_squares
from rtoloop.layers.estimation.moving_horizon.shooting import Belief, Shot, Stage, count_unknowns
from rtoloop.layers.estimation.recursion import Recursion, Refinement, Step

_AS_PREDICTED = 0.05
"""In noise levels. If a step's residuals are this near to their prediction, it is the last."""
_WITHIN_BOUNDS = 1e-4
"""In scales. A bound that is passed by less is met. The estimate is then clipped to it."""
_STEP_LENGTHS = (1.0, 0.5, 0.2, 0.05)
_NO_CHANGE = 1e-3
"""Of the cost, in which one reading that is a noise level off counts 1/2."""


class Window(Refinement):
    """Over the last N steps, with s as in `ErrorModel`, readings y and noise levels sigma:

        minimise    |w[0]|^2 + sum of |w[k]|^2 + |(y[k] - h(s[k])) / sigma|^2
        subject to  s[0] = estimate[0] + L w[0],    s[k] = f(s[k - 1]) + G[k] w[k],    the bounds

    The first term is the arrival cost: estimate[0] is what was sent N steps ago, and L L' is the
    Kalman recursion's covariance at that time. G G' is the recursion's process noise, with its
    jumps, and late readings use its memory m. So on a linear plant, and while no bound binds, the
    estimate is the Kalman filter's.
    """

    def __init__(self, horizon: int, bounds: Bounds, iterations: int) -> None:
        self._bounds = bounds
        self._iterations = iterations
        self._stages: deque[Stage] = deque(maxlen=horizon)
        self._belief: Belief | None = None

    def restart(self, recursion: Recursion) -> None:
        self._stages.clear()
        self._belief = _belief_of(recursion)

    def refine(self, recursion: Recursion, step: Step) -> None:
        self._stages.append(self._stage(recursion, step))
        try:
            best = self._search(recursion)
            recursion.observer, recursion.expected = best.observer, best.expected
        finally:
            _observer_of(recursion).clip(self._bounds.ranges)
            self._belief = _belief_of(recursion)

    def _stage(self, recursion: Recursion, step: Step) -> Stage:
        assert self._belief is not None
        observer = _observer_of(recursion)
        none = np.zeros((len(self._belief.L), 0))
        G = none
        if step.ticks:
            G = recursion.transition(observer.errors, step.ticks).G
            G = np.pad(G, ((0, len(none) - len(G)), (0, 0)))
        if step.jump is not None:
            G = np.hstack([G, square_root(step.jump)])
        G_late = none if step.late_jump is None else square_root(step.late_jump)
        return Stage(self._belief, step, G, G_late, copy(observer))

    def _search(self, recursion: Recursion) -> Shot:
        shot = Shot(self._stages, recursion, self._bounds, np.zeros(count_unknowns(self._stages)))
        for iteration in range(self._iterations):
            J, H = shot.J, shot.H
            margins = H @ shot.w - shot.excess
            w, multipliers = bounded_least_squares(J, shot.residuals + J @ shot.w, H, margins)
            self._require_met(H @ w - margins)
            predicted = shot.residuals - J @ (w - shot.w)

            better = self._line_search(recursion, shot, w, price=2 * multipliers.max(initial=0))
            if better is None and iteration == 0:
                raise SolveError("no step improves its fit")
            if better is None:
                break
            shot = better
            is_as_predicted = (abs(shot.residuals - predicted) < _AS_PREDICTED).all()
            if is_as_predicted and (shot.excess < _WITHIN_BOUNDS).all() and shot.w is w:
                break
        return shot

    def _line_search(self, recursion: Recursion, shot: Shot, w: Array, price: float) -> Shot | None:
        """The longest step towards w that is no worse, with excess at this `price` a scale."""

        def merit(shot: Shot) -> float:
            return shot.cost + price * float(np.maximum(shot.excess, 0).sum())

        for length in _STEP_LENGTHS:
            trial_w = w if length == 1 else shot.w + length * (w - shot.w)
            with suppress(SolveError):  # The model cannot be integrated so far out.
                trial = Shot(self._stages, recursion, self._bounds, trial_w)
                if merit(trial) < merit(shot) + _NO_CHANGE:
                    return trial
        return None

    def _require_met(self, excess: Array) -> None:
        if (excess > _WITHIN_BOUNDS).any():
            names = self._bounds.names
            worst = names[excess.argmax() % len(names)]
            raise SolveError(f"the model and its noises cannot keep {worst} within its bounds")


def _observer_of(recursion: Recursion) -> NonlinearObserver:
    assert isinstance(recursion.observer, NonlinearObserver)
    return recursion.observer


def _belief_of(recursion: Recursion) -> Belief:
    return Belief(copy(_observer_of(recursion)), recursion.expected, square_root(recursion.P))
