"""What the commands that make many runs share: `sweep` and `tune`."""

import tomllib
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from rtoloop.experiments.cli import terminal
from rtoloop.hierarchy.errors import InputError

JobsOption = Annotated[
    int | None, typer.Option(metavar="N", help="Local processes. By default, one a core.")
]
SchedulerOption = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")
]
ResumeOption = Annotated[
    Path | None, typer.Option(metavar="DIR", help="Where to save. Give it again to resume.")
]
_FAILED, _INTERRUPTED = 1, 130
"""Exit statuses."""


def conclude(out: Path, alarms: list[str], stop: BaseException | None) -> None:
    """Say what went wrong and where the results are, and exit with the status that fits."""
    from rtoloop.experiments.results.report.writing import REPORT

    for text in alarms:
        terminal.say(text)
    if stop:
        terminal.say(f"Saved in {out}. To resume, repeat the command with --out {out}")
    else:
        terminal.say(f"Saved in {out}")
    if (out / REPORT).is_file():
        terminal.say(f"Report: {out / REPORT}")
    if isinstance(stop, Exception):
        raise stop
    if stop:
        raise typer.Exit(_INTERRUPTED)
    if alarms:
        raise typer.Exit(_FAILED)


def warn(text: str) -> None:
    terminal.say(f"warning: {text}")


def announcing(
    bar: Callable[[str, float], None], runs: int, out: Path
) -> Callable[[str, float], None]:
    """Say at the start where results go, for a study that is killed cannot say so later."""
    announced = False

    def progress(name: str, share: float) -> None:
        nonlocal announced
        if not announced:
            text = f"{runs:,} runs into {out}"
            if share > 0:
                text += f", where {round(share * runs):,} are done"
            terminal.say(text)
            announced = True
        bar(name, share)

    return progress


def values_by_key(options: list[str]) -> dict[str, list[Any]]:
    from rtoloop.experiments.spec.files import parse_value, split_setting

    grid: dict[str, list[Any]] = {}
    for key, text in map(split_setting, options):
        if key in grid:
            raise InputError(f"{key} is varied twice: give all its values at once, as {key}=A,B")
        try:  # Lists, tables and quoted text may hold commas.
            grid[key] = tomllib.loads(f"values = [{text}]")["values"]
        except tomllib.TOMLDecodeError:
            grid[key] = [parse_value(part) for part in text.split(",")]
    return grid
