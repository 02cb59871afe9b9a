"""`rtoloop steady` and `rtoloop optimize`."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

from rtoloop.experiments.cli import terminal
from rtoloop.experiments.cli.terminal import JsonOption, PlantArgument, ValuesOption
from rtoloop.hierarchy.errors import InfeasibleError

if TYPE_CHECKING:
    from rtoloop.experiments.studies.points.solving import OperatingPoint


def steady(plant: PlantArgument, settings: ValuesOption = None, json: JsonOption = False) -> None:
    """The steady state at given inputs. Inputs not given keep their declared values."""
    from rtoloop.experiments.studies.points import solving

    _show(solving.steady, plant, settings, json)


def optimize(plant: PlantArgument, settings: ValuesOption = None, json: JsonOption = False) -> None:
    """The economic optimum, with its active limits. An input that is given is held."""
    from rtoloop.experiments.studies.points import solving

    _show(solving.optimize, plant, settings, json)


def _show(
    solve: Callable[..., OperatingPoint], plant: str, settings: list[str] | None, json: bool
) -> None:
    from rtoloop.experiments.spec.files import parse_settings
    from rtoloop.experiments.studies.points import presentation

    try:
        with terminal.working():
            point = solve(plant, **parse_settings(settings))
    except InfeasibleError as error:
        if json:
            conflict = {"status": "infeasible", "conflict": error.limits, "error": str(error)}
            terminal.print_json(conflict)
        raise
    summary = point.summary
    if json:
        terminal.print_json(summary)
    else:
        terminal.show([presentation.table(point, summary), *presentation.caveats(summary)])
    for text in presentation.warnings(summary):
        terminal.say(text)
