"""`rtoloop new` and `rtoloop check`."""

from pathlib import Path
from typing import Annotated

import typer

from rtoloop.experiments.cli import terminal
from rtoloop.experiments.cli.terminal import ExperimentArgument, KeysOption


def new(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A new or empty folder.")],
) -> None:
    """Write a working project to start from: a plant, a layer and an experiment."""
    from rtoloop.experiments.commands import project

    experiment = project.new(folder)
    print(f"Wrote experiment.toml, plant.py and layer.py. Try: rtoloop run {experiment}")


def check(
    experiment: ExperimentArgument,
    settings: KeysOption = None,
    trial: Annotated[
        str | None,
        typer.Option(metavar="TIME", help='How long to try each strategy. "0 s" tries none.'),
    ] = None,
) -> None:
    """Check an experiment, show its wiring and defaults, and try each strategy on the model."""
    from rtoloop.experiments.commands import checking
    from rtoloop.experiments.spec.files import parse_settings

    with terminal.working():
        found = checking.check(experiment, parse_settings(settings), trial=trial, warn=_warn)
    terminal.show([*found.findings, found.conclusion])


def _warn(text: str) -> None:
    terminal.say(f"warning: {text}")
