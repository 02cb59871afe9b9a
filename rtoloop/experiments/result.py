"""A run's results, as pandas tables."""

from __future__ import annotations

import shutil
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rtoloop.experiments.storage import atomic_folder, read_summary
from rtoloop.hierarchy.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

_COLUMNS = (
    "profit",
    "optimal_profit",
    "loss",
    "cash_loss",
    "inventory_loss",
    "off_spec_loss",
    "final_loss_rate",
    "failures",
)


class Result:
    """A result folder, read on demand. Times are in the plant's time unit."""

    def __init__(self, folder: Path, scratch: object = None, error: BaseException | None = None) -> None:
        self._folder, self._scratch = folder, scratch
        self.summary: dict[str, Any] = read_summary(folder)
        """What `rtoloop run --json` prints."""
        self.error = error
        """What stopped a run early, if anything."""

    @property
    def table(self) -> pd.DataFrame:
        """One row for each strategy."""
        import pandas as pd

        return pd.DataFrame(list(self.summary["strategies"].values()), list(self.summary["strategies"]))[list(_COLUMNS)]

    @cached_property
    def series(self) -> pd.DataFrame:
        """Profit, loss and true values over time, with "estimate:NAME" and "setpoint:NAME" beside them."""
        return self._read("series")

    @cached_property
    def messages(self) -> pd.DataFrame:
        """When each message was made and sent, by whom, and its revision."""
        return self._read("messages")

    @cached_property
    def events(self) -> pd.DataFrame:
        """Failures, skipped runs, conflicts between limits, dropped sensors and lost messages."""
        return self._read("events")

    def save(self, folder: str | Path) -> None:
        """Write the result folder. It must not hold anything yet."""
        with atomic_folder(Path(folder)) as staging:
            for file in self._folder.iterdir():
                if file.is_file():
                    shutil.copyfile(file, staging / file.name)

    def _read(self, name: str) -> pd.DataFrame:
        import pandas as pd

        try:
            return pd.read_parquet(self._folder / f"{name}.parquet")
        except (OSError, ValueError):
            raise InputError(f"{self._folder / name}.parquet is missing or damaged: run the experiment again") from None

    def __repr__(self) -> str:
        return self.table.to_string()
