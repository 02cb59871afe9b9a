"""The report of a run: what was compared, the verdict, and then the evidence."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from html import escape

from rtoloop.experiments.results import layer_setup, shares, verdict
from rtoloop.experiments.results.local_paths import without_folders
from rtoloop.experiments.results.ranking import scored
from rtoloop.experiments.results.report import diagram, paths, timeline, trends
from rtoloop.experiments.results.report.figures import Bars, Figure, Panel
from rtoloop.experiments.results.report.page import Page, table_html
from rtoloop.experiments.results.report.record import Record, labelled
from rtoloop.experiments.results.summary import Summary
from rtoloop.hierarchy.errors import require_known

_MOST_PANELS = 12
_MOST_DIAGRAMS = 8
"""Two rows. Further ones are folded away, so that the verdict stays near the top."""
_WIRING = (
    "Decisions go down on the right, and readings go up on the left. Each box says when the layer "
    "runs, and which messages it sends to whom. A dashed layer was added because another needs it."
)
_NO_WIRING = (
    "Each box says when the layer runs, and which messages it sent. This folder does not record "
    "who read them: run its experiment.toml again to get the arrows."
)
_LOSS = (
    "The loss is measured against the steady optimum for the true conditions. Cash is the profit "
    "missed. Inventory is the worth of the material and heat that the plant used up, so a strategy "
    "can earn more than the optimum and still lose. Off-spec takes back what breaking a limit "
    "earned."
)
_PATHS = (
    "The inputs over the plant's steady profit and limits, at the conditions in which the run ends."
)
_ZOOM = (
    "Drag across a chart to zoom all of them, and double-click to zoom out. Click a legend entry "
    "to hide it."
)
_TIMELINE = (
    "When each layer sent messages, and which limits the RTO found active. Point at a mark to "
    "read it."
)
_NOISE = "This is one draw of the noise: a sweep over seeds tells whether a small difference holds."


@dataclass(frozen=True)
class Section:
    """A figure, with the words that go with it."""

    name: str
    """Of its image file."""
    heading: str
    """Empty to stay under the last one."""
    text: str
    figure: Figure


def sections(record: Record, chosen: Sequence[str] = ()) -> list[Section]:
    """The figures that have something to show. `chosen` are variables to draw beside the usual."""
    require_known("logged variable", chosen, record.variables)
    profit = Figure(trends.profit(record), columns=2, linked=True)
    messages = Figure(timeline.panels(record), linked=True)
    found = [
        Section("verdict", "", _LOSS, _losses(record)),
        Section("profit", "Profit and loss", _about_profit(record.summary), profit),
        Section("paths", "Paths", _PATHS, paths.figure(record)),
        *_variable_sections(record),
        Section("variables", "Other variables", "", _grid(record, trends.variable, chosen)),
        Section("timeline", "Timeline", _TIMELINE, messages),
    ]
    return [section for section in found if section.figure.panels]


def _about_profit(summary: Summary) -> str:
    if names := verdict.unranked(summary):
        return f"{verdict.NOT_RANKED}, but drawn: {verdict.listed(names)}. {_ZOOM}"
    return _ZOOM


def _variable_sections(record: Record) -> list[Section]:
    contents = {
        "limits": ("Limits and zones", "True values, without noise.", trends.variable),
        "inputs": ("Inputs", "As the plant received them.", trends.variable),
        "estimates": ("Estimates", "What each strategy believed.", trends.condition),
        "states": ("Unmeasured", "True values, and their estimates.", trends.estimate),
    }
    variables = {
        "limits": trends.limited(record),
        "inputs": record.named("input"),
        "estimates": trends.conditions(record),
        "states": trends.unmeasured(record),
    }
    found = []
    for name, (heading, text, draw) in contents.items():
        drawn, left_out = variables[name][:_MOST_PANELS], variables[name][_MOST_PANELS:]
        if left_out:
            text += f" Not drawn: {', '.join(left_out)}. Add any with rtoloop report --variables."
        found.append(Section(name, heading, text, _grid(record, draw, drawn)))
    return found


def _grid(record: Record, draw: Callable[[Record, str], Panel], names: Sequence[str]) -> Figure:
    return Figure([draw(record, name) for name in names], columns=2, linked=True)


def _losses(record: Record) -> Figure:
    """Only the ranked strategies can be set side by side."""
    summary = record.summary
    ranked = [name for name in summary["strategies"] if name in summary["ranking"]]
    if not ranked or not scored(summary):
        return Figure([])
    totals, parts = [], []
    for name in ranked:
        outcome, colour = summary["strategies"][name], record.colours[name]
        in_own_row = [outcome["loss"] if row == name else math.nan for row in ranked]
        totals.append(Bars(name, in_own_row, colour=colour))
        parts.append(Bars(name, [outcome[key] for key in verdict.LOSS_PARTS], colour=colour))
    label = labelled("loss", record.plant["profit_unit"])
    panels = [
        Panel("Loss", label, "", totals, rows=ranked),
        Panel("Its three parts", label, "", parts, rows=list(verdict.LOSS_PARTS.values())),
    ]
    return Figure(panels, columns=2)


def page(record: Record, shown: Sequence[Section]) -> Page:
    summary = record.summary
    report = Page(verdict.title(summary), summary["description"])
    _add_strategies(report, record)
    _add_verdict(report, record)
    for section in shown:
        if section.heading:
            report.heading(section.heading)
            report.text(section.text)
            report.figure(section.figure)
        else:
            report.figure(section.figure)
            report.text(section.text)
    _add_events(report, record)
    _add_setup(report, record)
    return report


def verdict_html(summary: Summary) -> str:
    """The verdict alone, with no script or style."""
    title, conclusion = escape(verdict.title(summary)), escape(verdict.conclusion(summary))
    parts = [f"<p><b>{title}:</b> {conclusion}</p>"]
    for heading, names in verdict.groups(summary).items():
        if heading:
            parts.append(f"<p><b>{heading}</b></p>")
        parts.append(table_html(*verdict.table(summary, names)))
    notes = verdict.alarms(summary) + verdict.remarks(summary)
    parts.append(f"<p>{'<br>'.join(escape(without_folders(note)) for note in notes)}</p>")
    # Dollars are money here, so a notebook must not take them for formulas.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def _add_strategies(report: Page, record: Record) -> None:
    stacks = diagram.stacks(record)
    report.heading("Strategies")
    report.stacks(stacks[:_MOST_DIAGRAMS])
    if rest := stacks[_MOST_DIAGRAMS:]:
        names = verdict.listed([stack.title for stack in rest])
        report.stacks(rest, folded_under=f"The diagrams of {names}")
    report.text(_WIRING if diagram.has_wiring(record) else _NO_WIRING)


def _add_verdict(report: Page, record: Record) -> None:
    summary = record.summary
    report.heading("Verdict")
    report.text(verdict.conclusion(summary), "lead")
    for text in verdict.alarms(summary):
        report.text(text, "alarm")
    for heading, names in verdict.groups(summary).items():
        if heading:
            report.subheading(heading)
        header, rows = verdict.table(summary, names)
        colours = {row[0]: record.colours[name] for row, name in zip(rows, names, strict=True)}
        report.table(header, rows, colours)
    if text := shares.explanation(summary):
        report.text(text)
    remarks = verdict.remarks(summary)
    if len(summary["ranking"]) > 1 and "measurements have no noise" not in summary["idealisations"]:
        remarks.append(_NOISE)
    if remarks:
        report.text("\n".join(remarks), "caveat")


def _add_events(report: Page, record: Record) -> None:
    report.heading("Events")
    if rows := timeline.event_rows(record):
        report.table(timeline.EVENT_HEADER, rows, record.colours)
    else:
        report.text("None: no failure, skipped run, conflict between limits or lost message.")


def _add_setup(report: Page, record: Record) -> None:
    summary = record.summary
    rows, defaults = [], []
    for name, layers in summary["layers"].items():
        for label, layer in layers.items():
            rows.append([name, label, layer["use"], layer["stage"], layer_setup.schedule(layer)])
        defaults += [[name, *row] for row in layer_setup.default_rows(layers)]
    report.heading("Setup")
    report.table(["strategy", "label", "layer", "stage", "runs"], rows, record.colours)
    if defaults:
        report.subheading("Defaults chosen")
        report.table(["strategy", *layer_setup.DEFAULTS_HEADER], defaults, record.colours)
    if text := layer_setup.experiment_defaults(summary.get("defaults", {})):
        report.text(text)
    if drawn := summary.get("drawn", {}).get("parameters"):
        report.subheading("The model's parameters, as drawn")
        report.table(["parameter", "value"], drawn.items())
    if record.experiment_text:
        report.listing("The experiment, with every default written out", record.experiment_text)
    versions = [f"{package} {version}" for package, version in summary["versions"].items()]
    report.text(f"Seed {summary['seed']}. Computed with {', '.join(versions)}.")
