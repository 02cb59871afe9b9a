"""`rtoloop sweep`."""

import tomllib
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from rtoloop.experiments.cli import terminal
from rtoloop.experiments.cli.terminal import ExperimentArgument, JsonOption, KeysOption
from rtoloop.hierarchy.errors import InputError

_VaryOption = Annotated[
    list[str] | None, typer.Option(metavar="KEY=A,B", help="Values to try. Repeat for a grid.")
]
_SeedsOption = Annotated[int | None, typer.Option(metavar="N", help="Seeds for each setting.")]
_JobsOption = Annotated[
    int | None, typer.Option(metavar="N", help="Local processes. By default, one a core.")
]
_SchedulerOption = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")
]
_OutOption = Annotated[
    Path | None, typer.Option(metavar="DIR", help="Where to save. Give it again to resume.")
]
_FAILED, _INTERRUPTED = 1, 130
"""Exit statuses."""


def sweep(
    experiment: ExperimentArgument,
    vary: _VaryOption = None,
    seeds: _SeedsOption = None,
    settings: KeysOption = None,
    jobs: _JobsOption = None,
    scheduler: _SchedulerOption = None,
    out: _OutOption = None,
    json: JsonOption = False,
) -> None:
    """Run an experiment over a grid of settings and paired seeds, and compare its strategies."""
    from rtoloop.experiments.results.report.writing import REPORT
    from rtoloop.experiments.results.storage import fresh_folder
    from rtoloop.experiments.spec.files import parse_settings
    from rtoloop.experiments.studies.sweeps import verdict
    from rtoloop.experiments.studies.sweeps.plan import make_plan
    from rtoloop.experiments.studies.sweeps.sweeping import carry_out

    grid = _grid(vary) if vary else None
    with terminal.working(), terminal.progress_bar() as bar:
        plan = make_plan(experiment, grid, seeds, parse_settings(settings))
        out = out or fresh_folder(f"{plan.name}-sweep")
        progress = _announcing(bar, plan.size, out)
        result, stop = carry_out(plan, out, jobs, scheduler, _warn, progress)

    summary = result.summary
    if json:
        terminal.print_json(summary | {"folder": str(out)})
    else:
        for table in verdict.tables(summary):
            terminal.print_table(*table)
        for text in verdict.remarks(summary):
            terminal.tell(text)
    alarms = verdict.alarms(summary)
    for text in alarms:
        terminal.say(text)
    if stop:
        terminal.say(f"Saved in {out}. To resume, repeat the command with --out {out}")
    else:
        terminal.say(f"Saved in {out}")
    terminal.say(f"Report: {out / REPORT}")
    if isinstance(stop, Exception):
        raise stop
    if stop:
        raise typer.Exit(_INTERRUPTED)
    if alarms:
        raise typer.Exit(_FAILED)


def _warn(text: str) -> None:
    terminal.say(f"warning: {text}")


def _announcing(
    bar: Callable[[str, float], None], runs: int, out: Path
) -> Callable[[str, float], None]:
    """Say at the start where results go, for a sweep that is killed cannot say so later."""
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


def _grid(options: list[str]) -> dict[str, list[Any]]:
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
