"""The panels of a run's report that follow values over time."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rtoloop.experiments.results.ranking import scored
from rtoloop.experiments.results.report.figures import (
    ALARM,
    INK,
    Dash,
    Figure,
    Line,
    Panel,
    numbers,
)
from rtoloop.experiments.results.report.record import Record, labelled
from rtoloop.hierarchy.errors import require_known
from rtoloop.hierarchy.named import Array

_SIDES = ("min", "max")
_MOST_STACKED = 3
"""More panels than this stand in two columns."""
_ROUNDING = 1e-9
"""Values that differ by less than this share of their size are constant."""
_ALWAYS_NEAR = 1e-3
"""A limit within this share of the values' size is drawn, however still they are."""


def figure(record: Record, names: Sequence[str]) -> Figure:
    """A panel for each of these columns of the series. With none, profit and loss."""
    require_known("logged variable", names, record.columns)
    if not names:
        return Figure(profit(record), linked=True)
    panels = [_any_column(record, name) for name in names]
    return Figure(panels, columns=1 if len(panels) <= _MOST_STACKED else 2, linked=True)


def _any_column(record: Record, name: str) -> Panel:
    if name in record.named("disturbance", "parameter", "price"):
        return condition(record, name)
    if name in record.variables:
        return variable(record, name)
    if subject := name.partition(":")[2]:  # Such as "estimate:T".
        unit = record.variables[subject]["unit"]
    else:
        unit = record.profit_rate_unit if name.endswith("_rate") else record.plant["profit_unit"]
    return _panel(record, name, labelled(name, unit), _by_strategy(record, name))


def profit(record: Record) -> list[Panel]:
    """The profit rate against the optimum, and the loss as it adds up."""
    unit = record.plant["profit_unit"]
    rate_label = labelled("profit", record.profit_rate_unit)
    rates = _by_strategy(record, "profit_rate")
    if scored(record.summary):
        rates += _shared(record, "optimal_profit_rate", "steady optimum", INK, "dashed")
        return [
            _panel(record, "Profit against the optimum", rate_label, rates),
            _panel(record, "Cumulative loss", labelled("loss", unit), _by_strategy(record, "loss")),
        ]
    title = "Cumulative profit"
    totals = _by_strategy(record, "profit")
    if len(totals) > 1:  # Totals differ too little to be told apart by eye.
        title += f", less that of {record.longest}"
        totals = [_less_the_baseline(record, line) for line in totals]
    return [
        _panel(record, "Profit", rate_label, rates),
        _panel(record, title, labelled("profit", unit), totals),
    ]


def _less_the_baseline(record: Record, line: Line) -> Line:
    times, profits = record.times(record.longest), record.values(record.longest, "profit")
    return replace(line, y=numbers(line.y) - np.interp(numbers(line.x), times, profits))


def limited(record: Record) -> list[str]:
    """The variables other than inputs that have a limit or a zone. Those that broke one lead."""
    bounds = record.named("limit")
    for zones in record.zones.values():
        bounds += zones
    broken = set()
    for outcome in record.summary["strategies"].values():
        broken |= {_bounded(limit) for limit, size in outcome["worst_violation"].items() if size}
    inputs = record.named("input")
    names = dict.fromkeys(_bounded(bound) for bound in bounds)
    logged = [name for name in names if name in record.variables and name not in inputs]
    return sorted(logged, key=lambda name: name not in broken)


def _bounded(limit: str) -> str:
    """The variable of a limit such as "T:max"."""
    return limit.rpartition(":")[0]


def conditions(record: Record) -> list[str]:
    """The conditions that change, then the other disturbances, then the estimated parameters."""
    candidates = record.named("disturbance", "parameter", "price")
    names = [name for name in candidates if _varies(_known_values(record, name))]
    names += record.named("disturbance")
    for name in record.named("parameter"):
        if _varies(_known_values(record, name, f"estimate:{name}", f"setpoint:{name}")):
            names.append(name)
    return list(dict.fromkeys(names))


def unmeasured(record: Record) -> list[str]:
    """The states and limited variables with no sensor, whose truth and estimate are both logged."""
    names = []
    for name in dict.fromkeys(limited(record) + record.named("state")):
        if record.variables[name]["measured"]:
            continue
        if _known_values(record, name).size and _known_values(record, f"estimate:{name}").size:
            names.append(name)
    return names


def variable(record: Record, name: str) -> Panel:
    """A variable with its setpoints, zones and limits. A far limit is stated, but not drawn."""
    is_input = record.variables[name]["kind"] == "input"
    limits = {side: _known_values(record, f"{name}:{side}") for side in _SIDES}
    limits = {side: bounds for side, bounds in limits.items() if bounds.size}

    lines = _by_strategy(record, f"setpoint:{name}", "setpoint", "dotted", steps=True)
    lines += _by_strategy(record, name, steps=is_input)
    for side in _near_sides(_known_values(record, name), limits, at_least_one=not is_input):
        lines += _shared(record, f"{name}:{side}", "limit", ALARM, "dashed")
    lines += _zones(record, name)
    return _panel(record, _inequality(name, limits), _label(record, name), lines)


def _zones(record: Record, name: str) -> list[Line]:
    lines = []
    for strategy in record.strategies:
        zones, colour = record.zones.get(strategy, {}), record.colours[strategy]
        for side in _SIDES:
            bound = zones.get(f"{name}:{side}")
            if bound is not None:
                x, y = record.time_range, [bound, bound]
                lines.append(Line(strategy, x, y, "dashed", colour=colour, role="zone"))
    return lines


def _inequality(name: str, limits: dict[str, Array]) -> str:
    """Such as "0 ≤ u ≤ 5". A bound that changes stands by its name."""
    bounds = {}
    for side, values in limits.items():
        bounds[side] = f"{name}:{side}" if _varies(values) else f"{values[0]:g}"
    if list(bounds) == ["min"]:
        return f"{name} ≥ {bounds['min']}"
    terms = [bounds.get("min"), name, bounds.get("max")]
    return " ≤ ".join(term for term in terms if term)


def _near_sides(values: Array, limits: dict[str, Array], at_least_one: bool) -> list[str]:
    """The sides whose limit can be drawn without flattening the values."""
    if not values.size:
        return list(limits)
    gaps = {}
    for side, bounds in limits.items():
        gaps[side] = values.min() - bounds.max() if side == "min" else bounds.min() - values.max()
    widest_gap = max(np.ptp(values), _ALWAYS_NEAR * abs(values).max())
    if at_least_one:
        widest_gap = max(widest_gap, min(gaps.values(), default=0))
    return [side for side, gap in gaps.items() if gap <= widest_gap]


def condition(record: Record, name: str) -> Panel:
    """What is the same for all strategies, with what each took it to be."""
    lines = _by_strategy(record, f"estimate:{name}")
    lines += _by_strategy(record, f"setpoint:{name}", "as the RTO took it", "dotted", steps=True)
    lines += _shared(record, name, "true value", INK, "solid")
    return _panel(record, f"{name} ({record.variables[name]['kind']})", _label(record, name), lines)


def estimate(record: Record, name: str) -> Panel:
    """A variable with no sensor, and each strategy's estimate of it."""
    lines = _by_strategy(record, f"estimate:{name}", "estimate", "dashed")
    lines += _by_strategy(record, name)
    return _panel(record, f"{name} (not measured)", _label(record, name), lines)


def _panel(record: Record, title: str, y_label: str, lines: Sequence[Line]) -> Panel:
    return Panel(title, record.time_label, y_label, lines, x_range=record.time_range)


def _label(record: Record, name: str) -> str:
    return labelled(name, record.variables[name]["unit"])


def _by_strategy(
    record: Record, column: str, role: str = "", dash: Dash = "solid", steps: bool = False
) -> list[Line]:
    """A line for each strategy that has values in this column."""
    lines = []
    for name in record.strategies:
        values = record.values(name, column)
        if np.isfinite(values).any():
            times, colour = record.times(name), record.colours[name]
            lines.append(Line(name, times, values, dash, steps, colour=colour, role=role))
    return lines


def _shared(record: Record, column: str, name: str, colour: str, dash: Dash) -> list[Line]:
    """One line for a column that is the same for all strategies."""
    if not record.strategies:
        return []
    times, values = record.times(record.longest), record.values(record.longest, column)
    return [Line(name, times, values, dash, steps=True, colour=colour)]


def _known_values(record: Record, *columns: str) -> Array:
    """Those in these columns, of all strategies."""
    parts = [record.values(name, column) for name in record.strategies for column in columns]
    values = np.concatenate([np.zeros(0), *parts])
    return values[np.isfinite(values)]


def _varies(values: Array) -> bool:
    return bool(values.size and np.ptp(values) > _ROUNDING * abs(values).max())
