"""`rtoloop report`."""

from pathlib import Path
from typing import Annotated

import typer

from rtoloop.experiments.cli import terminal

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
    from rtoloop.experiments.commands import reports
    from rtoloop.experiments.results.report.writing import REPORT
    from rtoloop.experiments.results.result import is_run
    from rtoloop.experiments.results.storage import read_summary

    chosen = [name.strip() for name in variables.split(",") if name.strip()]
    is_other_study = not reports.is_sweep(folder) and not is_run(read_summary(folder))
    has_options = png or svg or csv or chosen or out
    if is_other_study and not has_options and (folder / REPORT).is_file():
        terminal.say(
            f"{folder} does not hold a single run. The command that made it wrote its report:"
        )
        print(folder / REPORT)
        return
    for file in reports.report(folder, png=png, svg=svg, csv=csv, variables=chosen, out=out):
        print(file)
