"""`rtoloop sweep`."""

import sys
import tomllib
from collections.abc import Callable
from contextlib import redirect_stderr, suppress
from pathlib import Path
from typing import Annotated, Any

import typer

from rtoloop.experiments.cli import terminal
from rtoloop.experiments.cli.terminal import ExperimentArgument, JsonOption, KeysOption
from rtoloop.hierarchy.errors import InputError


def sweep(
    experiment: ExperimentArgument,
    vary: Annotated[
        list[str] | None, typer.Option(metavar="KEY=A,B", help="Values to try. Repeat for a grid.")
    ] = None,
    seeds: Annotated[int | None, typer.Option(metavar="N", help="Seeds for each setting.")] = None,
    settings: KeysOption = None,
    jobs: Annotated[
        int | None, typer.Option(metavar="N", help="Local processes. By default, one a core.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Where to save. Give it again to resume.")
    ] = None,
    json: JsonOption = False,
) -> None:
    """Run an experiment over a grid of settings and paired seeds, and compare its strategies."""
    from rtoloop.experiments.results.report.writing import REPORT
    from rtoloop.experiments.results.storage import fresh_folder
    from rtoloop.experiments.spec.files import parse_settings
    from rtoloop.experiments.studies.sweeps import verdict
    from rtoloop.experiments.studies.sweeps.plan import make_plan
    from rtoloop.experiments.studies.sweeps.sweeping import carry_out

    with terminal.working(), terminal.progress_bar() as bar:
        plan = make_plan(experiment, _grid(vary) if vary else None, seeds, parse_settings(settings))
        out = out or fresh_folder(f"{plan.name}-sweep")
        progress = _announcing(bar, len(plan.jobs()), out)
        result, stop = carry_out(
            plan, out, jobs, scheduler, lambda text: terminal.say(f"warning: {text}"), progress
        )
    summary = result.summary
    if json:
        terminal.print_json(summary | {"folder": str(out)})
    else:
        for table in verdict.tables(summary):
            terminal.print_table(*table)
        with redirect_stderr(sys.stdout):  # These belong with the tables.
            for text in verdict.remarks(summary):
                terminal.say(text)
    for text in (alarms := verdict.alarms(summary)):
        terminal.say(text)
    terminal.say(
        f"Saved in {out}" + f". To resume, repeat the command with --out {out}" * bool(stop)
    )
    terminal.say(f"Report: {out / REPORT}")
    if isinstance(stop, Exception):
        raise stop
    if stop or alarms:
        raise typer.Exit(130 if stop else 1)


def _announcing(
    bar: Callable[[str, float], None], runs: int, out: Path
) -> Callable[[str, float], None]:
    """Say at the start where results go, for a sweep that is killed cannot say so later."""
    started = False

    def progress(name: str, share: float) -> None:
        nonlocal started
        if not started:
            terminal.say(
                f"{runs:,} runs into {out}"
                + f", where {round(share * runs):,} are done" * (share > 0)
            )
        started = True
        bar(name, share)

    return progress


def _grid(options: list[str]) -> dict[str, list[Any]]:
    from rtoloop.experiments.spec.files import parse_value, split_setting

    grid: dict[str, list[Any]] = {}
    for key, text in map(split_setting, options):
        if key in grid:
            raise InputError(f"{key} is varied twice: give all its values at once, as {key}=A,B")
        grid[key] = [parse_value(part) for part in text.split(",")]
        with suppress(tomllib.TOMLDecodeError):  # Lists, tables and quoted text may hold commas.
            grid[key] = tomllib.loads(f"values = [{text}]")["values"]
    return grid
