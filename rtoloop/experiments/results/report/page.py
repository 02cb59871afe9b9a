"""One HTML file that needs no network, and can be sent on.

All text is escaped and shows no local folder, and no script runs but the page's own.
"""

import base64
import hashlib
import json
import math
from collections.abc import Iterable, Sequence
from html import escape
from importlib.resources import files
from pathlib import Path
from typing import Any, Literal

from rtoloop.experiments.results.local_paths import without_folders
from rtoloop.experiments.results.report.figures import Figure, Line, Mark, Points
from rtoloop.experiments.results.report.interactive import plotly_json
from rtoloop.experiments.results.report.stacks import Stack, stack_html

_GLYPHS = {"dot": "●", "ring": "○", "tick": "❙", "cross": "✕", "diamond": "◆"}
_DIGITS = 6
_LARGEST_WRITTEN_OUT = 1e15
"""From here on a number gets an exponent."""
_FEWEST_LINKS = 3
"""A page with fewer headings has no navigation bar."""
_SMALLEST_MARGIN, _MARGIN_PADDING, _LETTER_WIDTH = 76, 20, 7
"""In pixels, left of the axes of linked panels."""
_LONGEST_ROW_LABEL = 40
"""In letters. The margin does not grow beyond."""

_TEMPLATE = """<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="{policy}">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{title}</title>
<style>{style}</style>
</head>
<body>
<header><h1>{title}</h1><p>{subtitle}</p></header>
{navigation}
<main>
{content}
</main>
<script type="application/json" id="panels">{panels}</script>
{scripts}
</body>
</html>
"""


class Page:
    """Call its methods in the order of reading, then `write`."""

    def __init__(self, title: str, subtitle: str = "") -> None:
        self._title = title
        self._subtitle = subtitle
        self._headings: list[str] = []
        self._parts: list[str] = []
        self._panels: list[dict[str, Any]] = []

    def heading(self, text: str) -> None:
        self._headings.append(text)
        self._parts.append(f'<h2 id="section-{len(self._headings)}">{_safe(text)}</h2>')

    def subheading(self, text: str) -> None:
        self._parts.append(f'<h3 class="subheading">{_safe(text)}</h3>')

    def text(self, text: str, style: Literal["plain", "lead", "caveat", "alarm"] = "plain") -> None:
        """A paragraph. "lead" is for the conclusion, and "caveat" for a label like "stand-in"."""
        self._parts.append(f'<p class="{style}">{_safe(text)}</p>')

    def table(
        self,
        header: Sequence[str],
        rows: Iterable[Sequence[object]],
        colours: dict[str, str] | None = None,
    ) -> None:
        """A row whose first cell is a key of `colours` gets a dot of that colour."""
        self._parts.append(f'<div class="scroll">{table_html(header, rows, colours)}</div>')

    def listing(self, title: str, text: str) -> None:
        """Preformatted text, folded away under its title."""
        summary = f"<summary>{_safe(title)}</summary>"
        self._parts.append(f"<details>{summary}<pre>{_safe(text)}</pre></details>")

    def stacks(self, stacks: Sequence[Stack], folded_under: str = "") -> None:
        """Block diagrams, side by side. With `folded_under`, they open on a click on that text."""
        html = f'<div class="stacks">{"".join(map(stack_html, stacks))}</div>'
        if folded_under:
            html = f"<details><summary>{_safe(folded_under)}</summary>{html}</details>"
        self._parts.append(html)

    def figure(self, figure: Figure) -> None:
        margin = _shared_margin(figure) if figure.linked else None
        cells = []
        for panel in figure.panels:
            plot = f'<div class="plot" style="height:{panel.height}px"></div>'
            cells.append(f"<div><h3>{_safe(panel.title)}</h3>{plot}</div>")
            for_script = {"linked": figure.linked, "file": without_folders(panel.title)}
            self._panels.append(plotly_json(panel, margin) | for_script)
        style = f"--columns:{figure.columns_in_use}"
        grid = f'<div class="panels" style="{style}">{"".join(cells)}</div>'
        self._parts.append(f"<figure>{_legend(figure)}{grid}</figure>")

    def html(self) -> str:
        scripts = []
        if self._panels:
            scripts.append(_asset("plotly", "package_data/plotly.min.js"))
            scripts.append(_asset(__package__, "page.js"))
        panels = json.dumps(self._panels, separators=(",", ":"), allow_nan=False)
        return _TEMPLATE.format(
            policy=_security_policy(scripts),
            title=_safe(self._title),
            subtitle=_safe(self._subtitle),
            style=_asset(__package__, "page.css"),
            navigation=self._navigation(),
            content="\n".join(self._parts),
            panels=panels.replace("<", "\\u003c"),  # No name can end the script element.
            scripts="\n".join(f"<script>{script}</script>" for script in scripts),
        )

    def _navigation(self) -> str:
        if len(self._headings) < _FEWEST_LINKS:
            return ""
        links = [
            f'<a href="#section-{number}">{_safe(text)}</a>'
            for number, text in enumerate(self._headings, start=1)
        ]
        return f"<nav>{''.join(links)}</nav>"

    def write(self, path: Path) -> None:
        path.write_bytes(self.html().encode(errors="replace"))


def table_html(
    header: Sequence[str], rows: Iterable[Sequence[object]], colours: dict[str, str] | None = None
) -> str:
    """Columns of numbers are set to the right. None and NaN show as a dash."""
    rows, colours = list(rows), colours or {}
    numeric = [all_numbers(row[column] for row in rows) for column in range(len(header))]
    body = []
    for row in rows:
        texts = [_safe(formatted(cell)) for cell in row]
        if colour := colours.get(str(row[0])):
            texts[0] = f'<i class="dot" style="background:{escape(colour)}"></i>{texts[0]}'
        body.append(_row_html("td", texts, numeric))
    head = _row_html("th", [_safe(name) for name in header], numeric)
    return f"<table><thead>{head}</thead><tbody>{''.join(body)}</tbody></table>"


def all_numbers(cells: Iterable[object]) -> bool:
    return all(cell is None or isinstance(cell, int | float) for cell in cells)


def _row_html(tag: str, texts: list[str], numeric: list[bool]) -> str:
    cells = []
    for text, is_number in zip(texts, numeric, strict=True):
        attributes = ' class="number"' if is_number else ""
        cells.append(f"<{tag}{attributes}>{text}</{tag}>")
    return f"<tr>{''.join(cells)}</tr>"


def formatted(cell: object) -> str:
    if cell is None or (isinstance(cell, float) and math.isnan(cell)):
        return "\N{EN DASH}"
    if not isinstance(cell, float):
        return str(cell)
    if 10**_DIGITS <= abs(cell) < _LARGEST_WRITTEN_OUT:
        return f"{cell:,.0f}"
    return f"{cell:z,.{_DIGITS}g}"


def _safe(text: str) -> str:
    return escape(without_folders(text))


def _shared_margin(figure: Figure) -> int:
    """Wide enough for the longest label of a row, so that stacked panels line up."""
    longest = max((len(row) for panel in figure.panels for row in panel.rows), default=0)
    width = _MARGIN_PADDING + _LETTER_WIDTH * min(longest, _LONGEST_ROW_LABEL)
    return max(width, _SMALLEST_MARGIN)


def _legend(figure: Figure) -> str:
    buttons = []
    for entry in figure.legend_entries():
        key, text = f"{entry.kind}:{_safe(entry.text)}", _safe(entry.text)
        swatch = _swatch(entry.mark, entry.colour)
        buttons.append(f'<button data-key="{key}" aria-pressed="true">{swatch}{text}</button>')
    return f'<div class="legend">{"".join(buttons)}</div>'


def _swatch(mark: Mark, colour: str) -> str:
    if isinstance(mark, Points):
        return f'<i class="glyph" style="color:{escape(colour)}">{_GLYPHS[mark.symbol]}</i>'
    stroke = f"2px {mark.dash}" if isinstance(mark, Line) else "8px solid"
    return f'<i class="stroke" style="border-top:{stroke} {escape(colour)}"></i>'


def _asset(package: str | None, name: str) -> str:
    return files(package or "").joinpath(name).read_text(encoding="utf-8")


def _security_policy(scripts: Sequence[str]) -> str:
    """The browser fetches nothing, and runs only these scripts."""
    digests = [base64.b64encode(hashlib.sha256(script.encode()).digest()) for script in scripts]
    allowed = " ".join(f"'sha256-{digest.decode()}'" for digest in digests) or "'none'"
    rules = ["default-src 'none'", "style-src 'unsafe-inline'", "img-src data: blob:"]
    return "; ".join([*rules, f"script-src {allowed}"])
