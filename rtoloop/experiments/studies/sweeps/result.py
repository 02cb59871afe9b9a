"""A sweep's results, read from its folder."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rtoloop.experiments.studies.sweeps import statistics, verdict
from rtoloop.experiments.studies.sweeps.journal import FORMAT_VERSION, read_header, read_outcomes
from rtoloop.experiments.studies.sweeps.statistics import Row
from rtoloop.hierarchy.errors import InputError
from rtoloop.plants.modelling.declaration import TOTALS

if TYPE_CHECKING:
    import pandas as pd

_BLANK = dict.fromkeys(
    ["status", "error", *TOTALS, "final_loss_rate", "worst_violation", "failures"]
)


class Sweep:
    """The runs in a sweep's folder, whether or not it has finished. Intervals are at 95 %."""

    def __init__(self, folder: str | Path) -> None:
        try:
            self.summary: dict[str, Any] = _summary(Path(folder))
            """What `rtoloop sweep --json` prints."""
        except (KeyError, TypeError, AttributeError) as error:
            raise InputError(
                f"the files in {folder} are damaged ({error!r}): run the sweep again"
            ) from None

    @property
    def runs(self) -> pd.DataFrame:
        """One row for each setting, seed and strategy."""
        return self._frame("runs")

    @property
    def means(self) -> pd.DataFrame:
        """Of the loss over the seeds, or of the profit where there is no loss, for each setting and strategy."""
        return self._frame("means")

    @property
    def differences(self) -> pd.DataFrame:
        """Each `strategy` minus a `baseline`, seed by seed."""
        return self._frame("differences")

    @property
    def effects(self) -> pd.DataFrame:
        """Each setting minus the first, seed by seed."""
        return self._frame("effects")

    def _frame(self, name: str) -> pd.DataFrame:
        import pandas as pd

        return pd.DataFrame(flat(self.summary[name]))

    def __repr__(self) -> str:
        return self.means.to_string()


def flat(rows: Sequence[Row]) -> list[Row]:
    """A column for each varied key and for each limit's worst violation."""
    return [
        row["settings"]
        | {key: value for key, value in row.items() if key not in ("settings", "worst_violation")}
        | {
            f"worst_violation:{limit}": size
            for limit, size in (row.get("worst_violation") or {}).items()
        }
        for row in rows
    ]


def _summary(folder: Path) -> dict[str, Any]:
    header, found = read_header(folder), read_outcomes(folder)
    cases, seeds = header.pop("cases"), header["seeds"]
    keys = [
        (i, seed, name)
        for i, case in enumerate(cases)
        for seed in seeds
        for name in case["strategies"]
    ]
    outcomes = {key: found[key] for key in keys if key in found}
    done = {key: outcome for key, outcome in outcomes.items() if outcome["status"] == "done"}
    scored = all(x["loss"] is not None for x in done.values()) and any(
        x["unscored_time"] < x["time"] for x in done.values()
    )
    score = "loss" if scored or not done else "profit"

    def sample(case: int, name: str) -> statistics.Sample:
        scores = {seed: done.get((case, seed, name), _BLANK)[score] for seed in seeds}
        return {seed: value for seed, value in scores.items() if value is not None}

    samples = [
        (case["settings"], {name: sample(i, name) for name in case["strategies"]})
        for i, case in enumerate(cases)
    ]
    runs = [
        {"settings": cases[case]["settings"], "seed": seed, "strategy": name}
        | {key: x.get(key) for key in _BLANK}
        for (case, seed, name), x in outcomes.items()
    ]
    abouts = [outcome["about"] for outcome in outcomes.values() if "about" in outcome]
    return {
        "format_version": FORMAT_VERSION,
        **header,
        "plant": abouts[0]["plant"] if abouts else None,
        "caveats": verdict.caveats(abouts, list(done.values())),
        "planned": len(keys),
        "score": score,
        "confidence": statistics.CONFIDENCE,
        "means": list(statistics.means(samples)),
        "differences": list(statistics.differences(samples)),
        "effects": list(statistics.effects(samples)),
        "runs": runs,
    }
