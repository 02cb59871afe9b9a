"""Draw a figure with Matplotlib, which needs no browser, and save it as PNG or SVG."""

from pathlib import Path
from typing import Any

import numpy as np

from rtoloop.experiments.results.report.figures import (
    GREY,
    GRID,
    INK,
    Bars,
    Figure,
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
from rtoloop.hierarchy.errors import InputError

_MARKERS = {"dot": "o", "ring": "o", "tick": "|", "cross": "x", "diamond": "D"}
_WIDTH, _PIXELS_PER_INCH = 10.0, 95


def save_image(figure: Figure, path: Path, caption: str = "") -> Any:
    """The format follows from the suffix. `caption` is for what must travel with the image, such as "stand-in"."""
    import matplotlib.figure

    if path.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"cannot tell the format of {path}: end its name with .png, .svg or .pdf")
    canvas = draw(figure, matplotlib.figure.Figure(), caption)
    try:
        with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "rtoloop"}):
            canvas.savefig(
                path, dpi=150, metadata={"Date": None} if path.suffix == ".svg" else None
            )
    except OSError as error:
        raise InputError(f"cannot write {path} ({error.strerror}): choose another place") from None
    return canvas


def show_image(figure: Figure, caption: str = "") -> Any:
    """Open a window, where there is a screen. A notebook shows the Matplotlib figure that this returns."""
    from matplotlib import get_backend, pyplot

    canvas = draw(figure, pyplot.figure(), caption)
    if "inline" in get_backend():
        pyplot.close(canvas)  # Or the notebook would show it twice.
    elif get_backend().lower() not in ("agg", "pdf", "svg"):
        pyplot.show()
    return canvas


def draw(figure: Figure, canvas: Any, caption: str = "") -> Any:
    """Fill an empty Matplotlib figure, and return it."""
    columns = max(min(figure.columns, len(figure.panels)), 1)
    heights = [
        max(p.height for p in figure.panels[i : i + columns]) + 25
        for i in range(0, len(figure.panels), columns)
    ]
    canvas.set_size_inches(_WIDTH, (sum(heights) + 55) / _PIXELS_PER_INCH)
    canvas.set_layout_engine("constrained")
    grid = canvas.add_gridspec(len(heights), columns, height_ratios=heights)
    first = None
    for number, panel in enumerate(figure.panels):
        axes = canvas.add_subplot(grid[number], sharex=first if figure.linked else None)
        first = first or axes
        _draw_panel(panel, axes)
    _draw_legend(figure, canvas)
    if caption:
        canvas.supxlabel(_plain(caption), x=0.01, ha="left", fontsize=8, color=GREY, wrap=True)
    return canvas


def _draw_panel(panel: Panel, axes: Any) -> None:
    bars = [mark for mark in panel.marks if isinstance(mark, Bars)]
    for place, mark in enumerate(bars):
        values, abreast = numbers(mark.values), panel.bars_abreast
        height = 0.78 / abreast
        rows = np.arange(len(values)) + (place % abreast - (abreast - 1) / 2) * height
        axes.barh(
            rows,
            values,
            height,
            color=mark.colour,
            xerr=None if mark.errors is None else numbers(mark.errors),
        )
    if bars and not panel.log_x:
        axes.axvline(0, color=GREY, linewidth=0.8)
    for other in panel.marks:
        _draw_mark(other, axes)
    axes.set_title(_plain(panel.title), loc="left", fontsize=10, fontweight="bold", color=INK)
    axes.set_xlabel(_plain(panel.x_label), fontsize=9)
    axes.set_ylabel(_plain(panel.y_label), fontsize=9)
    for axis, log, rescale in (
        ("x", panel.log_x, axes.set_xscale),
        ("y", panel.log_y, axes.set_yscale),
    ):
        if log:
            rescale("log")
        else:
            axes.ticklabel_format(axis=axis, useOffset=False)
    if panel.x_range:
        axes.set_xlim(panel.x_range)
    if panel.rows:
        axes.set_yticks(range(len(panel.rows)), [_plain(row) for row in panel.rows])
        axes.set_ylim(len(panel.rows) - 0.5, -0.5)
    axes.grid(axis="x" if panel.rows else "both", color=GRID)
    axes.set_axisbelow(True)
    axes.tick_params(labelsize=8, color=GREY)
    axes.spines[["top", "right"]].set_visible(False)
    axes.spines[["left", "bottom"]].set_color(GREY)


def _draw_mark(mark: Mark, axes: Any) -> None:
    match mark:
        case Line():
            axes.plot(
                *thinned(mark),
                drawstyle="steps-post" if mark.steps else "default",
                **_style(mark, mark.colour),
            )
        case Points():
            errors = None if mark.errors is None else numbers(mark.errors)
            axes.errorbar(
                numbers(mark.x),
                numbers(mark.y),
                errors,
                clip_on=False,
                zorder=3,
                **_style(mark, mark.colour),
            )
        case Spans():
            starts, ends = numbers(mark.starts), numbers(mark.ends)
            axes.broken_barh(
                np.c_[starts, ends - starts], (mark.row - 0.25, 0.5), facecolor=mark.colour
            )
        case Heatmap():
            _draw_heatmap(mark, axes)


def _draw_heatmap(heatmap: Heatmap, axes: Any) -> None:
    from matplotlib.colors import ListedColormap

    count = len(heatmap.classes)
    low, high = (-0.5, count - 0.5) if count else heatmap.range or (None, None)
    shades = ListedColormap(list(colours(map(str, range(count))).values())) if count else "viridis"
    mesh = axes.pcolormesh(
        *map(numbers, (heatmap.x, heatmap.y, heatmap.z)), cmap=shades, vmin=low, vmax=high
    )
    bar = axes.figure.colorbar(mesh, ax=axes)
    bar.set_label(_plain(heatmap.name), fontsize=9)
    bar.ax.tick_params(labelsize=8)
    if count:
        bar.set_ticks(range(count), labels=[_plain(name) for name in heatmap.classes])


def _style(mark: Mark, colour: str) -> dict[str, Any]:
    match mark:
        case Line():
            return {
                "color": colour,
                "linestyle": mark.dash,
                "linewidth": 1.2,
                "marker": "." if mark.dots else "",
            }
        case Points():
            shape = {
                "marker": _MARKERS[mark.symbol],
                "markersize": 8 if mark.symbol == "tick" else 5,
            }
            return {
                "color": colour,
                "linestyle": "",
                "fillstyle": "none" if mark.symbol == "ring" else "full",
            } | shape
    return {"color": colour, "linewidth": 6, "solid_capstyle": "butt"}


def _draw_legend(figure: Figure, canvas: Any) -> None:
    from matplotlib.lines import Line2D

    names, roles = figure.legend()
    styles = [_style(Mark("") if mark.role else mark, mark.colour) for mark in names.values()]
    styles += [_style(mark, INK if mark.name else mark.colour) for mark in roles.values()]
    if styles:
        handles, labels = (
            [Line2D([], [], **style) for style in styles],
            [_plain(text) for text in (*names, *roles)],
        )
        columns = max(1, min(len(labels), 120 // (max(map(len, labels)) + 4)))
        canvas.legend(
            handles, labels, loc="outside upper left", ncols=columns, frameon=False, fontsize=9
        )


def _plain(text: str) -> str:
    """Matplotlib reads what stands between two dollar signs as a formula."""
    return "".join(c if c.isprintable() else " " for c in text).replace("$", r"\$")
