"""`rtoloop soc`. Its imports wait until it runs, so that other commands start quickly."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer
from typer import Option

from rtoloop.experiments.cli import terminal
from rtoloop.experiments.cli.terminal import JsonOption, ValuesOption

if TYPE_CHECKING:
    from rtoloop.experiments.studies.soc.designing import SocStudy

_SOURCE = "A plant or black box; matrices in .npz or .mat; or samples in .csv or .xlsx."
_SIZE = "Measurements in a set. By default, all of --measurements, or else one for each free input."
_METHOD = "How H is chosen. singular-value ranks by the minimum singular value rule."
_MODEL = (
    "For samples or a black box: an outline.toml, or a plant, that gives names, limits and sensors."
)


def soc(
    source: Annotated[str, typer.Argument(metavar="PLANT|FILE", help=_SOURCE)],
    size: Annotated[int | None, Option(metavar="N", min=1, help=_SIZE)] = None,
    best: Annotated[int, Option(metavar="K", min=1, help="How many sets to list.")] = 5,
    criterion: Annotated[
        Literal["worst", "average"], Option(help="The loss to rank by.")
    ] = "worst",
    measurements: Annotated[str | None, Option(metavar="A,B", help="What to choose from.")] = None,
    include: Annotated[
        str, Option(metavar="A,B", help="Measurements that every set must have.")
    ] = "",
    exclude: Annotated[str, Option(metavar="A,B", help="Measurements that no set may have.")] = "",
    method: Annotated[
        Literal["exact-local", "null-space", "extended-null-space", "singular-value"],
        Option(help=_METHOD),
    ] = "exact-local",
    check: Annotated[
        bool, Option("--check", help="Try the listed sets on the nonlinear plant.")
    ] = False,
    time_limit: Annotated[
        float, Option(metavar="SECONDS", min=0, help="Then list the best so far.")
    ] = 60,
    model: Annotated[str | None, Option(metavar="FILE|PLANT", help=_MODEL)] = None,
    settings: ValuesOption = None,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Search every size too, and save a plot here.")
    ] = None,
    json: JsonOption = False,
) -> None:
    """Choose the measurements, and their combinations H, to hold constant."""
    from rtoloop.experiments.results.storage import require_free
    from rtoloop.experiments.spec.files import parse_settings
    from rtoloop.experiments.studies.soc.designing import soc_design

    if out:
        require_free(out)
    with terminal.working(), terminal.progress_bar() as progress, _warnings_shown():
        design = soc_design(
            source,
            size,
            best,
            criterion=criterion,
            measurements=None if measurements is None else _names(measurements),
            include=_names(include),
            exclude=_names(exclude),
            method=method,
            check=check,
            time_limit=time_limit,
            model=model,
            settings=parse_settings(settings),
            progress=progress,
        )
        if out:
            design.save(out, progress)

    if json:
        _print_json(design)
    else:
        _print(design)
    if out:
        terminal.say(f"Saved in {out}")


def _names(text: str) -> tuple[str, ...]:
    names = (part.strip() for part in text.split(","))
    return tuple(name for name in names if name)


@contextmanager
def _warnings_shown() -> Iterator[None]:
    """As plain lines, without Python's file and line number."""
    with warnings.catch_warnings():
        warnings.simplefilter("default", UserWarning)
        warnings.showwarning = lambda message, *_, **__: terminal.say(f"warning: {message}")
        yield


def _print_json(design: SocStudy) -> None:
    terminal.print_json(design.summary)
    if not design.ranking.proven:
        terminal.say("warning: unproven: the time limit ended the search, so better sets may exist")


def _print(design: SocStudy) -> None:
    from rtoloop.experiments.studies.soc import presentation

    terminal.show(design.blocks())
    if design.candidates:
        for caption, layers in presentation.snippets(design).items():
            print(f"\n{caption}, to put in a strategy:\n{layers}")
