"""A sweep's report, its summary and its table of runs."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from rtoloop.experiments.results.report.exports import write_csv
from rtoloop.experiments.results.report.figures import (
    GREY,
    Bars,
    Figure,
    Line,
    Mark,
    Panel,
    Points,
    colours,
    numbers,
)
from rtoloop.experiments.results.report.images import save_image
from rtoloop.experiments.results.report.page import Page
from rtoloop.experiments.results.report.writing import REPORT
from rtoloop.experiments.results.storage import write_json
from rtoloop.experiments.studies.sweeps import verdict
from rtoloop.experiments.studies.sweeps.plan import format_settings, format_value
from rtoloop.experiments.studies.sweeps.result import flat
from rtoloop.experiments.studies.sweeps.statistics import Row
from rtoloop.experiments.studies.sweeps.verdict import Summary
from rtoloop.hierarchy.clock import UNITS, ticks
from rtoloop.hierarchy.errors import InputError

_MOST_PANELS = 12
_Axis = tuple[str, dict[str, float]]
"""A label, and the place of each value of a key, by its spelling."""


def write_report(summary: Summary, folder: Path, images: Sequence[str] = ()) -> None:
    """`images` are among "png" and "svg"."""
    write_json(folder / "summary.json", summary)
    runs = flat(summary["runs"])
    columns = list(dict.fromkeys(key for run in runs for key in run))
    write_csv(folder / "runs.csv", columns, ([run.get(key) for key in columns] for run in runs))
    figures = dict(_figures(summary))
    _page(summary, figures).write(folder / REPORT)
    caption = " ".join(
        [f"{verdict.title(summary)}.", *verdict.alarms(summary)[:1], *summary["caveats"]]
    )
    for suffix in images:
        for name, figure in figures.items():
            save_image(figure, folder / f"{name}.{suffix}", caption)


def _page(summary: Summary, figures: dict[str, Figure]) -> Page:
    page = Page(verdict.title(summary), summary["description"])
    for text in verdict.alarms(summary):
        page.text(text, "alarm")
    for text in verdict.remarks(summary):
        page.text(text, "caveat")
    for (title, header, rows), figure in zip(
        verdict.tables(summary), figures.values(), strict=True
    ):
        page.heading(title)
        page.figure(figure)
        page.table(header, rows)
    page.heading("Method")
    page.text(
        "With one seed, every strategy and every setting meets the same noise and disturbances. Differences are taken "
        "seed by seed, and their intervals are Student's. Each interval stands alone: among twenty, expect one to miss."
    )
    page.text(
        f"Seeds run from {summary['seeds'][0]} to {summary['seeds'][-1]}. Each run is a row of runs.csv."
    )
    page.listing("The experiment", summary["experiment"])
    page.listing(
        "Versions", "\n".join(f"{name} {version}" for name, version in summary["versions"].items())
    )
    return page


def _figures(summary: Summary) -> Iterator[tuple[str, Figure]]:
    quantity = verdict.quantity(summary)
    palette = colours(
        [*(x["strategy"] for x in summary["means"]), *map(verdict.pair, summary["differences"])]
    )
    yield (
        "means",
        _figure(summary, summary["means"], lambda row: row["strategy"], quantity, palette),
    )
    if summary["differences"]:
        yield (
            "differences",
            _figure(
                summary, summary["differences"], verdict.pair, f"difference in {quantity}", palette
            ),
        )


def _figure(
    summary: Summary,
    rows: list[Row],
    name: Callable[[Row], str],
    label: str,
    palette: dict[str, str],
) -> Figure:
    """The first varied key runs along each panel, and each combination of the others has a panel."""
    key = next(iter(summary["vary"]), "")
    groups: dict[str, dict[str, list[Row]]] = defaultdict(lambda: defaultdict(list))
    for row in rows:
        groups[format_settings({k: v for k, v in row["settings"].items() if k != key})][
            name(row)
        ].append(row)
    axis, panels = _axis(key, summary["vary"].get(key, [])), []
    for title, series in list(groups.items())[:_MOST_PANELS]:
        title += f" (one of {len(groups)}; the table has all)" * (len(groups) > _MOST_PANELS)
        panels.append(
            _curves(title, key, axis, label, series, palette)
            if axis
            else _bars(title, key, label, series, palette)
        )
    return Figure(panels, columns=min(len(panels), 2))


def _axis(key: str, values: list[Any]) -> _Axis | None:
    """Numbers and times have one."""
    spelled = [format_value(value) for value in values]
    if len(values) < 2:
        return None
    if all(type(value) in (int, float) for value in values):
        return key, dict(zip(spelled, values, strict=True))
    with suppress(InputError):
        times = [ticks(value) for value in values]
        unit = next((unit for unit in ("d", "h", "min") if max(times) >= 5 * UNITS[unit]), "s")
        return f"{key} ({unit})", {
            text: time / UNITS[unit] for text, time in zip(spelled, times, strict=True)
        }
    return None


def _curves(
    title: str,
    key: str,
    axis: _Axis,
    label: str,
    series: dict[str, list[Row]],
    palette: dict[str, str],
) -> Panel:
    low, high = min(axis[1].values()), max(axis[1].values())
    marks: list[Mark] = [Line("", [low, high], [0, 0], "dotted", colour=GREY)] * (
        not label.startswith("profit")
    )
    for name, rows in series.items():
        placed = sorted(
            ((axis[1][format_value(row["settings"][key])], row) for row in rows),
            key=lambda pair: pair[0],
        )
        x, (y, errors) = [place for place, _ in placed], _estimates([row for _, row in placed])
        marks += [
            Line(name, x, y, colour=palette[name]),
            Points(name, x, y, errors=errors, colour=palette[name]),
        ]
    return Panel(title, axis[0], label, marks, log_x=0 < 20 * low < high)


def _bars(
    title: str, key: str, label: str, series: dict[str, list[Row]], palette: dict[str, str]
) -> Panel:
    placed = {
        name: {format_value(x["settings"].get(key, "")): x for x in rows}
        for name, rows in series.items()
    }
    places = list(dict.fromkeys(place for rows in placed.values() for place in rows))
    blank = {"mean": None, "high": None}
    marks = [
        Bars(name, *_estimates([rows.get(place, blank) for place in places]), colour=palette[name])
        for name, rows in placed.items()
    ]
    return Panel(title, label, key, marks, rows=places)


def _estimates(rows: Sequence[Row]) -> tuple[Any, Any]:
    """Means, and the half-widths of their intervals."""
    means = numbers([row["mean"] for row in rows])
    return means, numbers([row["high"] for row in rows]) - means
