"""An FMI 2 or 3 co-simulation unit as a black box."""

import math
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, Literal, Self

from rtoloop.hierarchy.clock import UNITS, ticks
from rtoloop.hierarchy.errors import InputError
from rtoloop.plants.modelling.model import Model
from rtoloop.plants.process.black_box import BlackBox
from rtoloop.plants.process.fmi.connection import Connection
from rtoloop.plants.process.fmi.description import describe
from rtoloop.plants.process.fmi.grid import declared_grid, grid_for
from rtoloop.plants.process.fmi.instance import instance_of
from rtoloop.plants.process.fmi.running import RunningFmu

_READINGS_PER_SAMPLE = 10
"""An FMU that must take small steps anyway is read this often, for an accurate profit."""


class Fmu(BlackBox):
    """Its variables meet the model's by name. Loading an FMU runs its native code.

    It starts with the model's values for its inputs, and with its own for its parameters. A vector
    of the model meets an array of the same name and length. The experiment's `start` can set a
    state that has initial="exact".

    An FMU with a variable step is stepped by up to `max_step`, in multiples of any
    fixedInternalStepSize. Any other is stepped by its fixedInternalStepSize, or else by its default
    experiment's stepSize or by `max_step`, whichever is shorter. With none of these, it gets the
    longest step that fits the experiment's times.

    An output that depends directly on an input shows a change only after the next step. If the
    profit or a limit depends on one, that step is made ten times shorter where the FMU allows, and
    is integrated with the rate at its end.
    """

    file: Path
    names: dict[str, str] = {}
    """The FMU's name for each of the model's variables, and for "profit", where they differ."""
    parameters: dict[str, Any] = {}
    """Values for the FMU's parameters and start values, by the model's names or its own."""
    time_unit: Literal["s", "min", "h", "d"] | None = None
    """Of the FMU's clock. By default, the unit that it declares for time, or else seconds."""

    def open(self, model: Model, values: Mapping[str, float]) -> RunningFmu:
        description = describe(self.file)
        grid = grid_for(description, self._unit(), ticks(self.paced(model).max_step))
        connection = self._connection(model)
        return RunningFmu(instance_of(description), connection, grid, values)

    def true_values(self, model: Model) -> dict[str, float]:
        return self._connection(model).true_values()

    def check_changes(self, model: Model, changes: Iterable[tuple[str, float]]) -> None:
        connection = self._connection(model)
        for name, value in changes:
            connection.check_change(name, value)

    def starting_from(self, model: Model, states: Mapping[str, float]) -> Self:
        connection = self._connection(model)
        for name in states:
            connection.require_settable_state(name)
        started = self.model_copy(update={"parameters": self.parameters | dict(states)})
        started._connection(model)  # Checks the values.
        return started

    def _default_step(self, sample_time: int, common_period: int) -> int:
        grid = declared_grid(describe(self.file), self._unit())
        if grid is None:
            return common_period
        if grid.may_skip:
            return sample_time
        return max(sample_time // _READINGS_PER_SAMPLE, math.ceil(grid.spacing))

    def _connection(self, model: Model) -> Connection:
        return Connection(describe(self.file), model, self.names, self.parameters)

    def _unit(self) -> int:
        """Of the FMU's clock, in ticks."""
        unit = self.time_unit or describe(self.file).time_unit or "s"
        if unit not in UNITS:
            raise InputError(f"{self.file.name} counts time in {unit!r}: set `time_unit`")
        return UNITS[unit]
