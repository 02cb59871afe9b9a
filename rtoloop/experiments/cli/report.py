"""`rtoloop report`."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated

import typer

from rtoloop.experiments.cli import terminal
from rtoloop.hierarchy.errors import InputError


def report(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A result folder.")],
    png: Annotated[bool, typer.Option("--png", help="Also write each figure as PNG.")] = False,
    svg: Annotated[bool, typer.Option("--svg", help="Also write each figure as SVG.")] = False,
    csv: Annotated[bool, typer.Option("--csv", help="Also write the tables as CSV.")] = False,
    variables: Annotated[str, typer.Option(metavar="A,B", help="More variables to draw.")] = "",
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="A new folder to write in, in place of DIR.")] = None,
) -> None:
    """Draw a run's report, one HTML file that needs no network. Prints the files written."""
    from rtoloop.experiments.report.record import Record
    from rtoloop.experiments.report.writing import REPORT, write_report
    from rtoloop.experiments.result import Result, is_run
    from rtoloop.experiments.storage import atomic_folder, read_summary

    formats = [name for name, wanted in {"png": png, "svg": svg, "csv": csv}.items() if wanted]
    chosen = [name.strip() for name in variables.split(",") if name.strip()]
    if not is_run(read_summary(folder)) and (folder / REPORT).is_file() and not (formats or chosen or out):
        terminal.say(f"{folder} does not hold a single run. The command that made it wrote its report:")
        print(folder / REPORT)
        return
    summary = Result(folder).summary
    with atomic_folder(out) if out else _replacing(folder) as staging:
        try:
            write_report(Record(folder, summary), staging, formats, chosen)
        except (KeyError, TypeError, AttributeError) as error:
            raise InputError(f"the files in {folder} are damaged ({error!r}): run its experiment.toml again") from None
        written = sorted(file.name for file in staging.iterdir())
    for name in written:
        print((out or folder) / name)


@contextmanager
def _replacing(folder: Path) -> Iterator[Path]:
    """A folder to fill, whose files then take the place of those of the same name in `folder`."""
    try:
        with TemporaryDirectory(prefix=".report-", dir=folder) as staging:
            yield Path(staging)
            for file in Path(staging).iterdir():
                os.replace(file, folder / file.name)
    except OSError as error:
        raise InputError(f"cannot write in {folder} ({error.strerror}): choose another with --out") from None
