"""A running ADP controller: from estimate to one-step problem to move."""

from collections.abc import Mapping

import numpy as np

from rtoloop.hierarchy.errors import InputError
from rtoloop.hierarchy.inbox import Inbox
from rtoloop.hierarchy.messages import Estimate, Move, Setpoints
from rtoloop.hierarchy.named import Array, Vector
from rtoloop.layers.control.adp.cost_to_go import CostToGo
from rtoloop.layers.control.adp.decision import Decision, linear_action, local_actions
from rtoloop.layers.control.adp.table import Table
from rtoloop.layers.control.adp.transition import Situation, Transition
from rtoloop.layers.control.nmpc.initial_state import DelayCompensator, InitialState
from rtoloop.plants.analysis.linear import discretise, linearise
from rtoloop.plants.modelling.model import Model

_NO_DRIFT = 1e-9
"""In scales a period."""
_OFF_THE_TABLE = (
    "the plant is far from all points of the table, so a linear fit to the recorded moves takes "
    "over until it is back: train on runs like this one too"
)


class AdpController:
    def __init__(self, model: Model, table: Table, delay: int) -> None:
        self._table = table
        self._delay = delay
        self._transition = _fitting_transition(model, table)
        self._cost_to_go = CostToGo(table)
        self._compensator = DelayCompensator(model)
        self._state_scale = model.scale.take(model.states)
        self._is_covered = True

    def step(self, inbox: Inbox) -> Move:
        landing = inbox.now + self._delay
        initial = self._compensator.state_at(landing, inbox[Estimate])
        setpoints = self._setpoints(inbox, landing)
        mismatch = self._mismatch(initial)
        now = self._transition.situation(initial.point, setpoints, initial.biases, mismatch)

        inputs = Vector(self._transition.inputs, self._action(now, inbox))
        self._compensator.record(landing, inputs)
        return Move(inputs)

    def _action(self, now: Situation, inbox: Inbox) -> Array:
        table, cost_to_go = self._table, self._cost_to_go
        z = now.features @ table.projection
        was_covered, self._is_covered = self._is_covered, cost_to_go.covers(z)
        if not self._is_covered:
            if was_covered:
                inbox.note(_OFF_THE_TABLE, "fallback")
            return linear_action(now, table)

        neighbours = cost_to_go.nearest(z, table.options.actions + 1)
        decision = Decision(
            self._transition, cost_to_go, now, local_actions(now, table, neighbours)
        )
        decision.improve()
        if decision.breaks_a_limit():  # The runs may never have met it, so look a scale further.
            wider = decision.best() + np.outer([0, -1, 1], self._transition.input_scale)
            decision = Decision(self._transition, cost_to_go, now, wider)
            decision.improve()
        return decision.best()

    def _setpoints(self, inbox: Inbox, time: int) -> Mapping[str, float]:
        tracked = self._table.options.penalties
        if not tracked:
            return {}
        setpoints = inbox[Setpoints].at(time)
        if missing := [name for name in tracked if name not in setpoints]:
            raise InputError(
                f"the table tracks {', '.join(missing)}, for which no setpoint is sent: send "
                "one, or train with other `penalties`"
            )
        return setpoints

    def _mismatch(self, initial: InitialState) -> Array:
        """By how much the plant will differ from the model after a period, to first order."""
        sample = self._transition.sample
        if (abs(initial.drift) * sample < _NO_DRIFT * self._state_scale).all():
            return initial.biases
        linear = linearise(initial.point)
        _, drifted = discretise(linear.A, initial.drift[:, None], sample)
        return initial.biases + linear.C @ np.ravel(drifted)


def _fitting_transition(model: Model, table: Table) -> Transition:
    other_model = InputError(
        f"the table was trained on a model of {table.plant} whose variables are not those of "
        f"this model of {model.name}: train it again with this `model`"
    )
    options = table.options
    if not {*(options.inputs or ()), *options.penalties, *options.walk} <= set(model.names):
        raise other_model
    transition = Transition(model, options)
    if transition.objective.feature_names != table.feature_names:
        raise other_model
    return transition
