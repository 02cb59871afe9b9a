"""The panels of a run's report that follow values over time."""

from collections.abc import Sequence

import numpy as np

from rtoloop.experiments.results.report.figures import ALARM, INK, Dash, Line, Panel
from rtoloop.experiments.results.report.record import Record, labelled
from rtoloop.experiments.results.verdict import scored
from rtoloop.hierarchy.named import Array

_SIDES = ("min", "max")


def profit(record: Record) -> list[Panel]:
    """The profit rate against the optimum, and the loss as it adds up."""
    unit = record.plant["profit_unit"]
    rate = labelled("profit", f"{unit or 1}/{record.plant['time_unit']}")
    lines = _by_strategy(record, "profit_rate")
    if scored(record.summary):
        optimum = _shared(record, "optimal_profit_rate", "steady optimum", INK, "dashed")
        return [
            _panel(record, "Profit against the optimum", rate, lines + optimum),
            _panel(record, "Cumulative loss", labelled("loss", unit), _by_strategy(record, "loss")),
        ]
    totals, title = _by_strategy(record, "profit"), "Cumulative profit"
    if len(totals) > 1:  # Totals differ too little to be told apart by eye.
        base = record.times(record.longest), record.values(record.longest, "profit")
        totals = [
            Line(x.name, x.x, x.y - np.interp(np.asarray(x.x), *base), colour=x.colour)
            for x in totals
        ]
        title += f", less that of {record.longest}"
    return [
        _panel(record, "Profit", rate, lines),
        _panel(record, title, labelled("profit", unit), totals),
    ]


def limited(record: Record) -> list[str]:
    """The variables other than inputs that have a limit or a zone. Those that broke a limit come first."""
    bounds = [*record.named("limit"), *(zone for zones in record.zones.values() for zone in zones)]
    worst = [outcome["worst_violation"] for outcome in record.summary["strategies"].values()]
    broken = {limit.rpartition(":")[0] for sizes in worst for limit, size in sizes.items() if size}
    names = dict.fromkeys(bound.rpartition(":")[0] for bound in bounds)
    known = [
        name
        for name in names
        if name in record.variables and record.variables[name]["kind"] != "input"
    ]
    return sorted(known, key=lambda name: name not in broken)


def conditions(record: Record) -> list[str]:
    """The disturbances, and the parameters and prices that change or are estimated. Those that change come first."""
    changing = [
        name
        for name in record.named("disturbance", "parameter", "price")
        if _varies(_all(record, name))
    ]
    estimated = [
        name
        for name in record.named("parameter")
        if _varies(_all(record, name, f"estimate:{name}", f"setpoint:{name}"))
    ]
    return list(dict.fromkeys([*changing, *record.named("disturbance"), *estimated]))


def unmeasured(record: Record) -> list[str]:
    """The states and limited variables that have no sensor, and whose estimate can be set against the truth."""
    names = dict.fromkeys([*limited(record), *record.named("state")])
    hidden = [name for name in names if not record.variables[name]["measured"]]
    return [
        name for name in hidden if _all(record, name).size and _all(record, f"estimate:{name}").size
    ]


def variable(record: Record, name: str) -> Panel:
    """A variable with its setpoints, zones and limits. A limit that is far off is stated, but not drawn."""
    lines = _by_strategy(record, f"setpoint:{name}", "setpoint", "dotted", steps=True)
    lines += _by_strategy(record, name, steps=record.variables[name]["kind"] == "input")
    limits = {side: values for side in _SIDES if (values := _all(record, f"{name}:{side}")).size}
    for side in _near(_all(record, name), limits, always=record.variables[name]["kind"] != "input"):
        lines += _shared(record, f"{name}:{side}", "limit", ALARM, "dashed")
    for strategy in record.strategies:
        for side in _SIDES:
            if (bound := record.zones.get(strategy, {}).get(f"{name}:{side}")) is not None:
                colour = record.colours[strategy]
                lines.append(
                    Line(
                        strategy,
                        record.time_range,
                        [bound, bound],
                        "dashed",
                        colour=colour,
                        role="zone",
                    )
                )
    bounds = {
        side: f"{name}:{side}" if _varies(values) else f"{values[0]:g}"
        for side, values in limits.items()
    }
    if list(bounds) == ["min"]:
        return _panel(record, f"{name} ≥ {bounds['min']}", _label(record, name), lines)
    title = " ≤ ".join(filter(None, (bounds.get("min"), name, bounds.get("max"))))
    return _panel(record, title, _label(record, name), lines)


def condition(record: Record, name: str) -> Panel:
    """What is the same for all strategies, with what each took it to be."""
    lines = _by_strategy(record, f"estimate:{name}")
    lines += _by_strategy(record, f"setpoint:{name}", "as the RTO took it", "dotted", steps=True)
    lines += _shared(record, name, "true value", INK, "solid")
    return _panel(record, f"{name} ({record.variables[name]['kind']})", _label(record, name), lines)


def estimate(record: Record, name: str) -> Panel:
    lines = _by_strategy(record, f"estimate:{name}", "estimate", "dashed") + _by_strategy(
        record, name
    )
    return _panel(record, f"{name} (not measured)", _label(record, name), lines)


def _panel(record: Record, title: str, y_label: str, lines: Sequence[Line]) -> Panel:
    return Panel(title, record.time_label, y_label, lines, x_range=record.time_range)


def _label(record: Record, name: str) -> str:
    return labelled(name, record.variables[name]["unit"])


def _by_strategy(
    record: Record, column: str, role: str = "", dash: Dash = "solid", steps: bool = False
) -> list[Line]:
    return [
        Line(name, record.times(name), values, dash, steps, colour=record.colours[name], role=role)
        for name in record.strategies
        if np.isfinite(values := record.values(name, column)).any()
    ]


def _shared(record: Record, column: str, name: str, colour: str, dash: Dash) -> list[Line]:
    if not record.strategies:
        return []
    times, values = record.times(record.longest), record.values(record.longest, column)
    return [Line(name, times, values, dash, steps=True, colour=colour)]


def _all(record: Record, *columns: str) -> Array:
    """The known values in these columns, of all strategies."""
    values = np.concatenate(
        [[], *(record.values(name, column) for name in record.strategies for column in columns)]
    )
    return values[np.isfinite(values)]


def _varies(values: Array) -> bool:
    return bool(values.size and np.ptp(values) > 1e-9 * abs(values).max())


def _near(values: Array, limits: dict[str, Array], always: bool) -> list[str]:
    """The sides whose limit can be drawn without flattening the values; with `always`, at least the nearest."""
    if not values.size:
        return list(limits)
    gaps = {
        side: values.min() - bound.max() if side == "min" else bound.min() - values.max()
        for side, bound in limits.items()
    }
    reach = max(
        np.ptp(values), 1e-3 * abs(values).max(), min(gaps.values(), default=0) if always else 0
    )
    return [side for side, gap in gaps.items() if gap <= reach]
