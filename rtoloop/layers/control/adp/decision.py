"""The one-step problem (eq. 92), which training and control share."""

from collections.abc import Iterable
from contextlib import suppress
from functools import cached_property

import numpy as np
from scipy.optimize import minimize

from rtoloop.hierarchy.errors import SolveError
from rtoloop.hierarchy.named import Array
from rtoloop.layers.control.adp.cost_to_go import CostToGo, Stencil
from rtoloop.layers.control.adp.response import Quadratic
from rtoloop.layers.control.adp.table import Table
from rtoloop.layers.control.adp.transition import Outcome, Situation, Transition
from rtoloop.layers.predictive.zones import ON_LIMIT

_SAME_ACTION = 1e-7
"""In scales."""
_SQP = {"maxiter": 15, "ftol": 1e-7}
"""The cost-to-go has a cusp at each point, so the SQP seldom meets a tolerance."""


def anchor(now: Situation) -> Array:
    """What stored actions are measured from: the optimal inputs if they are known, or else zero."""
    return np.zeros(len(now.previous)) if now.goal.inputs is None else now.goal.inputs


def linear_action(now: Situation, table: Table) -> Array:
    move = np.append(now.features, 1) @ table.law
    return np.clip(now.previous + move, now.low, now.high)


def local_actions(now: Situation, table: Table, neighbours: Array) -> Array:
    """The action set. In the thesis, it holds the actions of the `neighbours` alone.

    Those cannot leave the inputs that the runs had, whatever the disturbances are. So we add the
    linear law's action, no move at all, and the optimal inputs or else the neighbours' moves.
    """
    lent = anchor(now) + table.actions[neighbours]
    further = now.previous + table.moves[neighbours] if now.goal.inputs is None else now.goal.inputs
    return np.vstack([lent, linear_action(now, table), now.previous, further])


class Decision:
    """Minimise  Q(u) = cost(x, u) + discount E[J(next state)]  in the box of the local actions.

    The trend of J is counted with the cost, less its value at x, so that min Q is the remainder.
    It keeps each action that it has tried on the model, with what that costs and where it leads.
    """

    def __init__(
        self, transition: Transition, cost_to_go: CostToGo, now: Situation, actions: Array
    ) -> None:
        self.now = now
        self._transition = transition
        self._projection = cost_to_go.projection
        self._cost_to_go = cost_to_go
        self._discount = cost_to_go.discount

        actions = np.clip(actions, now.low, now.high)
        resolution = _SAME_ACTION * transition.input_scale
        _, distinct = np.unique(np.round(actions / resolution), axis=0, return_index=True)
        self._centre = (actions.max(axis=0) + actions.min(axis=0)) / 2
        half_width = np.ptp(actions, axis=0) / 2
        self._free = np.flatnonzero(half_width > resolution)
        self._half_width = half_width[self._free]

        self._tried = self._outcomes(actions[np.sort(distinct)])
        if not self._tried:
            raise SolveError("the model cannot be integrated over a period with any known action")
        self._scatter = transition.scatter(now, self._tried[0])
        self._draws = self._scatter.features @ self._projection
        self.costs = self._costs(self._tried)
        """By action."""
        self.stencil = self._stencil(self._tried)
        """By action and draw."""
        self._unbeaten: Outcome | None = None

    def Q(self) -> Array:
        """By action."""
        return self._Q(self.costs, self.stencil)

    def best(self) -> Array:
        return self._tried[self.Q().argmin()].action

    def breaks_a_limit(self) -> bool:
        """Whether the best action does, at the end of the step."""
        return bool((self._tried[self.Q().argmin()].excess > ON_LIMIT).any())

    def take_new_trend(self) -> None:
        """Call this after the trend has changed, which must be before the first search."""
        self.costs = self._costs(self._tried)

    def improve(self, negligible: float = 0.0) -> None:
        """Search from the best action by SQP. Keep what it finds, if the model bears it out.

        Once a search has gained a `negligible` amount, there is no other until the best changes.
        """
        Q = self.Q()
        best = self._tried[Q.argmin()]
        if best is self._unbeaten or self._response is None:
            return
        self._unbeaten = best
        start = (best.action - self._centre)[self._free] / self._half_width
        found = self._outcomes([self._action(self._search(self._response, start))])
        if not found:
            return
        cost, stencil = self._costs(found), self._stencil(found)
        gain = Q.min() - self._Q(cost, stencil)[0]
        if gain > 0:
            self._tried += found
            self.costs = np.concatenate([self.costs, cost])
            self.stencil = Stencil.joined([self.stencil, stencil])
            self._unbeaten = found[0] if gain < negligible else None

    def _Q(self, costs: Array, stencil: Stencil) -> Array:
        R = stencil.values(self._cost_to_go.R, self._cost_to_go.ceiling)
        return costs + self._discount * R.mean(axis=1)

    def _smooth_cost(self, outcome: Outcome) -> float:
        """With the trend, and in the mean over the draws."""
        trend = self._cost_to_go.trend
        later = trend(outcome.features + self._scatter.features).mean()
        change = self._discount * later - trend(self.now.features)
        return float(outcome.smooth_cost + self._scatter.cost + change)

    def _outcomes(self, actions: Iterable[Array]) -> list[Outcome]:
        """Of those with which the model can be integrated."""
        outcomes = []
        for action in actions:
            with suppress(SolveError):
                outcomes.append(self._transition.outcome(self.now, action))
        return outcomes

    def _costs(self, outcomes: list[Outcome]) -> Array:
        return np.array([self._smooth_cost(outcome) + outcome.limit_cost for outcome in outcomes])

    def _stencil(self, outcomes: list[Outcome]) -> Stencil:
        z = np.array([outcome.features for outcome in outcomes]) @ self._projection
        return self._cost_to_go.stencil(z[:, None] + self._draws)

    def _action(self, v: Array) -> Array:
        """At the place v in the box, which runs from -1 to 1."""
        action = self._centre.copy()
        action[self._free] += self._half_width * np.clip(v, -1, 1)
        return np.clip(action, self.now.low, self.now.high)

    @cached_property
    def _response(self) -> Quadratic | None:
        """Of the smooth cost, the excess over each soft limit, and the next state."""

        def trial(v: Array) -> Array:
            outcome = self._transition.outcome(self.now, self._action(v))
            z = outcome.features @ self._projection
            return np.concatenate([[self._smooth_cost(outcome)], outcome.excess, z])

        if len(self._free):
            with suppress(SolveError):
                return Quadratic(trial, len(self._free))
        return None

    def _search(self, response: Quadratic, start: Array) -> Array:
        """The unknowns are v, and a slack for each limit that can be broken within the box."""
        size, first_z = len(start), 1 + len(self.now.goal.limit_worth)
        low, high = response.range()
        at_risk = 1 + np.flatnonzero(high[1:first_z] > 0)
        prices = self._transition.zone_weight * self.now.goal.limit_worth[at_risk - 1]
        Q = self.Q()
        unit = high[0] - low[0] + np.median(Q) - Q.min() or 1.0

        def objective(unknowns: Array) -> tuple[float, Array]:
            y, dy = response(unknowns[:size])
            R, dR = self._cost_to_go.mean_and_slope(y[first_z:] + self._draws)
            value = y[0] + self._discount * R + prices @ unknowns[size:]
            slope = np.concatenate([dy[0] + self._discount * dR @ dy[first_z:], prices])
            return value / unit, slope / unit

        within_limits = {
            "type": "ineq",
            "fun": lambda x: x[size:] - response(x[:size])[0][at_risk],
            "jac": lambda x: np.hstack([-response(x[:size])[1][at_risk], np.eye(len(at_risk))]),
        }
        start = np.clip(start, -1, 1)
        solution = minimize(
            objective,
            np.concatenate([start, np.maximum(response(start)[0][at_risk], 0)]),
            jac=True,
            method="SLSQP",
            bounds=[(-1, 1)] * size + [(0, None)] * len(at_risk),
            constraints=[within_limits] if len(at_risk) else [],
            options=_SQP,
        )
        return solution.x[:size] if np.isfinite(solution.x).all() else start
