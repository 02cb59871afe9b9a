"""A panel in the JSON of plotly.js. Plain dictionaries cost a hundredth of plotly's objects."""

import base64
import html
import textwrap
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rtoloop.experiments.results.local_paths import without_folders
from rtoloop.experiments.results.report.figures import (
    GREY,
    GRID,
    INK,
    Bars,
    Heatmap,
    Line,
    Mark,
    Panel,
    Points,
    Spans,
    numbers,
    thinned,
)
from rtoloop.hierarchy.named import Array

_DASHES = {"solid": "solid", "dashed": "6px,4px", "dotted": "2px,3px"}
_SYMBOLS = {
    "dot": "circle",
    "ring": "circle-open",
    "tick": "line-ns-open",
    "cross": "x-thin-open",
    "diamond": "diamond",
}
_OUTLINED_SYMBOLS = ("ring", "tick", "cross")
_JAGGED = 10
"""A line that travels this many times its range, as noise does, is drawn thinner."""
_NOTE_WIDTH, _NOTE_LINES = 70, 8
_SINGLE_PRECISION = 1e-30, 1e30
"""The sizes that a 32-bit float holds with ease."""
_MOST_OFFSET = 10
"""Values up to this many times their range resolve a millionth of it in single precision."""


def plotly_json(panel: Panel, margin: int | None = None) -> dict[str, Any]:
    """`margin` fixes the space left of the axes, in pixels, so that stacked panels line up."""
    x_axis, y_axis = _axis(panel.x_label, panel.log_x), _axis(panel.y_label, panel.log_y)
    if panel.x_range:
        x_axis["range"] = np.log10(panel.x_range).tolist() if panel.log_x else list(panel.x_range)
    if panel.bars:
        x_axis |= {"zeroline": True, "zerolinecolor": GREY}
    if panel.rows:
        count = len(panel.rows)
        y_axis |= {"tickvals": list(range(count)), "ticktext": [_plain(row) for row in panel.rows]}
        y_axis |= {"range": [count - 0.5, -0.5], "fixedrange": True, "showgrid": False}
    layout = {
        "xaxis": x_axis,
        "yaxis": y_axis,
        "height": panel.height,
        "margin": {"l": margin or 60, "r": 14, "t": 8, "b": 42},
        "font": {"family": "system-ui, sans-serif", "size": 12, "color": INK},
        "showlegend": False,
        "hovermode": "closest",
        "bargap": 0.22,
        "barmode": "group" if panel.bars_abreast > 1 else "overlay",
    }
    return {"data": [_trace(mark) for mark in panel.marks], "layout": layout}


def _axis(label: str, log: bool) -> dict[str, Any]:
    return {
        "title": {"text": _plain(label), "standoff": 6, "font": {"size": 12, "color": "#52606d"}},
        "type": "log" if log else "linear",
        "automargin": True,
        "ticklabelstandoff": 3,
        "gridcolor": GRID,
        "zeroline": False,
        "showline": True,
        "linecolor": "#cbd2d9",
        "exponentformat": "e",
        "hoverformat": ".6~g",
    }


def _trace(mark: Mark) -> dict[str, Any]:
    label = ", ".join(filter(None, (mark.name, mark.role)))
    legend_keys = [f"name:{without_folders(mark.name)}", f"role:{without_folders(mark.role)}"]
    common = {"name": _plain(label), "keys": legend_keys}
    match mark:
        case Line():
            return common | _line(mark)
        case Points():
            return common | _points(mark)
        case Bars():
            return common | _bars(mark)
        case Spans():
            return common | _spans(mark)
        case Heatmap():
            return common | _heatmap(mark)
    raise TypeError(f"cannot draw a {type(mark).__name__}")


def _line(line: Line) -> dict[str, Any]:
    x, y = thinned(line)
    known = y[~np.isnan(y)]
    jagged = known.size and abs(np.diff(known)).sum() > _JAGGED * np.ptp(known)
    style = {
        "color": line.colour,
        "dash": _DASHES[line.dash],
        "shape": "hv" if line.steps else "linear",
        "width": 1 if jagged else 1.6,
    }
    return {
        "x": _packed(x),
        "y": _packed(y),
        "mode": "lines+markers" if line.dots or len(x) == 1 else "lines",
        "line": style,
        "hovertemplate": _hover("%{y} at %{x}"),
    }


def _points(points: Points) -> dict[str, Any]:
    size = 11 if points.symbol == "tick" else 7
    return {
        "x": _packed(points.x),
        "y": _packed(points.y),
        "mode": "markers",
        "cliponaxis": False,
        "marker": {
            "color": points.colour,
            "symbol": _SYMBOLS[points.symbol],
            "size": size,
            "line": {"width": 1.5 if points.symbol in _OUTLINED_SYMBOLS else 0},
        },
        "text": [_wrapped(note) for note in points.notes],
        "error_y": _errors(points.errors, points.colour),
        "hovertemplate": _hover("%{text}<br>at %{x}" if points.notes else "%{y} at %{x}"),
    }


def _wrapped(note: str) -> str:
    note = without_folders(note)  # While the path is still on one line.
    if len(note) <= _NOTE_WIDTH:
        return _plain(note)
    lines = textwrap.wrap(note, _NOTE_WIDTH, max_lines=_NOTE_LINES)
    return "<br>".join(_plain(line) for line in lines)


def _bars(bars: Bars) -> dict[str, Any]:
    return {
        "type": "bar",
        "orientation": "h",
        "x": _packed(bars.values),
        "marker": {"color": bars.colour},
        "error_x": _errors(bars.errors, INK),
        "hovertemplate": _hover("%{x}"),
    }


def _spans(spans: Spans) -> dict[str, Any]:
    starts, ends = numbers(spans.starts), numbers(spans.ends)
    gaps = np.full(len(starts), np.nan)
    x = np.c_[starts, ends, gaps].ravel()
    return {
        "x": _packed(x),
        "y": _packed(np.full(len(x), spans.row)),
        "mode": "lines",
        "line": {"color": spans.colour, "width": 10},
        "hovertemplate": _hover("%{x}"),
    }


def _heatmap(heatmap: Heatmap) -> dict[str, Any]:
    bar = {
        "title": {"text": _plain(heatmap.name), "side": "right"},
        "thickness": 12,
        "outlinewidth": 0,
        "exponentformat": "e",
    }
    trace: dict[str, Any] = {
        "type": "heatmap",
        "x": _packed(heatmap.x),
        "y": _packed(heatmap.y),
        "z": _packed(heatmap.z),
        "colorscale": "Viridis",
        "colorbar": bar,
        "hoverongaps": False,
        "hovertemplate": _hover("%{z:.4~g} at %{x}, %{y}"),
    }
    if heatmap.classes:
        names = [_plain(name) for name in heatmap.classes]
        bar |= {"tickvals": list(range(len(names))), "ticktext": names}
        trace["colorscale"] = _bands(heatmap.class_colours)
        trace["text"] = [_class_names(row, names) for row in numbers(heatmap.z)]
        trace["hovertemplate"] = _hover("%{text} at %{x}, %{y}")
    if heatmap.colour_range:
        low, high = heatmap.colour_range
        trace |= {"zmin": float(low), "zmax": float(high)}
    return trace


def _bands(shades: list[str]) -> list[tuple[float, str]]:
    """A colour scale of equal bands, with no blending between them."""
    stops = []
    for number, shade in enumerate(shades):
        stops += [(number / len(shades), shade), ((number + 1) / len(shades), shade)]
    return stops


def _class_names(row: Iterable[float], names: list[str]) -> list[str]:
    return ["" if np.isnan(z) else names[int(z)] for z in row]


def _errors(sizes: ArrayLike | None, colour: str) -> dict[str, Any]:
    if sizes is None:
        return {"visible": False}
    return {"array": _packed(sizes), "color": colour, "thickness": 1.2}


def _hover(template: str) -> str:
    return "<b>%{fullData.name}</b><br>" + template + "<extra></extra>"


def _plain(text: str) -> str:
    """plotly.js reads tags, links and %{templates} in its labels."""
    return html.escape(without_folders(text), quote=False).replace("%{", "&#37;{")


def _packed(values: ArrayLike) -> dict[str, str]:
    """A typed array, in single precision where that is enough."""
    array = numbers(values)
    kind = "f4" if _fits_single_precision(array[~np.isnan(array)]) else "f8"
    data = base64.b64encode(array.astype(f"<{kind}").tobytes())
    packed = {"dtype": kind, "bdata": data.decode()}
    if array.ndim > 1:
        packed["shape"] = ",".join(map(str, array.shape))
    return packed


def _fits_single_precision(values: Array) -> bool:
    if not values.size:
        return True
    smallest, largest = _SINGLE_PRECISION
    size = abs(values).max()
    return bool(smallest < size < largest and size < _MOST_OFFSET * np.ptp(values))
