"""`rtoloop run`."""

import warnings
from pathlib import Path
from typing import Annotated, Any

import typer

from rtoloop.experiments.cli import terminal
from rtoloop.experiments.cli.terminal import ExperimentArgument, JsonOption, KeysOption, OutOption


def run(
    experiment: ExperimentArgument,
    settings: KeysOption = None,
    out: OutOption = None,
    strict: Annotated[
        bool, typer.Option("--strict", help="Stop at a layer's first failure.")
    ] = False,
    json: JsonOption = False,
) -> None:
    """Run an experiment's strategies, compare them and save the results with a report."""
    from rtoloop.experiments.results.report.writing import REPORT
    from rtoloop.experiments.results.storage import fresh_folder, require_free
    from rtoloop.experiments.run.running import execute
    from rtoloop.experiments.spec.conversion import load_experiment
    from rtoloop.experiments.spec.files import parse_settings

    name = Path(experiment).stem or "experiment"
    require_free(out or fresh_folder(name))
    with terminal.working(), terminal.progress_bar() as progress:
        result = execute(load_experiment(experiment, parse_settings(settings)), strict, progress)
        with warnings.catch_warnings(record=True) as mishaps:
            result.save(out := out or fresh_folder(name))
    if json:
        terminal.print_json(result.summary | {"folder": str(out)})
    else:
        _print_verdict(result.summary)
    _print_events(result.summary)
    for mishap in mishaps:
        terminal.say(f"warning: {mishap.message}")
    terminal.say(f"Saved in {out}" + (", as far as it got" if result.error else ""))
    if (out / REPORT).is_file():
        terminal.say(f"Report: {out / REPORT}")
    if result.error:
        raise typer.Exit(130) if isinstance(result.error, KeyboardInterrupt) else result.error


def _print_verdict(summary: dict[str, Any]) -> None:
    from rtoloop.experiments.results import verdict

    terminal.print_table(verdict.title(summary), *verdict.table(summary))
    terminal.tell(
        "\n".join(
            [verdict.conclusion(summary), *verdict.alarms(summary), *verdict.caveats(summary)]
        )
    )


def _print_events(summary: dict[str, Any]) -> None:
    """The first event of each kind and source. One that all strategies share is told once."""
    from rtoloop.experiments.results.summary import format_run_time

    told: dict[str, list[str]] = {}
    for name, outcome in summary["strategies"].items():
        for event in outcome["first_events"]:
            count = outcome["events"][event["kind"]]
            what = event["kind"] + (f" (first of {count})" if count > 1 else "")
            line = f"{event['source']} at {format_run_time(summary, event['time'])}: {what}: {event['text']}"
            told.setdefault(line, []).append(name)
    for line, names in told.items():
        terminal.say(f"{', '.join(names)}: {line}")
