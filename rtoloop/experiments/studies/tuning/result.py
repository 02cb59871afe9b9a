"""What `rl.tune` returns."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

from rtoloop.experiments.results.display import Block, Displayed, Table
from rtoloop.experiments.results.report.images import plot
from rtoloop.experiments.spec.sweep_options import dotted
from rtoloop.experiments.studies.sweeps.journal import copy_study
from rtoloop.experiments.studies.tuning import report, verdict

if TYPE_CHECKING:
    import pandas as pd

_FIGURES = ("loss", "profit", "unranked")


class Tuning(Displayed):
    """The tuned options of each strategy, and how they did against the defaults."""

    def __init__(self, summary: dict[str, Any], settings: dict[str, Any], folder: Path) -> None:
        self.summary = summary
        """What `rtoloop tune --json` prints."""
        self.settings = settings
        """The tuned options by dotted key, as `rl.run` and `rl.sweep` take them."""
        self._folder = folder.absolute()

    @property
    def scores(self) -> pd.DataFrame:
        """One row for each strategy: its means on the scoring cases, by default and tuned."""
        import pandas as pd  # Slow to import.

        columns = [f"{which}_{figure}" for figure in _FIGURES for which in ("default", "tuned")]
        table = pd.DataFrame.from_dict(self.summary["strategies"], orient="index")
        return table[columns].rename_axis("strategy")

    @property
    def trials(self) -> pd.DataFrame:
        """One row for each candidate: its options, and its means on the training cases."""
        import pandas as pd

        rows = []
        for name, result in self.summary["strategies"].items():
            for number, trial in enumerate(result["trials"]):
                row = {"strategy": name, "candidate": number}
                row |= {figure: trial[figure] for figure in _FIGURES}
                rows.append(row | dict(dotted(trial["options"])))
        return pd.DataFrame(rows)

    def blocks(self) -> list[Block]:
        summary = self.summary
        if summary["status"] != "done":
            return [*verdict.alarms(summary)]
        tables = [Table(*table) for table in verdict.tables(summary)]
        return [*tables, *verdict.alarms(summary), *verdict.findings(summary), *summary["caveats"]]

    def plot(self, file: str | Path | None = None) -> Any:
        """Show how each candidate did in training, or save that as PNG, SVG or PDF."""
        caption = " ".join([f"{verdict.title(self.summary)}.", *self.summary["caveats"]])
        return plot(report.search_figure(self.summary), file, caption)

    def save(self, folder: str | Path) -> None:
        """Copy the tuning's folder, with the tuned experiment.toml, to one that is still empty."""
        copy_study(self._folder, Path(folder))
