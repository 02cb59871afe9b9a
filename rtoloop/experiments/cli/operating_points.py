"""`rtoloop steady` and `rtoloop optimize`."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from rtoloop.experiments.cli import terminal
from rtoloop.experiments.cli.terminal import JsonOption, PlantArgument, ValuesOption
from rtoloop.hierarchy.errors import InfeasibleError, InputError

if TYPE_CHECKING:
    from rtoloop.plants.modelling.model import Point
    from rtoloop.plants.modelling.plant import Plant

_KINDS_LEFT_OUT = ("limit", "price", "parameter")
_KINDS_LISTED_FIRST = ("input", "disturbance")


def declared_plant(reference: str, settings: list[str] | None) -> tuple[Plant, dict[str, float]]:
    """The plant with the settings that are its options, and the others, which are numbers."""
    from rtoloop.experiments.spec.catalog import find
    from rtoloop.experiments.spec.files import parse_settings
    from rtoloop.plants.modelling.plant import Plant

    cls = find("plant", reference)
    values = parse_settings(settings)
    if not issubclass(cls, Plant):
        raise InputError(f"{reference} has no equations: derive it from rl.Plant")
    options = {key: values.pop(key) for key in cls.model_fields if key in values}
    plant = cls(**options)
    for name, value in values.items():
        if isinstance(value, bool) or not isinstance(value, int | float):
            listed = ", ".join(cls.model_fields)
            raise InputError(f"{name} = {value!r} is not a number, and {name} is none of {listed}")
    return plant, values


def steady(plant: PlantArgument, settings: ValuesOption = None, json: JsonOption = False) -> None:
    """The steady state at given inputs. Inputs not given keep their declared values."""
    from rtoloop.experiments.run import interface

    _show("steady state", interface.steady, plant, settings, json)


def optimize(plant: PlantArgument, settings: ValuesOption = None, json: JsonOption = False) -> None:
    """The economic optimum, with its active limits. An input that is given is held."""
    from rtoloop.experiments.run import interface

    _show("optimum", interface.optimize, plant, settings, json)


def _show(
    title: str, solve: Callable[..., Point], reference: str, settings: list[str] | None, json: bool
) -> None:
    try:
        with terminal.working():
            plant, values = declared_plant(reference, settings)
            point = solve(plant, **values)
    except InfeasibleError as error:
        if json:
            conflict = {"status": "infeasible", "conflict": error.limits, "error": str(error)}
            terminal.print_json(conflict)
        raise
    document = _document(plant, point)
    if json:
        terminal.print_json(document)
    else:
        _print_point(title, point, document)
    if not document["stable"]:
        terminal.say(
            "warning: this steady state is unstable; the plant will not stay there without feedback"
        )
    if document["other_branch"]:
        terminal.say(
            "warning: the plant has several steady states, "
            "and this one is not on the nominal one's branch"
        )


def _document(plant: Plant, point: Point) -> dict[str, Any]:
    """What `--json` prints."""
    from rtoloop.plants.analysis.linear import linearise
    from rtoloop.plants.analysis.optimum import Optimum
    from rtoloop.plants.analysis.steady import on_other_branch

    document: dict[str, Any] = {
        "status": "done",
        "profit": point.profit,
        "stable": not linearise(point).unstable,
        "other_branch": on_other_branch(point),
        "violations": point.violations,
        "stand_in": plant.stand_in,
    }
    if isinstance(point, Optimum):
        document["active"] = point.active
        document["multipliers"] = dict(point.multipliers.only(point.active))
    document["values"] = dict(point.values)
    return document


def _print_point(title: str, point: Point, document: dict[str, Any]) -> None:
    from rtoloop.experiments.run.recording import visible

    model = point.model
    variables = [model.variables[name] for name in visible(model)]
    variables.sort(key=lambda variable: variable.kind not in _KINDS_LISTED_FIRST)
    remarks = _limit_remarks(point, document)
    rows = []
    for variable in variables:
        if variable.kind not in _KINDS_LEFT_OUT:
            name = variable.name
            rows.append([name, variable.kind, point[name], variable.unit, remarks.get(name, "")])
    profit = f"{point.profit:.7g} {model.profit_unit}/{model.plant.time_unit}"
    header = ["variable", "kind", "value", "unit", ""]
    terminal.print_table(f"{model.name}, {title}: profit {profit}", header, rows)
    if document["stand_in"]:
        print(f"Stand-in plant: {document['stand_in']}.")


def _limit_remarks(point: Point, document: dict[str, Any]) -> dict[str, str]:
    """For each variable with a limit that is active or violated."""
    limits = point.model.limits
    remarks = {}
    for name, multiplier in document.get("multipliers", {}).items():
        remarks[limits[name].variable] = f"{name} is active, multiplier {multiplier:.4g}"
    for name, amount in document["violations"].items():
        remarks[limits[name].variable] = f"{name} = {point[name]:g} is violated by {amount:.4g}"
    return remarks
