"""One HTML file that needs no network. All text is escaped, and no script runs but the page's own."""

import base64
import hashlib
import json
import math
from collections.abc import Iterable, Sequence
from html import escape
from importlib.resources import files
from pathlib import Path
from typing import Any, Literal

from rtoloop.experiments.results.report.figures import INK, Figure, Line, Mark, Points
from rtoloop.experiments.results.report.interactive import plotly_json

_GLYPHS = {"dot": "●", "ring": "○", "tick": "❙", "cross": "✕", "diamond": "◆"}
_DIGITS = 6


class Page:
    """Call its methods in the order of reading, then `write`."""

    def __init__(self, title: str, subtitle: str = "") -> None:
        self._title, self._subtitle = title, subtitle
        self._headings: list[str] = []
        self._parts: list[str] = []
        self._panels: list[dict[str, Any]] = []

    def heading(self, text: str) -> None:
        self._headings.append(text)
        self._parts.append(f'<h2 id="section-{len(self._headings)}">{escape(text)}</h2>')

    def text(self, text: str, style: Literal["plain", "lead", "caveat", "alarm"] = "plain") -> None:
        """A paragraph. "lead" is for the conclusion, and "caveat" for a label such as "stand-in"."""
        self._parts.append(f'<p class="{style}">{escape(text)}</p>')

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
        self._parts.append(
            f"<details><summary>{escape(title)}</summary><pre>{escape(text)}</pre></details>"
        )

    def figure(self, figure: Figure) -> None:
        longest = max((len(row) for panel in figure.panels for row in panel.rows), default=0)
        margin = max(76, 20 + 7 * min(longest, 40)) if figure.linked else None
        cells = []
        for panel in figure.panels:
            plot = f'<div class="plot" style="height:{panel.height}px"></div>'
            cells.append(f"<div><h3>{escape(panel.title)}</h3>{plot}</div>")
            self._panels.append(
                plotly_json(panel, margin) | {"linked": figure.linked, "file": panel.title}
            )
        grid = f'<div class="panels" style="--columns:{max(min(figure.columns, len(cells)), 1)}">{"".join(cells)}</div>'
        self._parts.append(f"<figure>{_legend(figure)}{grid}</figure>")

    def html(self) -> str:
        scripts = (
            [_asset("plotly", "package_data/plotly.min.js"), _asset(__package__, "page.js")]
            if self._panels
            else []
        )
        allowed = " ".join(f"'sha256-{_digest(script)}'" for script in scripts) or "'none'"
        policy = f"default-src 'none'; style-src 'unsafe-inline'; img-src data: blob:; script-src {allowed}"
        links = "".join(
            f'<a href="#section-{i}">{escape(text)}</a>' for i, text in enumerate(self._headings, 1)
        )
        panels = json.dumps(self._panels, separators=(",", ":"), allow_nan=False).replace(
            "<", "\\u003c"
        )
        lines = [
            '<!doctype html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
            f'<meta http-equiv="Content-Security-Policy" content="{policy}">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f"<title>{escape(self._title)}</title>\n<style>{_asset(__package__, 'page.css')}</style>\n</head>\n<body>",
            f"<header><h1>{escape(self._title)}</h1><p>{escape(self._subtitle)}</p></header>",
            f"<nav>{links}</nav>" if len(self._headings) > 2 else "",
            "<main>",
            *self._parts,
            f'</main>\n<script type="application/json" id="panels">{panels}</script>',
            *(f"<script>{script}</script>" for script in scripts),
            "</body>\n</html>\n",
        ]
        return "\n".join(lines)

    def write(self, path: Path) -> None:
        path.write_bytes(self.html().encode(errors="replace"))


def table_html(
    header: Sequence[str], rows: Iterable[Sequence[object]], colours: dict[str, str] | None = None
) -> str:
    """Columns of numbers are set to the right. None and NaN show as a dash."""
    rows, colours = list(rows), colours or {}
    numeric = [
        all(row[i] is None or isinstance(row[i], int | float) for row in rows)
        for i in range(len(header))
    ]

    def line(tag: str, cells: Sequence[object]) -> str:
        texts = [escape(_spelled(cell)) for cell in cells]
        if tag == "td" and (colour := colours.get(str(cells[0]))):
            texts[0] = f'<i class="dot" style="background:{escape(colour)}"></i>{texts[0]}'
        tags = (f'{tag} class="number"' if right else tag for right in numeric)
        return (
            "<tr>"
            + "".join(f"<{start}>{text}</{tag}>" for start, text in zip(tags, texts, strict=True))
            + "</tr>"
        )

    return f"<table><thead>{line('th', header)}</thead><tbody>{''.join(line('td', row) for row in rows)}</tbody></table>"


def _spelled(cell: object) -> str:
    if cell is None or (isinstance(cell, float) and math.isnan(cell)):
        return "\N{EN DASH}"
    if isinstance(cell, float):
        return f"{cell:,.0f}" if 10**_DIGITS <= abs(cell) < 1e15 else f"{cell + 0.0:,.{_DIGITS}g}"
    return str(cell)


def _legend(figure: Figure) -> str:
    names, roles = figure.legend()
    keys = [
        ("name", name, _swatch(Mark("") if mark.role else mark, mark.colour))
        for name, mark in names.items()
    ]
    keys += [
        ("role", role, _swatch(mark, INK if mark.name else mark.colour))
        for role, mark in roles.items()
    ]
    buttons = (
        f'<button data-key="{kind}:{escape(text)}" aria-pressed="true">{swatch}{escape(text)}</button>'
        for kind, text, swatch in keys
    )
    return f'<div class="legend">{"".join(buttons)}</div>'


def _swatch(mark: Mark, colour: str) -> str:
    if isinstance(mark, Points):
        return f'<i class="glyph" style="color:{escape(colour)}">{_GLYPHS[mark.symbol]}</i>'
    stroke = f"2px {mark.dash}" if isinstance(mark, Line) else "8px solid"
    return f'<i class="stroke" style="border-top:{stroke} {escape(colour)}"></i>'


def _asset(package: str | None, name: str) -> str:
    return files(package or "").joinpath(name).read_text(encoding="utf-8")


def _digest(script: str) -> str:
    return base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
