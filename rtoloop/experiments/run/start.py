"""Where the true plant starts, from an experiment's `start`."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace

import numpy as np

from rtoloop.experiments.spec.experiment import Start
from rtoloop.hierarchy.errors import InputError, SolveError, require_known
from rtoloop.hierarchy.named import Vector, vector_entries
from rtoloop.plants.analysis.optimum import nominal_optimum
from rtoloop.plants.analysis.steady import consistent, inventories, settle, steady_state
from rtoloop.plants.modelling.model import Model, Point

_FAR_FROM_GUESS = 5.0
"""In scales. With the default scale, that is half of the declared value."""
_USED_UP = 1e-4
"""The share of its declared value below which a state has run out. It allows for solver error."""
_MOST_STATES_NAMED = 3


class StartingPoint:
    """`plant` is the truth, and `model` is the layers'. Building one checks names and ranges."""

    def __init__(self, start: Start, plant: Model, model: Model) -> None:
        self._start = start
        self._plant = plant
        self._model = model
        if isinstance(start, dict):
            values = _entry_by_entry(start, plant)
        elif start == "declared-states":
            values = dict(plant.guess.values.only(plant.states))
        else:
            values = {}
        _check(values, plant)
        self.states = {name: values[name] for name in plant.states if name in values}
        """Those that are given."""
        self._inputs = {name: values[name] for name in plant.inputs if name in values}

    def of_declared_plant(self) -> Point:
        if self._start == "optimum":
            return _optimum(self._plant)
        if self.states:
            return self._at_given_states()
        try:
            return steady_state(self._plant, self._chosen_inputs())
        except SolveError as error:
            raise SolveError(
                f'{error}. To start away from steady state, set start = "declared-states"'
            ) from None

    def of_black_box(self) -> Vector:
        """The inputs and conditions. A black box's optimum is unknown, so the model's stands in."""
        plant = self._plant
        values = plant.guess.values.updated(self._chosen_inputs())
        return values.only(plant.inputs + plant.conditions)

    def remarks(self, point: Point) -> list[str]:
        """Says so where a declared value looks like an initial condition, but was only a guess.

        That is where a state has run out, as in a batch reactor, or where start = "declared"
        is far from what the user declared.
        """
        plant = self._plant
        if type(plant.plant).__module__.startswith("rtoloop."):  # The guesses are not the user's.
            return []
        surprising = []
        for name in plant.states:
            guess, value = plant.guess[name], point[name]
            is_far = abs(value - guess) > _FAR_FROM_GUESS * plant.scale[name]
            is_used_up = abs(value) < _USED_UP * abs(guess)
            if name not in self.states and is_far and (is_used_up or self._start == "declared"):
                shown = 0.0 if is_used_up else value
                surprising.append(f"{name} = {shown:.3g} (declared {guess:.3g})")
        if not surprising:
            return []
        listed = ", ".join(surprising[:_MOST_STATES_NAMED])
        if len(surprising) > _MOST_STATES_NAMED:
            listed += f" and {len(surprising) - _MOST_STATES_NAMED} more"
        subject = "the states that `start` leaves out start" if self.states else "the run starts"
        return [
            f"a state's declared value is only a guess: {subject} at steady state, with {listed}. "
            'To start from the declared states, set start = "declared-states"'
        ]

    def _chosen_inputs(self) -> Mapping[str, float]:
        if self._start in ("optimum", "model-optimum"):
            return _optimum(self._model).values.only(self._model.inputs)
        return self._inputs

    def _at_given_states(self) -> Point:
        """The other states are at steady state, or as declared if there is none."""
        plant = self._plant
        point = plant.guess.changed(self._inputs)
        if len(self.states) < len(plant.states):
            with suppress(SolveError):
                point = settle(point)
                if not self.states.keys().isdisjoint(inventories(plant)):
                    point = settle(point, near=self._with_given_states(point))
        try:
            return consistent(self._with_given_states(point))
        except SolveError as error:
            raise SolveError(f"cannot start from the given states: {error}") from None

    def _with_given_states(self, point: Point) -> Point:
        w = Vector(self._plant.internals, point.w).updated(self.states)
        return replace(point, w=np.array(w.array))


def _optimum(model: Model) -> Point:
    try:
        return nominal_optimum(model)
    except SolveError as error:
        raise SolveError(
            f'cannot start at the optimum, {error}, or set start = "declared"'
        ) from None


def _entry_by_entry(table: Mapping[str, float | list[float]], plant: Model) -> dict[str, float]:
    """The entries of a vector x are x_0, x_1 and so on."""
    values = {}
    for name, value in table.items():
        if not isinstance(value, list):
            values[name] = value
            continue
        entries = [name] if name in plant.variables else vector_entries(name, plant.variables)
        if not entries:
            require_known("input or state in `start`:", [name], plant.inputs + plant.states)
        if len(entries) != len(value):
            raise InputError(f"start: {name} takes {len(entries)} number(s), not {len(value)}")
        values.update(zip(entries, value, strict=True))
    return values


def _check(values: Mapping[str, float], plant: Model) -> None:
    for name in values:
        if name in plant.conditions:
            raise InputError(f"start: {name} is no input or state; set it in [plant] parameters")
        if name in plant.algebraics + plant.outputs:
            raise InputError(f"start: {name} follows from the states and inputs; give those")
    require_known("input or state in `start`:", values, plant.inputs + plant.states)
    for name, value in values.items():
        low, high = plant.variables[name].range
        if not low <= value <= high:
            raise InputError(
                f"start: {name} = {value:g} is outside its physical range: "
                f"give a number in [{low:g}, {high:g}]"
            )
