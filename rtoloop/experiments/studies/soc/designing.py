"""A design as a user gets it: it displays, plots and saves itself."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Literal

from rtoloop.experiments.results.display import Block, Displayed, Table
from rtoloop.experiments.results.report.images import plot
from rtoloop.experiments.results.storage import require_free
from rtoloop.experiments.studies.soc import presentation, saving
from rtoloop.experiments.studies.soc.design import NO_EQUATIONS, Design, Progress, smallest_size
from rtoloop.experiments.studies.soc.sources import open_source
from rtoloop.hierarchy.errors import InputError
from rtoloop.hierarchy.named import Names
from rtoloop.layers.soc.combinations import Method
from rtoloop.layers.soc.files import SUFFIXES
from rtoloop.layers.soc.selection import Candidate, Criterion


def _quiet(task: str, share: float) -> None:
    """Progress that nobody watches."""


class SocStudy(Displayed, Design):
    """The best sets of measurements, and their combinations H."""

    @property
    def candidates(self) -> tuple[Candidate, ...]:
        """Best first. Each has its `measurements`, `H` and `loss`."""
        return self.ranking.candidates

    @property
    def summary(self) -> dict[str, Any]:
        """What `rtoloop soc --json` prints."""
        return presentation.document(self)

    def blocks(self) -> list[Block]:
        title = presentation.title(self)
        blocks: list[Block] = [title]
        if self.candidates:
            blocks = [Table(title, *presentation.ranking_table(self))]
        if self.by_size:
            blocks.append(Table("The best set of each size", *presentation.size_table(self)))
        return [*blocks, *presentation.remarks(self), *presentation.caveats(self)]

    def plot(self, file: str | Path | None = None) -> Any:
        """Show the loss against the number of sensors, or save it. This searches every size."""
        if not self.candidates:
            raise InputError("no input is free, so there is no loss to plot")
        self._cover_all_sizes(_quiet)
        return plot(saving.loss_against_size(self), file, saving.caption(self))

    def save(self, folder: str | Path, progress: Progress = _quiet) -> None:
        """Write the folder of `rtoloop soc --out`. This searches every size."""
        require_free(Path(folder))
        self._cover_all_sizes(progress)
        saving.save(self, Path(folder))

    def _cover_all_sizes(self, progress: Progress) -> None:
        if not self.by_size:
            self.search_all_sizes(progress)


def soc_design(
    source: Any,
    size: int | None = None,
    best: int = 5,
    *,
    criterion: Literal["worst", "average"] = "worst",
    measurements: Sequence[str] | None = None,
    include: Sequence[str] = (),
    exclude: Sequence[str] = (),
    method: Method | Literal["singular-value"] = "exact-local",
    check: bool = False,
    time_limit: float = 60,
    model: Any = None,
    settings: Mapping[str, Any] | None = None,
    progress: Progress = _quiet,
) -> SocStudy:
    """The `best` sets of `size` measurements to hold constant, as `rtoloop soc` finds them.

    `source` is a plant or its name, an `rl.soc.Problem`, a file of matrices or samples, or a black
    box. The last two need a `model`. By default `size` is that of `measurements`, or else one for
    each free input. `check` tries the sets on the nonlinear plant. `time_limit` is in seconds.

    A plant's candidates are by default those in its `tuning` for "soc-design", or else all its
    sensors and inputs. At a vertex, where the active limits use every input, no set is listed. An
    optimum that is flat only at the nominal disturbance is refused.
    """
    is_matrices = isinstance(source, str | Path) and Path(source).suffix.lower() in SUFFIXES
    if check and (model or is_matrices):
        raise InputError(NO_EQUATIONS)
    listed = None if measurements is None else _names(measurements)
    included, excluded = _names(include), _names(exclude)
    # The singular value rule ranks the sets. Their H is the exact local one.
    ranked_by: Criterion = "singular-value" if method == "singular-value" else criterion
    combined_by: Method = "exact-local" if method == "singular-value" else method

    local = open_source(source, model, settings or {}, listed)
    if size is None and listed:
        size = len(set(listed) - set(excluded))
    elif size is None:
        size = max(smallest_size(local.problem, combined_by), len(included))
    design = SocStudy(local, size, ranked_by, combined_by, included, excluded, time_limit)
    design.rank(best, progress)
    if check:
        design.check()
    return design


def _names(given: Sequence[str]) -> Names:
    return (given,) if isinstance(given, str) else tuple(given)
