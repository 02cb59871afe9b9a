"""`rtoloop run`."""

import warnings
from collections import defaultdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from rtoloop.experiments.cli import terminal
from rtoloop.experiments.cli.terminal import ExperimentArgument, JsonOption, KeysOption, OutOption
from rtoloop.experiments.results import verdict
from rtoloop.experiments.results.summary import Summary, format_run_time

if TYPE_CHECKING:
    from rtoloop.experiments.results.result import Result

_INTERRUPTED = 130
"""The exit status of a shell command after Ctrl-C."""
_StrictOption = Annotated[bool, typer.Option("--strict", help="Stop at a layer's first failure.")]
_JobsOption = Annotated[
    int | None,
    typer.Option(min=1, metavar="N", help="The cores to use. With 1, strategies run in turn."),
]


def run(
    experiment: ExperimentArgument,
    settings: KeysOption = None,
    out: OutOption = None,
    strict: _StrictOption = False,
    json: JsonOption = False,
    jobs: _JobsOption = None,
) -> None:
    """Run an experiment's strategies, compare them and save the results with a report."""
    from rtoloop.experiments.results.storage import fresh_folder, require_free
    from rtoloop.experiments.run.forks import cores
    from rtoloop.experiments.run.running import execute
    from rtoloop.experiments.spec.conversion import load_experiment
    from rtoloop.experiments.spec.files import parse_settings

    name = Path(experiment).stem or "experiment"
    require_free(out or fresh_folder(name))
    with terminal.working(), terminal.progress_bar() as progress:
        loaded = load_experiment(experiment, parse_settings(settings))
        result = execute(loaded, strict, progress, processes=jobs or cores())
    folder = out or fresh_folder(name)  # Another run may have taken the first meanwhile.
    save_and_show(result, folder, json)


def save_and_show(result: "Result", folder: Path, json: bool) -> None:
    """Save a result and print its verdict. Then raise whatever stopped it early."""
    from rtoloop.experiments.results.report.writing import REPORT

    with terminal.working(), warnings.catch_warnings(record=True) as caught:
        result.save(folder)

    if json:
        terminal.print_json(result.summary | {"folder": str(folder)})
    else:
        _print_verdict(result.summary)
    _print_events(result.summary)
    for warning in caught:
        terminal.say(f"warning: {warning.message}")
    terminal.say(f"Saved in {folder}, as far as it got" if result.error else f"Saved in {folder}")
    if (folder / REPORT).is_file():
        terminal.say(f"Report: {folder / REPORT}")
    if isinstance(result.error, KeyboardInterrupt):
        raise typer.Exit(_INTERRUPTED)
    if result.error:
        raise result.error


def _print_verdict(summary: Summary) -> None:
    for heading, names in verdict.groups(summary).items():
        title = verdict.title(summary)
        if heading:
            title = heading if summary["ranking"] else f"{title}. {heading}"
        terminal.print_table(title, *verdict.table(summary, names))
    for text in [verdict.conclusion(summary), *verdict.alarms(summary), *verdict.remarks(summary)]:
        terminal.tell(text)


def _print_events(summary: Summary) -> None:
    """The first event of each kind and source. One that strategies share is told once."""
    strategies_by_line = defaultdict(list)
    for name, outcome in summary["strategies"].items():
        for event in outcome["first_events"]:
            kind = event["kind"]
            count = outcome["events"][kind]
            if count > 1:
                kind += f" (first of {count})"
            time = format_run_time(summary, event["time"])
            line = f"{event['source']} at {time}: {kind}: {event['text']}"
            strategies_by_line[line].append(name)
    for line, names in strategies_by_line.items():
        terminal.say(f"{', '.join(names)}: {line}")
