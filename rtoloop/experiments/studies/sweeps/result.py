"""A sweep's results, read from its folder."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rtoloop.experiments.results.display import Block, Displayed, Table
from rtoloop.experiments.results.earlier_runs import priced_limits, reason_from_totals
from rtoloop.experiments.results.ranking import net_profit
from rtoloop.experiments.results.report.images import plot
from rtoloop.experiments.results.summary import Outcome, Summary
from rtoloop.experiments.studies.sweeps import report, statistics, verdict
from rtoloop.experiments.studies.sweeps.conclusion import conclusions
from rtoloop.experiments.studies.sweeps.journal import (
    FORMAT_VERSION,
    copy_study,
    read_header,
    read_outcomes,
)
from rtoloop.experiments.studies.sweeps.statistics import Row
from rtoloop.hierarchy.errors import InputError, require_known
from rtoloop.plants.modelling.declaration import TOTALS

if TYPE_CHECKING:
    import pandas as pd

_RUN_KEYS = (
    "status",
    "error",
    *TOTALS,
    "final_loss_rate",
    "worst_violation",
    "failures",
    "unranked",
    "holding_loss",
    "oscillations",
    "drawn_parameters",
)
_Outcomes = dict[tuple[int, int, str], Outcome]
"""By the number of the case, the seed and the strategy."""


class Sweep(Displayed):
    """The runs in a sweep's folder, whether or not it has finished. Intervals are at 95 %."""

    def __init__(self, folder: str | Path) -> None:
        self._folder = Path(folder).absolute()
        try:
            self.summary: dict[str, Any] = _summary(Path(folder))
            """What `rtoloop sweep --json` prints."""
        except (KeyError, TypeError, AttributeError) as error:
            raise InputError(
                f"the files in {folder} are damaged ({error!r}): run the sweep again"
            ) from None

    @property
    def runs(self) -> pd.DataFrame:
        """One row for each setting, seed and strategy. `unranked` is why it is not ranked."""
        return self._frame("runs")

    @property
    def means(self) -> pd.DataFrame:
        """Of the loss over the seeds, or of the profit where there is no loss.

        There is a row for each setting and strategy. `spread` is the standard deviation, `worst`
        is the score with `worst_seed`, and `unranked` counts the unranked runs.
        """
        return self._frame("means")

    @property
    def differences(self) -> pd.DataFrame:
        """Each `strategy` minus a `baseline`, seed by seed, and which is clearly `better`."""
        return self._frame("differences")

    @property
    def effects(self) -> pd.DataFrame:
        """Each setting minus the first, seed by seed."""
        return self._frame("effects")

    def _frame(self, name: str) -> pd.DataFrame:
        import pandas as pd  # Slow to import.

        return pd.DataFrame(report.flat(self.summary[name]))

    def blocks(self) -> list[Block]:
        summary = self.summary
        tables = [Table(*table) for table in verdict.tables(summary)]
        return [*tables, *conclusions(summary), *verdict.alarms(summary), *verdict.remarks(summary)]

    def plot(self, file: str | Path | None = None, figure: str = "means") -> Any:
        """Show the "means", "spread" or "differences", or save that as PNG, SVG or PDF."""
        require_known("figure", [figure], ["means", "spread", "differences"])
        figures = report.figures_of(self.summary)
        if figure not in figures:
            raise InputError(f"these runs give no {figure} to plot: see `runs`")
        return plot(figures[figure], file, report.caption(self.summary))

    def save(self, folder: str | Path) -> None:
        """Copy the sweep's folder, with its report, to one that holds nothing yet."""
        copy_study(self._folder, Path(folder))


def _summary(folder: Path) -> Summary:
    header, recorded = read_header(folder), read_outcomes(folder)
    cases = header.pop("cases")
    planned = []
    for number, case in enumerate(cases):
        planned += [(number, seed, name) for seed in header["seeds"] for name in case["strategies"]]
    outcomes = {key: recorded[key] for key in planned if key in recorded}
    done = [outcome for outcome in outcomes.values() if outcome["status"] == "done"]
    abouts = [outcome["about"] for outcome in outcomes.values() if "about" in outcome]

    score = _score(done)
    samples = _samples(cases, outcomes, score)
    summary = {
        "format_version": FORMAT_VERSION,
        **header,
        "plant": abouts[0]["plant"] if abouts else None,
        "caveats": verdict.caveats(abouts, done),
        "planned": len(planned),
        "score": score,
        "confidence": statistics.CONFIDENCE,
        "means": list(statistics.means(samples, lower_is_better=score == "loss")),
        "differences": list(statistics.differences(samples)),
        "effects": list(statistics.effects(samples)),
        "runs": _runs(cases, outcomes, priced_limits(header["experiment"])),
    }
    verdict.judge(summary)
    return summary


def _score(done: Sequence[Outcome]) -> str:
    """The loss, unless some run has none, or no run ever had an optimum."""
    if not done:
        return "loss"
    all_have_a_loss = all(outcome["loss"] is not None for outcome in done)
    some_optimum = any(outcome["unscored_time"] < outcome["time"] for outcome in done)
    return "loss" if all_have_a_loss and some_optimum else "profit"


def _samples(cases: Sequence[Row], outcomes: _Outcomes, score: str) -> statistics.Samples:
    scores: list[dict[str, dict[int, float]]] = [
        {name: {} for name in case["strategies"]} for case in cases
    ]
    for (case, seed, name), outcome in outcomes.items():
        if outcome["status"] == "done" and outcome[score] is not None:
            scores[case][name][seed] = outcome["loss"] if score == "loss" else net_profit(outcome)
    return [(case["settings"], sample) for case, sample in zip(cases, scores, strict=True)]


def _runs(cases: Sequence[Row], outcomes: _Outcomes, priced: set[str]) -> list[Row]:
    runs = []
    for (case, seed, name), outcome in outcomes.items():
        settings = cases[case]["settings"]
        run = {"settings": settings, "seed": seed, "strategy": name}
        run |= {key: outcome.get(key) for key in _RUN_KEYS}
        if "unranked" not in outcome:
            run["unranked"] = _reason(outcome, priced | _priced_by(settings))
        runs.append(run)
    return runs


def _reason(outcome: Outcome, priced: Collection[str]) -> str | None:
    """For a run that never got to its verdict, or was saved without one."""
    if outcome["status"] != "done":
        return f"it failed ({outcome['error']})"
    return reason_from_totals(outcome, priced)


def _priced_by(settings: Row) -> set[str]:
    priced = set(settings.get("off_spec_prices", {}))
    for key in settings:
        table, _, limit = key.partition(".")
        if table == "off_spec_prices":
            priced.add(limit.strip("\"'"))
    return priced
