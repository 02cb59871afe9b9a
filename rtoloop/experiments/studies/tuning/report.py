"""A tuning's report and its summary."""

from pathlib import Path

from rtoloop.experiments.results.report.figures import (
    GREY,
    Figure,
    Line,
    Mark,
    Panel,
    Points,
    Symbol,
    colours,
)
from rtoloop.experiments.results.report.page import Page
from rtoloop.experiments.results.report.writing import REPORT
from rtoloop.experiments.results.storage import write_json
from rtoloop.experiments.results.summary import Summary
from rtoloop.experiments.results.verdict import counted
from rtoloop.experiments.studies.sweeps.plan import format_value
from rtoloop.experiments.studies.sweeps.statistics import Row
from rtoloop.experiments.studies.sweeps.verdict import quantity
from rtoloop.experiments.studies.tuning import verdict

_LOG_AXIS_RATIO = 20
"""Scores that span more than this ratio get a logarithmic axis."""
_MARKS: dict[str, tuple[Symbol, bool]] = {
    "candidate": ("dot", False),
    "not always ranked": ("cross", True),
}
"""By their entry in the legend: the symbol, and whether it stands for a candidate that failed."""
_NEXT = (
    "To rank the tuned strategies, with error bars and on fresh cases, give this folder to "
    "rtoloop sweep --seeds N."
)


def write_report(summary: Summary, folder: Path) -> None:
    write_json(folder / "summary.json", summary)
    page = Page(verdict.title(summary), summary["description"])
    for text in verdict.alarms(summary):
        page.text(text, "alarm")
    strategies = summary["strategies"]
    palette = colours(list(strategies))
    (title, header, rows), *options = verdict.tables(summary)
    page.heading(title)
    page.table(header, rows, palette)
    for text in verdict.findings(summary):
        page.text(text)
    page.text(_NEXT)
    for text in summary["caveats"]:
        page.text(text, "caveat")
    for title, header, rows in options:
        page.heading(title)
        page.table(header, rows, palette)

    cases = counted(len(summary["training_seeds"]), "training case")
    page.heading("The search")
    page.text(
        f"Each mark is a candidate's mean over {cases}. Candidate 0 is the defaults. Fewer "
        "unranked runs count before a better mean. Point at a mark to read its options."
    )
    page.figure(search_figure(summary))
    rows = [[name, *row] for name, result in strategies.items() for row in result["ranges"].items()]
    page.heading("What was searched")
    page.table(["strategy", "option", "range"], rows, palette)
    page.write(folder / REPORT)


def search_figure(summary: Summary) -> Figure:
    strategies = summary["strategies"]
    palette = colours(list(strategies))
    panels = [
        _panel(summary, name, result, palette[name])
        for name, result in strategies.items()
        if result["trials"]
    ]
    return Figure(panels, columns=2)


def _panel(summary: Summary, name: str, result: Row, colour: str) -> Panel:
    score, trials = summary["score"], result["trials"]
    scored = {number: trial for number, trial in enumerate(trials) if trial[score] is not None}
    marks: list[Mark] = []
    if 0 in scored:
        level = [scored[0][score]] * 2
        marks.append(Line("", [0, len(trials) - 1], level, "dotted", colour=GREY, role="defaults"))
    for role, (symbol, failed) in _MARKS.items():
        if x := [number for number, trial in scored.items() if bool(trial["unranked"]) == failed]:
            y = [scored[number][score] for number in x]
            notes = [format_value(scored[number]["options"]) for number in x]
            marks.append(Points(name, x, y, symbol, notes, colour=colour, role=role))
    for number, trial in scored.items():
        if trial["options"] == result["options"]:
            notes = [format_value(trial["options"])]
            marks.append(Points("", [number], [trial[score]], "diamond", notes, role="chosen"))
    values = [trial[score] for trial in scored.values()]
    is_wide = 0 < _LOG_AXIS_RATIO * min(values, default=0) < max(values, default=0)
    return Panel(name, "candidate", quantity(summary), marks, log_y=is_wide)
