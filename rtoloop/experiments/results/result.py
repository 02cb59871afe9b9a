"""A run's results: pandas tables, a plot and a folder with its report."""

from __future__ import annotations

import shutil
import warnings
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rtoloop.experiments.results.storage import atomic_folder, read_summary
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


def is_run(summary: dict[str, Any]) -> bool:
    """Sweeps and loss maps write a summary too."""
    return {"plant", "duration", "layers", "strategies"} <= summary.keys()


class Result:
    """A result folder, read on demand. Times are in the plant's time unit."""

    def __init__(
        self, folder: Path, scratch: object = None, error: BaseException | None = None
    ) -> None:
        self._folder, self._scratch = folder, scratch
        self.summary: dict[str, Any] = read_summary(folder)
        """What `rtoloop run --json` prints."""
        if not is_run(self.summary):
            raise InputError(
                f"{folder} does not hold a single run: give a folder that `rtoloop run` wrote"
            )
        self.error = error
        """What stopped a run early, if anything."""

    @property
    def table(self) -> pd.DataFrame:
        """One row for each strategy."""
        import pandas as pd

        return pd.DataFrame(
            list(self.summary["strategies"].values()), list(self.summary["strategies"])
        )[list(_COLUMNS)]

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

    def plot(self, file: str | Path | None = None) -> Any:
        """Show profit and cumulative loss over time, or save them as PNG, SVG or PDF. Returns the Matplotlib figure."""
        from rtoloop.experiments.results import verdict
        from rtoloop.experiments.results.report import images, trends
        from rtoloop.experiments.results.report.figures import Figure
        from rtoloop.experiments.results.report.record import Record

        figure = Figure(trends.profit(Record(self._folder, self.summary)), linked=True)
        caption = verdict.caption(self.summary)
        return (
            images.show_image(figure, caption)
            if file is None
            else images.save_image(figure, Path(file), caption)
        )

    def save(self, folder: str | Path, *, report: bool = True) -> None:
        """Write the result folder, with its report. It must not hold anything yet."""
        from rtoloop.experiments.results.report.record import Record
        from rtoloop.experiments.results.report.writing import REPORT, write_report

        mishap: BaseException | None = None
        with atomic_folder(Path(folder)) as staging:
            for file in self._folder.iterdir():
                if file.is_file() and file.name != REPORT:
                    shutil.copyfile(file, staging / file.name)
            try:
                if report:
                    write_report(Record(staging, self.summary), staging)
            except (
                Exception,
                KeyboardInterrupt,
            ) as error:  # Whatever stops the drawing, the numbers are kept.
                (staging / REPORT).unlink(missing_ok=True)
                mishap = error
        if isinstance(mishap, KeyboardInterrupt):
            raise mishap
        if mishap:
            warnings.warn(
                f"the results are saved, but their report could not be drawn: {mishap!r}",
                stacklevel=2,
            )

    def _read(self, name: str) -> pd.DataFrame:
        from rtoloop.experiments.results.report.record import read_parquet

        return read_parquet(self._folder, name).to_pandas()

    def __repr__(self) -> str:
        from rtoloop.experiments.results.verdict import alarms, caveats

        return "\n".join([self.table.to_string(), *alarms(self.summary), *caveats(self.summary)])

    def _repr_html_(self) -> str:
        """What a notebook shows: the verdict."""
        from rtoloop.experiments.results.report.run_report import verdict_html

        return verdict_html(self.summary)
