"""A panel in the JSON of plotly.js. Plain dictionaries cost a hundredth of plotly's checked objects."""

import base64
import html
import textwrap
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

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
    colours,
    numbers,
    thinned,
)

_DASHES = {"solid": "solid", "dashed": "6px,4px", "dotted": "2px,3px"}
_SYMBOLS = {
    "dot": "circle",
    "ring": "circle-open",
    "tick": "line-ns-open",
    "cross": "x-thin-open",
    "diamond": "diamond",
}


def plotly_json(panel: Panel, margin: int | None = None) -> dict[str, Any]:
    """`margin` fixes the room left of the axes, in pixels, so that stacked panels line up."""
    x_axis, y_axis = _axis(panel.x_label, panel.log_x), _axis(panel.y_label, panel.log_y)
    if panel.x_range:
        x_axis["range"] = np.log10(panel.x_range).tolist() if panel.log_x else list(panel.x_range)
    if any(isinstance(mark, Bars) for mark in panel.marks):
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
    common = {"name": _plain(label), "keys": [f"name:{mark.name}", f"role:{mark.role}"]}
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
    style: dict[str, Any] = {
        "color": line.colour,
        "dash": _DASHES[line.dash],
        "shape": "hv" if line.steps else "linear",
    }
    known = y[~np.isnan(y)]
    jagged = known.size and abs(np.diff(known)).sum() > 10 * np.ptp(known)
    style["width"] = 1 if jagged else 1.6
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
            "line": {"width": 1.5 * (points.symbol in ("ring", "tick", "cross"))},
        },
        "text": [
            "<br>".join(
                map(_plain, textwrap.wrap(note, 70, max_lines=8) if len(note) > 70 else [note])
            )
            for note in points.notes
        ],
        "error_y": _errors(points.errors, points.colour),
        "hovertemplate": _hover("%{text}<br>at %{x}" if points.notes else "%{y} at %{x}"),
    }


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
    return {
        "x": _packed(np.c_[starts, ends, np.full(len(starts), np.nan)].ravel()),
        "y": _packed(np.full(3 * len(starts), spans.row)),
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
        "x": _packed(heatmap.x),
        "y": _packed(heatmap.y),
        "z": _packed(heatmap.z),
    }
    trace |= {"type": "heatmap", "colorscale": "Viridis", "colorbar": bar, "hoverongaps": False}
    shown, ends = "%{z:.4~g}", heatmap.range
    if count := len(heatmap.classes):
        names, shades = (
            [_plain(name) for name in heatmap.classes],
            colours(map(str, range(count))).values(),
        )
        bar |= {"tickvals": list(range(count)), "ticktext": names}
        trace["colorscale"] = [
            [(i + side) / count, shade] for i, shade in enumerate(shades) for side in (0, 1)
        ]
        trace["text"] = [
            ["" if np.isnan(z) else names[int(z)] for z in row] for row in numbers(heatmap.z)
        ]
        shown, ends = "%{text}", (-0.5, count - 0.5)
    if ends:
        trace |= {"zmin": float(ends[0]), "zmax": float(ends[1])}
    return trace | {"hovertemplate": _hover(shown + " at %{x}, %{y}")}


def _errors(sizes: ArrayLike | None, colour: str) -> dict[str, Any]:
    return (
        {"visible": False}
        if sizes is None
        else {"array": _packed(sizes), "color": colour, "thickness": 1.2}
    )


def _hover(template: str) -> str:
    return "<b>%{fullData.name}</b><br>" + template + "<extra></extra>"


def _plain(text: str) -> str:
    """plotly.js reads tags, links and %{templates} in its labels."""
    return html.escape(text, quote=False).replace("%{", "&#37;{")


def _packed(values: ArrayLike) -> dict[str, str]:
    """A typed array, in single precision where that resolves a millionth of the values' spread."""
    array = numbers(values)
    known = array[~np.isnan(array)]
    single = not known.size or 1e-30 < abs(known).max() < min(10 * np.ptp(known), 1e30)
    kind = "f4" if single else "f8"
    packed = {"dtype": kind, "bdata": base64.b64encode(array.astype(f"<{kind}").tobytes()).decode()}
    return packed | ({"shape": ",".join(map(str, array.shape))} if array.ndim > 1 else {})
