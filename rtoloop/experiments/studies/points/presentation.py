"""An operating point as plain data, as a table, and in words."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from rtoloop.experiments.results import optima
from rtoloop.experiments.results.display import Table
from rtoloop.experiments.results.summary import Summary
from rtoloop.experiments.run.recording import visible
from rtoloop.plants.analysis.linear import linearise
from rtoloop.plants.analysis.optimum import Optimum
from rtoloop.plants.analysis.steady import on_other_branch
from rtoloop.plants.modelling.model import Point
from rtoloop.plants.process.trips import ShutdownSystem

if TYPE_CHECKING:
    import pandas as pd

_KINDS_LEFT_OUT = ("limit", "price", "parameter")


def summary(point: Point) -> Summary:
    shutdown = ShutdownSystem(point.model)
    trip = shutdown.crossed(point.values)
    document: dict[str, Any] = {
        "status": "done",
        "profit": point.profit,
        "stable": not linearise(point).unstable,
        "other_branch": on_other_branch(point),
        "violations": point.violations,
        "trip": shutdown.cause(trip) if trip else None,
        "profit_rate_unit": f"{point.model.profit_unit}/{point.model.plant.time_unit}",
        "stand_in": point.model.plant.stand_in,
    }
    if isinstance(point, Optimum):
        document["active"] = point.active
        document["multipliers"] = dict(point.multipliers.only(point.active))
        document["other_optima"] = optima.other_optima(point)
    document["values"] = dict(point.values)
    return document


def title(point: Point) -> str:
    model = point.model
    what = "optimum" if isinstance(point, Optimum) else "steady state"
    profit = f"{point.profit:.7g} {model.profit_unit}/{model.plant.time_unit}"
    return f"{model.name}, {what}: profit {profit}"


def table(point: Point, summary: Summary) -> Table:
    """Inputs lead, then what is at or beyond a limit, so that a table cut short still has them."""
    model = point.model
    remarks = _limit_remarks(point, summary)
    limited = [limit.variable for limit in model.limits.values()]
    rows = []
    for name in dict.fromkeys([*model.inputs, *remarks, *limited, *model.disturbances]):
        rows.append(_row(point, name, remarks))
    listed = {row[0] for row in rows}
    for name in visible(model):
        if name not in listed and model.variables[name].kind not in _KINDS_LEFT_OUT:
            rows.append(_row(point, name, remarks))
    return Table(title(point), ["variable", "kind", "value", "unit", ""], rows)


def _row(point: Point, name: str, remarks: dict[str, str]) -> list[Any]:
    variable = point.model.variables[name]
    return [name, variable.kind, point[name], variable.unit, remarks.get(name, "")]


def _limit_remarks(point: Point, summary: Summary) -> dict[str, str]:
    """For each variable with a limit that is active or violated."""
    limits = point.model.limits
    remarks = {}
    for name, multiplier in summary.get("multipliers", {}).items():
        remarks[limits[name].variable] = f"{name} is active, multiplier {multiplier:.4g}"
    for name, amount in summary["violations"].items():
        remarks[limits[name].variable] = f"{name} = {point[name]:g} is violated by {amount:.4g}"
    return remarks


def frame(point: Point) -> pd.DataFrame:
    import pandas as pd  # Slow to import.

    variables = point.model.variables.values()
    columns = {
        "kind": [variable.kind for variable in variables],
        "value": point.values.array,
        "unit": [variable.unit for variable in variables],
    }
    return pd.DataFrame(columns, index=pd.Index(point.model.names, name="variable"))


def caveats(summary: Summary) -> list[str]:
    texts = []
    if others := summary.get("other_optima"):
        which = "another local optimum" if len(others) == 1 else "other local optima"
        profits = optima.in_words(others, summary["profit_rate_unit"])
        texts.append(f"The search found {which}, with a profit of {profits}.")
    if summary["stand_in"]:
        texts.append(f"Stand-in plant: {summary['stand_in']}.")
    return texts


def warnings(summary: Summary) -> list[str]:
    texts = []
    if summary["trip"]:
        texts.append(f"warning: the plant would trip here, with {summary['trip']}")
    if not summary["stable"]:
        texts.append(
            "warning: this steady state is unstable; the plant will not stay there without feedback"
        )
    if summary["other_branch"]:
        texts.append(
            "warning: the plant has several steady states, "
            "and this one is not on the nominal one's branch"
        )
    return texts
