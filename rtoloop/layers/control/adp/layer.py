"""The `adp` layer."""

from os import PathLike
from pathlib import Path
from typing import Any

from pydantic import field_validator

from rtoloop.hierarchy.clock import ticks
from rtoloop.hierarchy.errors import InputError
from rtoloop.hierarchy.inbox import Inbox
from rtoloop.hierarchy.layer import Layer, Ports
from rtoloop.hierarchy.messages import Estimate, Move, Setpoints
from rtoloop.layers.control.adp.controller import AdpController
from rtoloop.layers.control.adp.table import FILE_NAME, Table
from rtoloop.layers.estimation.extended import ExtendedKalmanFilter
from rtoloop.plants.data.paths import local_path
from rtoloop.plants.modelling.model import Model


class ADP(Layer):
    """Looks one step ahead, and values what follows by a cost-to-go that was learnt from runs."""

    name = "adp"
    reads = (Estimate,)
    writes = (Move,)

    table: Path
    """What `rtoloop train` wrote: the folder, or its table.npz. It sets the period, the inputs and
    the cost."""

    @field_validator("table", mode="before")
    @classmethod
    def _as_path(cls, table: Any) -> Any:
        """What `rl.train` returns has a path too."""
        return Path(table) if isinstance(table, PathLike) else table

    @field_validator("table")
    @classmethod
    def _absolute_file(cls, table: Path) -> Path:
        path = local_path(table).resolve()
        return path / FILE_NAME if path.is_dir() else path

    def model_post_init(self, context: Any) -> None:
        """Read the table at once, for the wiring depends on it."""
        super().model_post_init(context)
        self._table = Table.read(self.table)
        trained = self._table.options
        if self.every is not None and ticks(self.every) != ticks(trained.every):
            raise InputError(
                f'the table was trained for every = "{trained.every}": leave `every` out, or '
                "train again"
            )
        if self.inputs is not None and set(self.inputs) != set(trained.inputs or ()):
            raise InputError(
                f"the table was trained for inputs = {trained.inputs}: leave `inputs` out, or "
                "train again"
            )
        self.inputs = trained.inputs

    def ports(self) -> Ports:
        reads = (Estimate, Setpoints) if self._table.options.penalties else (Estimate,)
        return Ports(reads, (), self.writes)

    def default_period(self, model: Model) -> int:
        return ticks(self._table.options.every)

    def companions(self) -> list[Layer]:
        return [ExtendedKalmanFilter()]

    def start(self, model: Model) -> None:
        self._controller = AdpController(model, self._table, ticks(self.delay))

    def step(self, inbox: Inbox) -> Move:
        return self._controller.step(inbox)
