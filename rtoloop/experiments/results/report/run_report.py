"""The report of a run: the verdict first, then the evidence."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from html import escape

from rtoloop.experiments.results import verdict
from rtoloop.experiments.results.report import paths, timeline, trends
from rtoloop.experiments.results.report.figures import Bars, Figure, Panel
from rtoloop.experiments.results.report.page import Page, table_html
from rtoloop.experiments.results.report.record import Record, labelled
from rtoloop.experiments.results.summary import Summary
from rtoloop.hierarchy.errors import require_known

_MOST_PANELS = 12
_LOSS = (
    "The loss is measured against the steady optimum for the true conditions. Cash is the profit missed; inventory "
    "cancels what filling or draining the plant shifts in time; off-spec takes back what breaking a limit earned."
)
_PATHS = (
    "The inputs over the plant's steady profit and limits, at the conditions in which the run ends."
)
_ZOOM = "Drag across a chart to zoom all of them, and double-click to zoom out. Click a legend entry to hide it."
_NOISE = "This is one draw of the noise: a sweep over seeds tells whether a small difference holds."


@dataclass(frozen=True)
class Section:
    name: str
    """Of its image file."""
    heading: str
    """Empty to stay under the last one."""
    text: str
    figure: Figure


def sections(record: Record, chosen: Sequence[str] = ()) -> list[Section]:
    """The figures that have something to show. `chosen` are variables to draw beside the usual ones."""
    require_known("logged variable", chosen, record.variables)

    def grid(
        name: str,
        heading: str,
        text: str,
        draw: Callable[[Record, str], Panel],
        names: Sequence[str],
    ) -> Section:
        if names is not chosen and (rest := names[_MOST_PANELS:]):
            text += f" Not drawn: {', '.join(rest)}. Add any with rtoloop report --variables."
            names = names[:_MOST_PANELS]
        return Section(
            name, heading, text, Figure([draw(record, x) for x in names], columns=2, linked=True)
        )

    found = [
        Section("verdict", "", _LOSS if verdict.scored(record.summary) else "", _totals(record)),
        Section(
            "profit",
            "Profit and loss",
            _ZOOM,
            Figure(trends.profit(record), columns=2, linked=True),
        ),
        Section("paths", "Paths", _PATHS, paths.figure(record)),
        grid(
            "limits",
            "Limits and zones",
            "True values, without noise.",
            trends.variable,
            trends.limited(record),
        ),
        grid(
            "inputs",
            "Inputs",
            "As the plant received them.",
            trends.variable,
            record.named("input"),
        ),
        grid(
            "estimates",
            "Estimates",
            "What each strategy believed.",
            trends.condition,
            trends.conditions(record),
        ),
        grid(
            "states",
            "Unmeasured",
            "True values, and their estimates.",
            trends.estimate,
            trends.unmeasured(record),
        ),
        grid("variables", "Other variables", "", trends.variable, chosen),
        Section(
            "timeline",
            "Timeline",
            "When each layer sent messages, and which limits the RTO found active. Point at a mark to read it.",
            Figure(timeline.panels(record), linked=True),
        ),
    ]
    return [section for section in found if section.figure.panels]


def page(record: Record, shown: Sequence[Section]) -> Page:
    summary = record.summary
    report = Page(verdict.title(summary), summary["description"])
    _add_verdict(report, record)
    for section in shown:
        if section.heading:
            report.heading(section.heading)
            report.text(section.text)
        report.figure(section.figure)
        if not section.heading:
            report.text(section.text)
    report.heading("Events")
    if events := timeline.event_rows(record):
        report.table(
            ["strategy", "source", "kind", "count", "first", "last", "the first says"],
            events,
            record.colours,
        )
    else:
        report.text("None: no failure, skipped run, conflict between limits or lost message.")
    _add_setup(report, record)
    return report


def verdict_html(summary: Summary) -> str:
    """The verdict alone, with no script or style."""
    notes = "<br>".join(map(escape, verdict.alarms(summary) + verdict.caveats(summary)))
    lead = f"<b>{escape(verdict.title(summary))}:</b> {escape(verdict.conclusion(summary))}"
    body = f"<p>{lead}</p>{table_html(*verdict.table(summary))}<p>{notes}</p>"
    return f'<div class="tex2jax_ignore mathjax_ignore">{body}</div>'  # Dollars are money here, not formulas.


def _add_verdict(report: Page, record: Record) -> None:
    summary = record.summary
    report.heading("Verdict")
    report.text(verdict.conclusion(summary), "lead")
    for text in verdict.alarms(summary):
        report.text(text, "alarm")
    header, rows = verdict.table(summary)
    labels = {
        row[0]: record.colours[name] for row, name in zip(rows, summary["strategies"], strict=True)
    }
    report.table(header, rows, labels)
    noisy = len(rows) > 1 and "measurements have no noise" not in summary["idealisations"]
    if caveats := verdict.caveats(summary) + [_NOISE] * noisy:
        report.text("\n".join(caveats), "caveat")


def _totals(record: Record) -> Figure:
    """Only the strategies that ran to the end can be set side by side."""
    done = {
        name: outcome
        for name, outcome in record.summary["strategies"].items()
        if outcome["status"] == "done"
    }
    if not (done and verdict.scored(record.summary)):
        return Figure([])
    label = labelled("loss", record.plant["profit_unit"])
    parts = {key: text[2:] for key, text in verdict.PARTS.items() if key != "loss"}
    losses, shares = [], []
    for name, outcome in done.items():
        colour = record.colours[name]
        losses.append(
            Bars(
                name, [outcome["loss"] if row == name else math.nan for row in done], colour=colour
            )
        )
        shares.append(Bars(name, [outcome[key] for key in parts], colour=colour))
    whole = Panel("Loss", label, "", losses, rows=list(done))
    return Figure(
        [whole, Panel("Its three parts", label, "", shares, rows=list(parts.values()))], columns=2
    )


def _add_setup(report: Page, record: Record) -> None:
    summary = record.summary
    runs = {
        "periodic": "every {}",
        "once": "once",
        "message": "on each message",
        "steady": "when steady, after {}",
    }
    rows = [
        [
            name,
            label,
            layer["use"],
            layer["stage"],
            runs.get(layer["trigger"], "{}").format(layer["every"]),
        ]
        for name, layers in summary["layers"].items()
        for label, layer in layers.items()
    ]
    report.heading("Setup")
    report.table(["strategy", "label", "layer", "stage", "runs"], rows, record.colours)
    if record.experiment_text:
        report.listing("The experiment, with every default written out", record.experiment_text)
    report.text(
        f"Seed {summary['seed']}. Computed with {', '.join(map(' '.join, summary['versions'].items()))}."
    )
