"""Draw the report of a saved run or sweep again."""

from collections.abc import Sequence
from os import PathLike
from pathlib import Path

from rtoloop.experiments.results.report import writing
from rtoloop.experiments.results.report.record import Record
from rtoloop.experiments.results.result import Result, damaged
from rtoloop.experiments.results.storage import atomic_folder, read_summary, replacing
from rtoloop.hierarchy.errors import InputError, briefly


def is_sweep(folder: Path) -> bool:
    return (folder / "sweep.json").is_file()


def report(
    folder: str | Path,
    *,
    png: bool = False,
    svg: bool = False,
    csv: bool = False,
    variables: str | Sequence[str] = (),
    out: str | Path | None = None,
) -> list[Path]:
    """Draw a saved run's or sweep's report, in its folder or in the new folder `out`.

    `png`, `svg` and `csv` add its figures and tables as files, and `variables` are more to draw.
    Returns the files written.
    """
    if not isinstance(folder, str | PathLike):
        raise InputError(
            f"{briefly(folder)} is not a folder: `result.save(folder)` writes one, with its report"
        )
    folder = Path(folder)
    formats = [name for name, wanted in {"png": png, "svg": svg, "csv": csv}.items() if wanted]
    chosen = [variables] if isinstance(variables, str) else list(variables)
    if not is_sweep(folder):
        read_summary(folder)  # It refuses any other folder before one is written in.
    draw = _draw_sweep if is_sweep(folder) else _draw_run
    with atomic_folder(Path(out)) if out else replacing(folder) as staging:
        try:
            draw(folder, staging, formats, chosen)
        except (KeyError, TypeError, AttributeError) as error:
            raise damaged(folder, error) from None
        written = sorted(file.name for file in staging.iterdir())
    return [Path(out or folder) / name for name in written]


def _draw_run(folder: Path, staging: Path, formats: list[str], variables: list[str]) -> None:
    writing.write_report(Record(folder, Result(folder).summary), staging, formats, variables)


def _draw_sweep(folder: Path, staging: Path, formats: list[str], variables: list[str]) -> None:
    # These load the solvers, which take longer than a run's whole report.
    from rtoloop.experiments.studies.sweeps.report import write_report
    from rtoloop.experiments.studies.sweeps.result import Sweep

    if variables:
        raise InputError(
            "a sweep keeps no time series: repeat one of its runs with `rtoloop run --set`"
        )
    images = [name for name in formats if name != "csv"]  # Its CSV file is always written.
    write_report(Sweep(folder).summary, staging, images)
