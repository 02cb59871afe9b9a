"""Find a steady state that meets all limits, or name the limits that conflict."""

from dataclasses import replace

import casadi as ca
import numpy as np

from rtoloop.hierarchy.errors import InfeasibleError
from rtoloop.hierarchy.named import Array
from rtoloop.plants.analysis.kkt import Program, Solution
from rtoloop.plants.analysis.nlp import SearchError
from rtoloop.plants.analysis.piecewise import PiecewiseNlp
from rtoloop.plants.modelling.model import Model

_INPUT_PRICE = 100.0
"""An input's limit is this many times dearer to break than any other."""
_MET = 1e-6
"""A limit that is missed by fewer scales is met."""
_LEAST_MULTIPLIER = 1e-4
"""A limit with less has no part in a conflict."""


class Feasibility:
    """Minimise  prices' slack,  with  equalities = 0,  inequalities <= slack  and  slack >= 0.

    The inequalities of `program` are the model's limits in scales, and then any others.
    """

    def __init__(self, model: Model, program: Program) -> None:
        self._model = model
        self._count = count = program.inequalities.numel()
        prices = np.ones(count)
        for i, limit in enumerate(model.limits.values()):
            if limit.variable in model.inputs:
                prices[i] = _INPUT_PRICE
        slack = ca.SX.sym("slack", count)
        low, high = program.domain
        unbounded = np.full(count, np.inf)
        relaxed = replace(
            program,
            x=ca.vertcat(program.x, slack),
            cost=ca.dot(ca.DM(prices), slack),
            inequalities=ca.vertcat(program.inequalities - slack, -slack),
            domain=(np.r_[low, -unbounded], np.r_[high, unbounded]),
            free=np.r_[program.free, program.x.numel() + np.arange(count)],
        )
        self._nlp = PiecewiseNlp(relaxed)

    def point(self, p: Array, guess: Array) -> Array | None:
        """An x that meets all limits, or None if the search fails. A conflict is an error."""
        try:
            nearest = self._nlp.solve(p, np.r_[guess, np.ones(self._count)])
        except SearchError:
            return None
        self._require_met(nearest)
        return nearest.x[: len(guess)]

    def rule_out(self, p: Array, guess: Array) -> None:
        """Raise the error of a conflict that is plain to see. It takes one short search."""
        if nearest := self._nlp.plain_optimum(p, np.r_[guess, np.ones(self._count)]):
            self._require_met(nearest)

    def _require_met(self, nearest: Solution) -> None:
        slack = nearest.x[len(nearest.x) - self._count :]
        if slack.max(initial=0) >= _MET:
            raise self._conflict(nearest, slack)

    def _conflict(self, nearest: Solution, slack: Array) -> InfeasibleError:
        conflict, misses = [], []
        for i, name in enumerate(self._model.limits):
            if nearest.inequality_multipliers[i] > _LEAST_MULTIPLIER:
                conflict.append(name)
            if slack[i] > _MET:
                misses.append(f"{name} by {slack[i] * self._model.scale[name]:.3g}")
        return InfeasibleError(
            f"infeasible: the limits {', '.join(conflict)} conflict (the nearest point misses "
            f"{', '.join(misses) or 'an added constraint'}); relax one of them",
            conflict,
        )
