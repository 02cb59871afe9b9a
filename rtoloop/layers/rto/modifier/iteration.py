"""One iteration of modifier adaptation: filter the modifiers that a form asks for, and solve.

Each modifier m follows its new estimate through a first-order filter (eqs. 2.18 and 3.10):

    m += share (new - m)
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from rtoloop.hierarchy.inbox import Inbox
from rtoloop.hierarchy.named import Array, Vector
from rtoloop.layers.rto.modifier.forms.request import Request
from rtoloop.layers.rto.modifier.modified_model import ModifiedModel
from rtoloop.layers.rto.modifier.problem import ModifiedProblem, Modifiers
from rtoloop.layers.rto.modifier.sensitivities import with_modifiers
from rtoloop.layers.rto.optimiser import Decision, SteadyOptimiser
from rtoloop.plants.analysis.optimum import Optimum
from rtoloop.plants.analysis.steady import nominal_state
from rtoloop.plants.modelling.model import Point


@dataclass(frozen=True)
class IterationSettings:
    """The layer's options of the same names, with their defaults worked out."""

    filter: float
    bias_filter: float
    max_step: float
    lagrangian: bool


class Iteration:
    """Carries out the requests of a form, and keeps the modified model up to date."""

    def __init__(
        self,
        modified: ModifiedModel,
        problem: ModifiedProblem,
        optimiser: SteadyOptimiser,
        settings: IterationSettings,
    ) -> None:
        self._comparison = modified.comparison
        self._modified = modified
        self._problem = problem
        self._optimiser = optimiser
        self._settings = settings
        self._offsets: Array | None = None
        self._filtered_weights = modified.weights
        """Of the values in the Lagrangian."""
        self.present: Point = nominal_state(optimiser.model)
        """The inputs and conditions of the run in hand."""

    def preview(self, request: Request) -> Array:
        """The position that a request would lead to."""
        unheard = Inbox()
        return self._comparison.position(self._solve(request, self._filtered(request), unheard))

    def carry_out(self, request: Request, inbox: Inbox, afresh: bool) -> Decision:
        """`afresh` takes the new multipliers unfiltered."""
        comparison = self._comparison
        modifiers = self._filtered(request)
        optimum = self._solve(request, modifiers, inbox)
        self._modified.slopes = modifiers.slopes
        self._offsets = modifiers.offsets

        position = comparison.position(optimum)
        biases = Vector(comparison.variables, modifiers.mismatch(position)[1:])
        decision = self._optimiser.decide(optimum, biases)
        multipliers = optimum.multipliers.array
        if request.position is None:  # A probe is no optimum, and its multipliers mean nothing.
            weights = self._problem.weights(optimum)
            self._modified.move_to(multipliers, weights, decision.sensitivities)
            share = 1.0 if afresh else self._settings.filter
            self._filtered_weights = _filter(self._filtered_weights, weights, share)
        slopes = modifiers.slopes_at(position)
        local = with_modifiers(decision.sensitivities, multipliers, comparison, slopes)
        return decision._replace(sensitivities=local)

    def _filtered(self, request: Request) -> Modifiers:
        slopes = self._modified.slopes
        if request.slopes is not None:
            slopes = _filter(slopes, self._as_corrected(request.slopes), self._settings.filter)

        offsets = request.anchor.mismatch if request.offsets is None else request.offsets
        if self._offsets is not None:
            offsets = _filter(self._offsets, offsets, self._settings.bias_filter)

        values, coordinates = slopes.shape
        curvature = np.zeros((values, coordinates, coordinates))
        if request.curvature is not None:
            curvature = self._as_corrected(request.curvature)
        return Modifiers(request.anchor.position, offsets, slopes, curvature)

    def _as_corrected(self, derivatives: Array) -> Array:
        """Those of each value, or of the Lagrangian alone if that is what the layer corrects."""
        if self._settings.lagrangian:
            return self._modified.as_lagrangian(derivatives, self._filtered_weights)
        return derivatives

    def _solve(self, request: Request, modifiers: Modifiers, inbox: Inbox) -> Optimum:
        conditions = Vector(self._comparison.model.conditions, self.present.theta)
        biases = Vector(self._comparison.variables, modifiers.offsets[1:])
        given = conditions, biases, self.present.values
        solve = partial(self._optimiser.solve, *given)
        if request.position is not None:
            return self._problem.at(solve, modifiers, request.position)
        last_resort = partial(self._optimiser.solve_or_compromise, inbox, *given)
        max_step = self._settings.max_step
        return self._problem.best(solve, last_resort, modifiers, max_step, request.regions)


def _filter(old: Array, new: Array, share: float) -> Array:
    return old + share * (new - old)
