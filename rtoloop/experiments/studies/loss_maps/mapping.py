"""A loss map as a user gets it: it displays, plots and saves itself."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from rtoloop.experiments.results.display import Block, Displayed, Table
from rtoloop.experiments.results.report.images import plot
from rtoloop.experiments.spec.declared_plants import PlantLike, with_values
from rtoloop.experiments.studies.loss_maps import pictures, verdict
from rtoloop.experiments.studies.loss_maps.grid import Losses, evaluate
from rtoloop.hierarchy.errors import require_known


class LossMap(Displayed, Losses):
    """The steady loss of each structure. `points` has a row for each grid point and structure."""

    def blocks(self) -> list[Block]:
        summary = self.summary
        axes = " and ".join(self.over)
        title = f"{self.model.name}: steady loss over {axes}, in {summary['unit']}"
        return [Table(title, verdict.HEADER, verdict.table(summary)), *verdict.remarks(summary)]

    def plot(self, file: str | Path | None = None, figure: str = "loss") -> Any:
        """Show the "loss", the "violation" or the "active-sets", or save it as PNG, SVG or PDF."""
        figures = pictures.figures(self)
        require_known("figure", [figure], figures)
        return plot(figures[figure], file, pictures.caption(self))

    def save(self, folder: str | Path) -> None:
        """Write the folder of `rtoloop loss-map`. It must not hold anything yet."""
        pictures.save(self, Path(folder))


def loss_map(
    plant: PlantLike,
    grid: int = 7,
    over: str | Sequence[str] = (),
    progress: Callable[[str, float], None] | None = None,
    *,
    settings: Mapping[str, Any] | None = None,
) -> LossMap:
    """The steady loss of each control structure across the spans of one or two disturbances.

    The grid has `grid` points a side. By default it is `over` the first two disturbances.
    `settings` are other nominal values, and the options of a plant that is given by its name.
    """
    plant, values = with_values(plant, settings or {})
    if values:
        plant = plant.model_copy(update={"parameters": plant.parameters | values})
    disturbances = [over] if isinstance(over, str) else over
    return LossMap(**vars(evaluate(plant, grid, disturbances, progress)))
