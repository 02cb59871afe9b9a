"""`rtoloop report`."""

from pathlib import Path
from typing import Annotated

import typer

from rtoloop.experiments.cli import terminal
from rtoloop.hierarchy.errors import InputError

_NewFolderOption = Annotated[
    Path | None, typer.Option(metavar="DIR", help="A new folder to write in, in place of DIR.")
]


def report(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A result folder.")],
    png: Annotated[bool, typer.Option("--png", help="Also write each figure as PNG.")] = False,
    svg: Annotated[bool, typer.Option("--svg", help="Also write each figure as SVG.")] = False,
    csv: Annotated[bool, typer.Option("--csv", help="Also write the tables as CSV.")] = False,
    variables: Annotated[str, typer.Option(metavar="A,B", help="More variables to draw.")] = "",
    out: _NewFolderOption = None,
) -> None:
    """Draw a run's or a sweep's report, one HTML file that needs no network.

    Prints the files written.
    """
    from rtoloop.experiments.results.report.writing import REPORT
    from rtoloop.experiments.results.result import damaged, is_run
    from rtoloop.experiments.results.storage import atomic_folder, read_summary, replacing

    formats = [name for name, wanted in {"png": png, "svg": svg, "csv": csv}.items() if wanted]
    chosen = [name.strip() for name in variables.split(",") if name.strip()]
    is_sweep = (folder / "sweep.json").is_file()
    is_other_study = not is_sweep and not is_run(read_summary(folder))
    has_options = formats or chosen or out
    if is_other_study and not has_options and (folder / REPORT).is_file():
        terminal.say(
            f"{folder} does not hold a single run. The command that made it wrote its report:"
        )
        print(folder / REPORT)
        return

    draw = _draw_sweep if is_sweep else _draw_run
    with atomic_folder(out) if out else replacing(folder) as staging:
        try:
            draw(folder, staging, formats, chosen)
        except (KeyError, TypeError, AttributeError) as error:
            raise damaged(folder, error) from None
        written = sorted(file.name for file in staging.iterdir())
    for name in written:
        print((out or folder) / name)


def _draw_run(folder: Path, staging: Path, formats: list[str], variables: list[str]) -> None:
    from rtoloop.experiments.results.report.record import Record
    from rtoloop.experiments.results.report.writing import write_report
    from rtoloop.experiments.results.result import Result

    write_report(Record(folder, Result(folder).summary), staging, formats, variables)


def _draw_sweep(folder: Path, staging: Path, formats: list[str], variables: list[str]) -> None:
    from rtoloop.experiments.studies.sweeps.report import write_report
    from rtoloop.experiments.studies.sweeps.result import Sweep

    if variables:
        raise InputError(
            "a sweep keeps no time series: repeat one of its runs with `rtoloop run --set`"
        )
    images = [name for name in formats if name != "csv"]  # Its CSV file is always written.
    write_report(Sweep(folder).summary, staging, images)
