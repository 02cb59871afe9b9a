"""A sweep's report, its summary and its table of runs."""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from rtoloop.experiments.results.report.exports import violation_columns, write_rows
from rtoloop.experiments.results.report.figures import (
    GREY,
    Bars,
    Figure,
    Line,
    Mark,
    Panel,
    Points,
    Symbol,
    colours,
    numbers,
)
from rtoloop.experiments.results.report.images import save_image
from rtoloop.experiments.results.report.page import Page
from rtoloop.experiments.results.report.writing import REPORT
from rtoloop.experiments.results.storage import write_json
from rtoloop.experiments.results.summary import Summary
from rtoloop.experiments.studies.sweeps import verdict
from rtoloop.experiments.studies.sweeps.conclusion import conclusions
from rtoloop.experiments.studies.sweeps.plan import format_settings, format_value
from rtoloop.experiments.studies.sweeps.statistics import Row
from rtoloop.hierarchy.clock import UNITS, ticks
from rtoloop.hierarchy.errors import InputError
from rtoloop.hierarchy.named import Array

_MOST_PANELS = 12
_FEWEST_IN_A_CURVE = 3
"""Fewer values are drawn as bars, whose error bars do not hide each other."""
_FEWEST_UNITS = 5
"""Times are shown in the largest unit of which the longest has this many."""
_LOG_AXIS_RATIO = 20
"""Values that span more than this ratio get a logarithmic axis."""
_NO_ESTIMATE = {"mean": None, "high": None}
_RUN_MARKS: dict[str, tuple[Symbol, bool]] = {
    "one seed": ("ring", False),
    "not ranked": ("cross", True),
}
"""By their entry in the legend: the symbol, and whether it stands for an unranked run."""
_METHOD = (
    "For each seed, every strategy and every setting meets the same noise, disturbances and "
    "model error. Differences are taken seed by seed, and their intervals are Student's. Each "
    "interval stands alone: among twenty, expect one to miss. A strategy that is not ranked in "
    "some run is left out of the figures of means and differences at that setting."
)

_Series = dict[str, list[Row]]
"""Means or differences, by the name that they have in the legend."""


@dataclass(frozen=True)
class _Axis:
    """For a varied key whose values are numbers or times."""

    label: str
    places: dict[str, float]
    """By the text of each value."""


def write_report(summary: Summary, folder: Path, images: Sequence[str] = ()) -> None:
    """`images` are among "png" and "svg"."""
    write_json(folder / "summary.json", summary)
    write_rows(folder / "runs.csv", flat(summary["runs"]))
    figures = figures_of(summary)
    _page(summary, figures).write(folder / REPORT)
    for suffix in images:
        for name, figure in figures.items():
            save_image(figure, folder / f"{name}.{suffix}", caption(summary))


def caption(summary: Summary) -> str:
    texts = [f"{verdict.title(summary)}.", *verdict.alarms(summary)[:1], *summary["caveats"]]
    if any(row["unranked"] for row in summary["means"]):
        texts.append("What is not ranked is left out.")
    return " ".join(texts)


def flat(rows: Sequence[Row]) -> list[Row]:
    """With a column for each varied key, limit, input that oscillates and drawn parameter."""
    flat_rows = []
    for row in rows:
        plain = dict(row)
        settings = plain.pop("settings")
        violations = violation_columns(plain.pop("worst_violation", None) or {})
        swings = plain.pop("oscillations", None) or {}
        swings = {f"oscillations:{name}": count for name, count in swings.items()}
        drawn = plain.pop("drawn_parameters", None) or {}
        drawn = {f"model:{name}": value for name, value in drawn.items()}
        flat_rows.append(settings | plain | violations | swings | drawn)
    return flat_rows


def _page(summary: Summary, figures: dict[str, Figure]) -> Page:
    page = Page(verdict.title(summary), summary["description"])
    for text in conclusions(summary):
        page.text(text, "lead")
    for text in verdict.alarms(summary) + verdict.findings(summary):
        page.text(text, "alarm")
    for text in verdict.caveats_with_seeds(summary):
        page.text(text, "caveat")
    for name, (title, header, rows) in verdict.named_tables(summary).items():
        page.heading(title)
        if name in figures:
            page.figure(figures[name])
        page.table(header, rows)

    seeds = summary["seeds"]
    versions = [f"{package} {version}" for package, version in summary["versions"].items()]
    page.heading("Method")
    page.text(_METHOD)
    page.text(f"Seeds run from {seeds[0]} to {seeds[-1]}. Each run is a row of runs.csv.")
    page.listing("The experiment", summary["experiment"])
    page.listing("Versions", "\n".join(versions))
    return page


def figures_of(summary: Summary) -> dict[str, Figure]:
    quantity = verdict.quantity(summary)
    strategies = [_strategy(row) for row in summary["means"]]
    pairs = [verdict.pair(row) for row in summary["differences"]]
    palette = colours(strategies + pairs)
    figures = {}
    if means := verdict.ranked(summary["means"]):
        figures["means"] = _figure(summary, means, _strategy, quantity, palette)
    if "spread" in verdict.named_tables(summary):
        figures["spread"] = _each_run(summary, palette)
    if differences := verdict.ranked(summary["differences"]):
        label = f"difference in {quantity}"
        figures["differences"] = _figure(summary, differences, verdict.pair, label, palette)
    return figures


def _each_run(summary: Summary, palette: dict[str, str]) -> Figure:
    """A panel for each setting, with a row for each strategy and a mark for each seed."""
    score = summary["score"]
    runs_by_title: dict[str, _Series] = defaultdict(lambda: defaultdict(list))
    for run in summary["runs"]:
        if run["status"] == "done" and run[score] is not None:
            runs_by_title[format_settings(run["settings"])][run["strategy"]].append(run)
    panels = []
    for title, series in list(runs_by_title.items())[:_MOST_PANELS]:
        marks = []
        for row, (name, runs) in enumerate(series.items()):
            for role, (symbol, unranked) in _RUN_MARKS.items():
                if shown := [run for run in runs if bool(run["unranked"]) == unranked]:
                    x, y = [run[score] for run in shown], [row] * len(shown)
                    notes = [f"seed {run['seed']}" for run in shown]
                    marks.append(Points(name, x, y, symbol, notes, colour=palette[name], role=role))
        panels.append(Panel(title, verdict.quantity(summary), "", marks, rows=list(series)))
    return Figure(panels, columns=2)


def _strategy(row: Row) -> str:
    return str(row["strategy"])


def _figure(
    summary: Summary,
    rows: list[Row],
    name_of: Callable[[Row], str],
    label: str,
    palette: dict[str, str],
) -> Figure:
    """The first varied key runs along each panel. Each combination of the others has a panel."""
    first_key = next(iter(summary["vary"]), "")
    series_by_title: dict[str, _Series] = defaultdict(lambda: defaultdict(list))
    for row in rows:
        others = {key: value for key, value in row["settings"].items() if key != first_key}
        series_by_title[format_settings(others)][name_of(row)].append(row)

    axis = _axis(first_key, summary["vary"].get(first_key, []))
    panels = []
    for title, series in list(series_by_title.items())[:_MOST_PANELS]:
        if len(series_by_title) > _MOST_PANELS:
            title += f" (one of {len(series_by_title)}; the table has all)"
        if axis:
            panels.append(_curves(title, first_key, axis, label, series, palette))
        elif first_key:
            panels.append(_bars(title, first_key, label, series, palette))
        else:
            panels.append(_named_bars(label, series, palette))
    return Figure(panels, columns=2)


def _axis(key: str, values: list[Any]) -> _Axis | None:
    if len(values) < _FEWEST_IN_A_CURVE:
        return None
    texts = [format_value(value) for value in values]
    if all(type(value) in (int, float) for value in values):  # Booleans are no numbers here.
        return _Axis(key, dict(zip(texts, values, strict=True)))
    try:
        times = [ticks(value) for value in values]
    except InputError:
        return None
    fitting = [unit for unit in ("d", "h", "min") if max(times) >= _FEWEST_UNITS * UNITS[unit]]
    unit = fitting[0] if fitting else "s"
    places = {text: time / UNITS[unit] for text, time in zip(texts, times, strict=True)}
    return _Axis(f"{key} ({unit})", places)


def _curves(
    title: str, key: str, axis: _Axis, label: str, series: _Series, palette: dict[str, str]
) -> Panel:
    values = sorted(axis.places, key=axis.places.__getitem__)
    x = [axis.places[value] for value in values]
    marks: list[Mark] = []
    if not label.startswith("profit"):
        marks.append(Line("", [x[0], x[-1]], [0, 0], "dotted", colour=GREY))
    for name, rows in series.items():
        y, errors = _estimates(rows, key, values)
        marks.append(Line(name, x, y, colour=palette[name]))
        marks.append(Points(name, x, y, errors=errors, colour=palette[name]))
    return Panel(title, axis.label, label, marks, log_x=0 < _LOG_AXIS_RATIO * x[0] < x[-1])


def _bars(title: str, key: str, label: str, series: _Series, palette: dict[str, str]) -> Panel:
    values = list(dict.fromkeys(_value(row, key) for rows in series.values() for row in rows))
    marks = []
    for name, rows in series.items():
        means, errors = _estimates(rows, key, values)
        marks.append(Bars(name, means, errors, colour=palette[name]))
    return Panel(title, label, key, marks, rows=values)


def _named_bars(label: str, series: _Series, palette: dict[str, str]) -> Panel:
    """Where nothing is varied, each bar has a row to itself."""
    marks = []
    for name, rows in series.items():
        mean, error = _estimates(rows, "", [_value(rows[0], "")])
        in_own_row = numbers([1.0 if other == name else math.nan for other in series])
        marks.append(Bars(name, mean * in_own_row, error * in_own_row, colour=palette[name]))
    return Panel("", label, "", marks, rows=list(series))


def _estimates(rows: Sequence[Row], key: str, values: Sequence[str]) -> tuple[Array, Array]:
    """The mean at each of the key's values, and the half-width of its interval. Else NaN."""
    by_value = {_value(row, key): row for row in rows}
    in_order = [by_value.get(value, _NO_ESTIMATE) for value in values]
    means = numbers([row["mean"] for row in in_order])
    return means, numbers([row["high"] for row in in_order]) - means


def _value(row: Row, key: str) -> str:
    return format_value(row["settings"].get(key, ""))
