"""`rtoloop tune`."""

from typing import Annotated, Any

import typer

from rtoloop.experiments.cli import terminal
from rtoloop.experiments.cli.many_runs import (
    JobsOption,
    ResumeOption,
    SchedulerOption,
    announcing,
    conclude,
    values_by_key,
    warn,
)
from rtoloop.experiments.cli.terminal import ExperimentArgument, JsonOption, KeysOption

_BudgetOption = Annotated[
    int | None, typer.Option(metavar="N", help="Candidates for each strategy. By default, 30.")
]
_RangeOption = Annotated[
    list[str] | None,
    typer.Option("--range", metavar="KEY=LOW,HIGH", help="Another option to search. Repeatable."),
]


def tune(
    experiment: ExperimentArgument,
    budget: _BudgetOption = None,
    ranges: _RangeOption = None,
    settings: KeysOption = None,
    jobs: JobsOption = None,
    scheduler: SchedulerOption = None,
    out: ResumeOption = None,
    json: JsonOption = False,
) -> None:
    """Tune each strategy with the same budget, score it on other cases, and write the result."""
    from rtoloop.experiments.results.storage import EXPERIMENT, fresh_folder
    from rtoloop.experiments.spec.files import parse_settings
    from rtoloop.experiments.studies.tuning import verdict
    from rtoloop.experiments.studies.tuning.plan import make_tuning_plan
    from rtoloop.experiments.studies.tuning.tuning import carry_out

    named = _ranges(ranges) if ranges else None
    with terminal.working(), terminal.progress_bar() as bar:
        plan = make_tuning_plan(experiment, budget, named, parse_settings(settings))
        out = out or fresh_folder(f"{plan.experiment.name}-tuned")
        progress = announcing(bar, plan.size, out)
        result, stop = carry_out(plan, out, jobs, scheduler, warn, progress)

    summary = result.summary
    file = None if stop else str(out / EXPERIMENT)
    if json:
        terminal.print_json(summary | {"folder": str(out), "file": file})
    elif not stop:
        for table in verdict.tables(summary):
            terminal.print_table(*table)
        for text in verdict.findings(summary) + summary["caveats"]:
            terminal.tell(text)
    if file:
        terminal.say(f"The tuned experiment: {file}")
    conclude(out, verdict.alarms(summary), stop)


def _ranges(options: list[str]) -> dict[str, Any]:
    """Two values are the ends of a range. One is a table of choices, or false."""
    given = values_by_key(options)
    return {key: values[0] if len(values) == 1 else values for key, values in given.items()}
