"""A trained table as a user gets it: it displays, plots and saves itself."""

import atexit
import shutil
from functools import cached_property
from pathlib import Path
from tempfile import mkdtemp
from typing import Any

from rtoloop.experiments.results.display import Block, Displayed, Table
from rtoloop.experiments.results.report.figures import GREY, Figure, Line, Panel, Points
from rtoloop.experiments.results.report.images import plot
from rtoloop.experiments.results.storage import (
    FORMAT_VERSION,
    atomic_folder,
    versions,
    write_json,
)
from rtoloop.layers.control.adp.learning import Learnt
from rtoloop.layers.control.adp.table import FILE_NAME
from rtoloop.plants.modelling.model import Model

_FEATURES_SHOWN = 10


class Training(Displayed):
    """A table of the cost-to-go, and how it was learnt. `rl.ADP(table=...)` takes it as it is."""

    def __init__(self, learnt: Learnt, model: Model, strategies: list[str], samples: int) -> None:
        self.table = table = learnt.table
        """Its points' `features`, by `feature_names`, and their cost-to-go `J`."""
        self._initial_J = learnt.initial_J
        by_weight = sorted(learnt.weights.items(), key=lambda item: -item[1])
        self.summary: dict[str, Any] = {
            "plant": model.name,
            "stand_in": model.plant.stand_in,
            "strategies": list(dict.fromkeys(strategies)),
            "runs": len(strategies),
            "samples": learnt.samples,
            "samples_left_out": samples - learnt.samples,
            "points": len(table.J),
            "options": table.options.to_keywords(),
            "weights": dict(by_weight),
            "changes": learnt.changes,
            "converged": learnt.changes[-1] < (table.options.tolerance or 0),
            "mean_cost_to_go": {"recorded": learnt.initial_J.mean(), "learnt": table.J.mean()},
        }
        """What `rtoloop train --json` prints."""

    def blocks(self) -> list[Block]:
        summary, options = self.summary, self.table.options
        cost = "the economic loss"
        if options.penalties:
            cost = f"the errors of {', '.join(options.penalties)}"
        rows = [
            ("runs", summary["runs"]),
            (f"steps of {options.every}", summary["samples"]),
            ("points in the table", summary["points"]),
            ("discount", options.discount),
            ("sweeps", len(summary["changes"])),
            ("mean cost-to-go, as recorded", summary["mean_cost_to_go"]["recorded"]),
            ("mean cost-to-go, as learnt", summary["mean_cost_to_go"]["learnt"]),
        ]
        weights = list(summary["weights"].items())
        shown = weights[:_FEATURES_SHOWN]
        title = f"The heaviest {len(shown)} of {len(weights)} features in the distance"
        return [
            Table(f"{summary['plant']}: the cost-to-go of {cost}", ("", "value"), rows),
            Table(title, ("feature", "weight"), shown),
            *self._remarks(),
        ]

    def _remarks(self) -> list[str]:
        summary = self.summary
        remarks = ["The learnt figure is an estimate. Only a run shows what the controller costs."]
        if not summary["converged"]:
            remarks.append(
                f"It has not converged: the last sweep still changed a cost-to-go by "
                f"{summary['changes'][-1]:.3g}. Allow more `sweeps`, or lower the `discount`."
            )
        if left_out := summary["samples_left_out"]:
            remarks.append(
                f"{left_out} steps are left out, for the model had no optimum there or could not "
                "be integrated."
            )
        if summary["stand_in"]:
            remarks.append(f"{summary['plant']} is a stand-in: {summary['stand_in']}.")
        return remarks

    def plot(self, file: str | Path | None = None) -> Any:
        """Show the convergence and each point's cost-to-go, or save them as PNG, SVG or PDF."""
        changes = self.summary["changes"]
        sweeps = range(1, len(changes) + 1)
        tolerance = [self.summary["options"]["tolerance"]] * len(changes)
        convergence = [
            Line("largest change", sweeps, changes, dots=True),
            Line("tolerance", sweeps, tolerance, "dashed", colour=GREY),
        ]
        ends = [self._initial_J.min(), self._initial_J.max()]
        values = [
            Points("points", self._initial_J, self.table.J),
            Line("unchanged", ends, ends, "dotted", colour=GREY),
        ]
        panels = [
            Panel("Value iteration", "sweep", "change of the cost-to-go", convergence, log_y=True),
            Panel("Cost-to-go", "as recorded", "as learnt", values),
        ]
        return plot(Figure(panels, columns=2), file, " ".join(self._remarks()))

    def save(self, folder: str | Path) -> None:
        """Write the folder of `rtoloop train`. It must not hold anything yet."""
        with atomic_folder(Path(folder)) as staging:
            self.table.write(staging / FILE_NAME)
            stamp = {"format_version": FORMAT_VERSION, "versions": versions()}
            write_json(staging / "summary.json", stamp | self.summary)

    def __fspath__(self) -> str:
        """This lets it stand wherever the path of a table does."""
        return str(self._temporary_file)

    @cached_property
    def _temporary_file(self) -> Path:
        """It lasts until Python exits, for a layer may outlive this object."""
        folder = Path(mkdtemp(prefix="rtoloop-"))
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
        self.table.write(folder / FILE_NAME)
        return folder / FILE_NAME
