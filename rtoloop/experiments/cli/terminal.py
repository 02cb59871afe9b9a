"""What the commands share: options, tables, JSON output and the progress bar."""

import json
import os
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from typing import Annotated, Any

import typer

from rtoloop.experiments.cli.columns import column_groups

ExperimentArgument = Annotated[
    str, typer.Argument(metavar="EXPERIMENT", help="A built-in name or a TOML file.")
]
PlantArgument = Annotated[
    str, typer.Argument(metavar="PLANT", help="A built-in name or file.py:Name.")
]
JsonOption = Annotated[
    bool, typer.Option("--json", help="Print one JSON document and nothing else.")
]
OutOption = Annotated[
    Path | None, typer.Option(metavar="DIR", help="Where to save. By default, under results/.")
]
KeysOption = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Override a dotted key.")
]
ValuesOption = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="NAME=VALUE", help="An input, disturbance, parameter, limit or option."
    ),
]

_STDOUT, _STDERR = 1, 2
"""The file descriptors, to which native code writes."""
_WIDTH_IN_A_PIPE = 160
"""Wide enough that the rows of a table do not wrap in a file or a log."""

printed: list[Any] = []
"""The JSON documents of this command, so that an error adds one only where there is none."""


def say(text: str) -> None:
    """Progress, warnings and errors go to standard error, as plain text."""
    print(_printable(text), file=sys.stderr)


def tell(text: str) -> None:
    """Words that belong with a table go to standard output."""
    print(_printable(text))


def _printable(text: str) -> str:
    """With control characters written out, so that a user's text cannot drive the terminal."""
    return "".join(_escaped(character) for character in text)


def _escaped(character: str) -> str:
    if character.isprintable() or character == "\n":
        return character
    return character.encode("unicode_escape").decode()


def print_json(document: Any) -> None:
    printed.append(document)
    print(json.dumps(document, indent=1, allow_nan=False))


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    def cell(value: object) -> Text:
        if value is None:
            return Text("-", justify="right")
        if isinstance(value, int | float):
            return Text(f"{value:.6g}", justify="right")
        return Text(_printable(str(value)))

    console = Console(width=None if sys.stdout.isatty() else _WIDTH_IN_A_PIPE)
    cells = [[cell(value) for value in row] for row in rows]
    texts = [[text.plain for text in row] for row in cells]
    console.print(Text(_printable(title), style="bold"))
    for columns in column_groups(header, texts, console.width):
        table = Table(box=box.SIMPLE_HEAD, pad_edge=False)
        for column in columns:
            table.add_column(Text(_printable(header[column])), overflow="fold")
        for row in cells:
            table.add_row(*(row[column] for column in columns))
        console.print(table)


def show(blocks: Iterable[str | tuple[str, Sequence[str], Sequence[Sequence[object]]]]) -> None:
    """Sentences and tables, in full."""
    for block in blocks:
        if isinstance(block, str):
            tell(block)
        else:
            print_table(*block)


@contextmanager
def working() -> Iterator[None]:
    """Send whatever a user's code or a solver prints to standard error, away from the JSON."""
    sys.stdout.flush()
    saved = os.dup(_STDOUT)
    os.dup2(_STDERR, _STDOUT)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        os.dup2(saved, _STDOUT)
        os.close(saved)


@contextmanager
def progress_bar() -> Iterator[Callable[[str, float], None]]:
    """Yields a function of a task's name and of the share that is done. A pipe gets no bar."""
    from rich import progress
    from rich.console import Console

    columns = (
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeRemainingColumn(),
    )
    console = Console(stderr=True)
    hidden = not sys.stderr.isatty()
    with progress.Progress(*columns, console=console, transient=True, disable=hidden) as bar:
        tasks: dict[str, Any] = {}

        def show(name: str, share: float) -> None:
            if name not in tasks:
                for task in tasks.values():
                    bar.update(task, completed=1)
                tasks[name] = bar.add_task(_printable(name), total=1)
            bar.update(tasks[name], completed=share)

        yield show
