"""A run's results: pandas tables, a plot and a folder with its report.

Whatever draws or reads tables is imported where it is used, to keep start-up fast.
"""

from __future__ import annotations

import shutil
import warnings
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rtoloop.experiments.results import verdict
from rtoloop.experiments.results.storage import atomic_folder, read_summary
from rtoloop.experiments.results.summary import Summary
from rtoloop.hierarchy.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

_NUMBERS = [
    "profit",
    "optimal_profit",
    "loss",
    "cash_loss",
    "inventory_loss",
    "off_spec_loss",
    "final_loss_rate",
    "failures",
]


def is_run(summary: dict[str, Any]) -> bool:
    """Sweeps and loss maps write a summary too."""
    return {"plant", "duration", "layers", "strategies"} <= summary.keys()


class Result:
    """A result folder, read on demand. Times are in the plant's time unit."""

    def __init__(
        self, folder: Path, scratch: object = None, error: BaseException | None = None
    ) -> None:
        self._folder = folder
        self._scratch = scratch  # A temporary folder lives for as long as this is held.
        self.summary: dict[str, Any] = _ranked_summary(folder)
        """What `rtoloop run --json` prints."""
        self.error = error
        """What stopped a run early, if anything."""

    @property
    def folder(self) -> Path:
        """Where its files lie. That of a run which is not saved goes with this object."""
        return self._folder

    @property
    def table(self) -> pd.DataFrame:
        """One row for each strategy, with its `rank`, or with the reason why it is `unranked`."""
        import pandas as pd

        outcomes = self.summary["strategies"]
        places = {name: place for place, name in enumerate(self.summary["ranking"], start=1)}
        table = pd.DataFrame(list(outcomes.values()), index=list(outcomes))[_NUMBERS]
        reasons = {name: outcome["unranked"] for name, outcome in outcomes.items()}
        told = {
            name: "; ".join(outcome.get("warnings", [])) or None
            for name, outcome in outcomes.items()
        }
        return table.assign(
            rank=pd.Series(places, dtype=float),
            unranked=pd.Series(reasons, dtype=object),
            warnings=pd.Series(told, dtype=object),
        )

    @cached_property
    def series(self) -> pd.DataFrame:
        """Profit, loss and true values over time, with "estimate:NAME" and "setpoint:NAME"."""
        return self._read("series")

    @cached_property
    def messages(self) -> pd.DataFrame:
        """When each message was made and sent, by whom, and its revision."""
        return self._read("messages")

    @cached_property
    def events(self) -> pd.DataFrame:
        """Failures, skipped runs, conflicts between limits, dropped sensors and lost messages."""
        return self._read("events")

    @cached_property
    def readings(self) -> pd.DataFrame:
        """What a `test-signal` layer saw: the sensors, and the inputs that held until then."""
        if (self._folder / "readings.parquet").is_file():
            return self._read("readings")
        return self.events[["strategy", "time"]].iloc[:0]

    @cached_property
    def soc_targets(self) -> pd.DataFrame:
        """H and c of each RTO run: a row for each combination that is to be held at H y = c.

        `c` is its setpoint, and "H:NAME" its weight on a measurement.
        """
        entries = self._read("soc_targets")
        keys = [name for name in entries.columns if name not in ("measurement", "H")]
        row_numbers = entries.groupby(keys, sort=False, dropna=False).ngroup()
        H = entries.assign(row=row_numbers).pivot(index="row", columns="measurement", values="H")
        H = H[entries.measurement.unique()].add_prefix("H:").rename_axis(columns=None)
        return entries[keys].drop_duplicates(ignore_index=True).join(H)

    def plot(self, file: str | Path | None = None, variables: str | Sequence[str] = ()) -> Any:
        """Show profit and cumulative loss over time, or save them as PNG, SVG or PDF.

        With `variables`, it draws those instead, each with its limits and setpoints. Any column of
        `series` may be among them. Returns the Matplotlib figure.
        """
        from rtoloop.experiments.results.report import images, trends
        from rtoloop.experiments.results.report.record import Record

        names = [variables] if isinstance(variables, str) else list(variables)
        figure = trends.figure(Record(self._folder, self.summary), names)
        return images.plot(figure, file, verdict.caption(self.summary))

    def save(self, folder: str | Path, *, report: bool = True) -> None:
        """Write the result folder, with its report. It must not hold anything yet."""
        from rtoloop.experiments.results.report.record import Record
        from rtoloop.experiments.results.report.writing import REPORT, write_report
        from rtoloop.experiments.spec.user_files.copies import pass_on_copies

        drawing_error: BaseException | None = None
        with atomic_folder(Path(folder)) as staging:
            for file in self._folder.iterdir():
                if file.is_file() and file.name != REPORT:
                    shutil.copyfile(file, staging / file.name)
            pass_on_copies(self._folder, staging)
            try:
                if report:
                    write_report(Record(staging, self.summary), staging)
            except (Exception, KeyboardInterrupt) as error:
                # Whatever stops the drawing, the numbers are kept.
                (staging / REPORT).unlink(missing_ok=True)
                drawing_error = error
        if isinstance(drawing_error, KeyboardInterrupt):
            raise drawing_error
        if drawing_error:
            text = f"the results are saved, but their report could not be drawn: {drawing_error!r}"
            warnings.warn(text, stacklevel=2)

    def _read(self, name: str) -> pd.DataFrame:
        from rtoloop.experiments.results.parquet import read_parquet

        return read_parquet(self._folder, name).to_pandas()

    def __repr__(self) -> str:
        numbers = self.table[_NUMBERS]
        lines = []
        for heading, names in verdict.groups(self.summary).items():
            if heading:
                lines.append(f"{heading}:")
            lines.append(numbers.loc[names].to_string())
        lines.append(verdict.conclusion(self.summary))
        return "\n".join(lines + verdict.alarms(self.summary) + verdict.remarks(self.summary))

    def _repr_html_(self) -> str:
        """What a notebook shows: the verdict."""
        from rtoloop.experiments.results.report.run_report import verdict_html

        return verdict_html(self.summary)


def _ranked_summary(folder: Path) -> Summary:
    summary = read_summary(folder)
    if not is_run(summary):
        raise InputError(
            f"{folder} does not hold a single run: give a folder that `rtoloop run` wrote, "
            "or open a sweep's with rl.Sweep"
        )
    if "ranking" in summary:
        return summary
    from rtoloop.experiments.results.earlier_runs import ranked_from_series

    try:
        return ranked_from_series(folder, summary)
    except (KeyError, TypeError, AttributeError) as error:
        raise damaged(folder, error) from None


def damaged(folder: Path, cause: Exception) -> InputError:
    """The error for a folder whose files lack what a run writes."""
    return InputError(
        f"the files in {folder} are damaged ({cause!r}): run its experiment.toml again"
    )
