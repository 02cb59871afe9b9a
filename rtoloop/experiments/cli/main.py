"""The `rtoloop` command.

Exit status: 0 done, 1 the computation failed, 2 bad input, 130 interrupted.
"""

import io
import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import pairwise
from typing import Annotated, Any, NoReturn

import typer

from rtoloop.experiments.cli import (
    identify,
    listing,
    loss_map,
    operating_points,
    project,
    report,
    run,
    schema,
    serve,
    soc,
    sweep,
    train,
    tune,
)
from rtoloop.experiments.cli.terminal import print_json, printed, say
from rtoloop.hierarchy.clock import UNITS
from rtoloop.hierarchy.errors import InputError, SolveError

app = typer.Typer(
    help=(
        "Co-simulate a plant, its MPC and its real-time optimiser, "
        "and compare strategies by profit."
    ),
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
app.command()(run.run)
app.command()(sweep.sweep)
app.command()(tune.tune)
app.command()(train.train)
app.command()(serve.serve)
app.command()(report.report)
app.command()(operating_points.steady)
app.command()(operating_points.optimize)
app.command()(loss_map.loss_map)
app.command()(soc.soc)
app.command()(identify.identify)
app.command("list")(listing.list_all)
app.command()(project.new)
app.command()(project.check)
app.command()(schema.schema)


def _show_version(is_asked: bool) -> None:
    if is_asked:
        from importlib.metadata import version  # Here, to keep start-up fast.

        typer.echo(f"rtoloop {version('rtoloop')}")
        raise typer.Exit


_VERSION = typer.Option("--version", callback=_show_version, help="Show the version and exit.")


@app.callback()
def _common_options(show_version: Annotated[bool, _VERSION] = False) -> None:
    """Those that come before any command."""


def main() -> None:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A name may not fit the terminal's code page.
        sys.stdout.reconfigure(errors="backslashreplace")
    printed.clear()
    try:
        _require_quoted_times(sys.argv[1:])
        with _plain_warnings():
            app(prog_name="rtoloop")
    except InputError as error:
        _fail(error, "bad input", exit_status=2)
    except SolveError as error:
        _fail(error, "failed", exit_status=1)


def _require_quoted_times(arguments: list[str]) -> None:
    """The shell splits `--set duration=2 h`, and leaves the unit as an argument of its own."""
    for before, argument in pairwise(arguments):
        is_unit = argument.split(",")[0] in UNITS and not os.path.exists(argument)
        if is_unit and before[-1:].isdigit():
            raise InputError(f'a time has a space in it, so it needs quotes: "{before} {argument}"')


def _fail(error: Exception, status: str, exit_status: int) -> NoReturn:
    say(f"error: {error}")
    if "--json" in sys.argv and not printed:
        print_json({"status": status, "error": str(error)})
    sys.exit(exit_status)


@contextmanager
def _plain_warnings() -> Iterator[None]:
    """Warnings that are meant for the user show without a file and a line of code."""
    usual = warnings.formatwarning

    def plain(message: Any, category: type[Warning], *place: Any, **line: Any) -> str:
        if category is UserWarning:
            return f"warning: {message}\n"
        return usual(message, category, *place, **line)

    warnings.formatwarning = plain
    try:
        yield
    finally:
        warnings.formatwarning = usual
