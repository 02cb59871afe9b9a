"""`rtoloop sweep`."""

from typing import Annotated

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

_VaryOption = Annotated[
    list[str] | None, typer.Option(metavar="KEY=A,B", help="Values to try. Repeat for a grid.")
]
_SeedsOption = Annotated[int | None, typer.Option(metavar="N", help="Seeds for each setting.")]


def sweep(
    experiment: ExperimentArgument,
    vary: _VaryOption = None,
    seeds: _SeedsOption = None,
    settings: KeysOption = None,
    jobs: JobsOption = None,
    scheduler: SchedulerOption = None,
    out: ResumeOption = None,
    json: JsonOption = False,
) -> None:
    """Run an experiment over a grid of settings and paired seeds, and compare its strategies."""
    from rtoloop.experiments.results.storage import fresh_folder
    from rtoloop.experiments.spec.files import parse_settings
    from rtoloop.experiments.studies.sweeps import verdict
    from rtoloop.experiments.studies.sweeps.conclusion import conclusions
    from rtoloop.experiments.studies.sweeps.plan import make_plan
    from rtoloop.experiments.studies.sweeps.sweeping import carry_out

    grid = values_by_key(vary) if vary else None
    with terminal.working(), terminal.progress_bar() as bar:
        plan = make_plan(experiment, grid, seeds, parse_settings(settings))
        out = out or fresh_folder(f"{plan.name}-sweep")
        progress = announcing(bar, plan.size, out)
        result, stop = carry_out(plan, out, jobs, scheduler, warn, progress)

    summary = result.summary
    if json:
        terminal.print_json(summary | {"folder": str(out)})
    else:
        for table in verdict.tables(summary):
            terminal.print_table(*table)
        for text in conclusions(summary) + verdict.remarks(summary):
            terminal.tell(text)
    conclude(out, verdict.alarms(summary), stop)
