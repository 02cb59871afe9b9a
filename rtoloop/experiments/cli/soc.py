"""`rtoloop soc`."""

from __future__ import annotations

import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer
from typer import Option

from rtoloop.experiments.cli import terminal
from rtoloop.experiments.cli.terminal import JsonOption, ValuesOption
from rtoloop.hierarchy.errors import InputError

if TYPE_CHECKING:
    from rtoloop.experiments.studies.soc.design import Design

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
    from rtoloop.experiments.studies.soc.design import NO_EQUATIONS, Design
    from rtoloop.experiments.studies.soc.sources import open_subject

    if out:
        require_free(out)
    if check and (model or Path(source).suffix.lower() in (".npz", ".mat")):
        raise InputError(NO_EQUATIONS)
    with terminal.working(), terminal.progress_bar() as progress, warnings.catch_warnings():
        warnings.simplefilter("default", UserWarning)
        warnings.showwarning = lambda message, *_, **__: terminal.say(f"warning: {message}")
        listed = None if measurements is None else _names(measurements)
        subject = open_subject(source, model, parse_settings(settings), listed)
        free, forced, barred = subject.problem.Gy.shape[1], _names(include), _names(exclude)
        fewest = free + len(subject.problem.Wd) * (method == "null-space")
        design = Design(
            subject,
            size or (len(set(listed) - set(barred)) if listed else max(fewest, len(forced))),
            "singular-value" if method == "singular-value" else criterion,
            "exact-local" if method == "singular-value" else method,
            forced,
            barred,
            time_limit,
        )
        design.rank(best, progress)
        if check:
            design.check()
        if out:
            from rtoloop.experiments.studies.soc.saving import save

            design.trace(progress)
            save(design, out)
    terminal.print_json(design.document()) if json else _print(design)
    if json and not design.ranking.proven:
        terminal.say("warning: unproven: the time limit ended the search, so better sets may exist")
    if out:
        terminal.say(f"Saved in {out}")


def _names(text: str) -> tuple[str, ...]:
    return tuple(name for part in text.split(",") if (name := part.strip()))


def _print(design: Design) -> None:
    if design.ranking.candidates:
        terminal.print_table(design.title, *design.table())
    else:
        print(design.title)
    if design.by_size:
        terminal.print_table("The best set of each size", *design.size_table())
    print(*design.remarks(), sep="\n")
    if design.ranking.candidates:
        for title, layers in design.snippets().items():
            print(f"\n{title}, to put in a strategy:\n{layers}")
