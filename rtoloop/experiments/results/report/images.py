"""Draw a figure with Matplotlib, which needs no browser, and save it as PNG or SVG.

Matplotlib is imported where it is used, to keep start-up fast.
"""

from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from rtoloop.experiments.results.local_paths import without_folders
from rtoloop.experiments.results.report.figures import (
    GREY,
    GRID,
    INK,
    Figure,
    Heatmap,
    Line,
    Mark,
    Panel,
    Points,
    Spans,
    numbers,
    thinned,
)
from rtoloop.hierarchy.errors import InputError, briefly

_MARKERS = {"dot": "o", "ring": "o", "tick": "|", "cross": "x", "diamond": "D"}
_WIDTH_IN_INCHES = 10.0
_PIXELS_PER_INCH = 95
"""At which a panel has the same shape as on the page."""
_DOTS_PER_INCH = 150
_TITLE_HEIGHT, _LEGEND_HEIGHT = 25, 55
"""In pixels."""
_BAR_SHARE, _SPAN_SHARE = 0.78, 0.5
"""Of the height of a row."""
_LEGEND_WIDTH, _SWATCH_WIDTH = 120, 4
"""In letters."""
_REPEATABLE_SVG = {"svg.fonttype": "none", "svg.hashsalt": "rtoloop"}
"""Text stays text, and the same figure gives the same file."""


def plot(figure: Figure, file: str | Path | None, caption: str = "") -> Any:
    """Show the figure, or save it if a file is named. Returns the Matplotlib figure."""
    if file is None:
        return show_image(figure, caption)
    if not isinstance(file, str | PathLike):
        raise InputError(
            f'the first argument of `plot` is a file, such as "plot.png", not {briefly(file)}: '
            "give any other by its keyword"
        )
    return save_image(figure, Path(file), caption)


def save_image(figure: Figure, path: Path, caption: str = "") -> Any:
    """The format follows from the suffix. `caption` is what must travel with the image."""
    import matplotlib.figure

    if path.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"cannot tell the format of {path}: end its name with .png, .svg or .pdf")
    canvas = draw(figure, matplotlib.figure.Figure(), caption)
    metadata = {"Date": None} if path.suffix == ".svg" else None
    try:
        with matplotlib.rc_context(_REPEATABLE_SVG):
            canvas.savefig(path, dpi=_DOTS_PER_INCH, metadata=metadata)
    except OSError as error:
        raise InputError(f"cannot write {path} ({error.strerror}): choose another place") from None
    return canvas


def show_image(figure: Figure, caption: str = "") -> Any:
    """Open a window, where there is a screen. A notebook shows the figure that this returns."""
    from matplotlib import get_backend, pyplot

    canvas = draw(figure, pyplot.figure(), caption)
    if "inline" in get_backend():
        pyplot.close(canvas)  # Or the notebook would show it twice.
    elif get_backend().lower() not in ("agg", "pdf", "svg"):
        pyplot.show()
    return canvas


def draw(figure: Figure, canvas: Any, caption: str = "") -> Any:
    """Fill an empty Matplotlib figure, and return it."""
    columns = figure.columns_in_use
    heights = []
    for first_in_row in range(0, len(figure.panels), columns):
        row = figure.panels[first_in_row : first_in_row + columns]
        heights.append(_TITLE_HEIGHT + max(panel.height for panel in row))
    canvas.set_size_inches(_WIDTH_IN_INCHES, (_LEGEND_HEIGHT + sum(heights)) / _PIXELS_PER_INCH)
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
    _draw_bars(panel, axes)
    for mark in panel.marks:
        _draw_mark(mark, axes)
    axes.set_title(_plain(panel.title), loc="left", fontsize=10, fontweight="bold", color=INK)
    axes.set_xlabel(_plain(panel.x_label), fontsize=9)
    axes.set_ylabel(_plain(panel.y_label), fontsize=9)
    if panel.log_x:
        axes.set_xscale("log")
    else:
        axes.ticklabel_format(axis="x", useOffset=False)
    if panel.log_y:
        axes.set_yscale("log")
    else:
        axes.ticklabel_format(axis="y", useOffset=False)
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


def _draw_bars(panel: Panel, axes: Any) -> None:
    abreast = panel.bars_abreast
    for number, bars in enumerate(panel.bars):
        values = numbers(bars.values)
        height = _BAR_SHARE / abreast
        places_from_the_middle = number % abreast - (abreast - 1) / 2
        centres = np.arange(len(values)) + places_from_the_middle * height
        errors = None if bars.errors is None else numbers(bars.errors)
        axes.barh(centres, values, height, color=bars.colour, xerr=errors)
    if panel.bars and not panel.log_x:
        axes.axvline(0, color=GREY, linewidth=0.8)


def _draw_mark(mark: Mark, axes: Any) -> None:
    style = _style(mark, mark.colour)
    match mark:
        case Line():
            x, y = thinned(mark)
            axes.plot(x, y, drawstyle="steps-post" if mark.steps else "default", **style)
        case Points():
            x, y = numbers(mark.x), numbers(mark.y)
            errors = None if mark.errors is None else numbers(mark.errors)
            axes.errorbar(x, y, errors, clip_on=False, zorder=3, **style)
        case Spans():
            starts, ends = numbers(mark.starts), numbers(mark.ends)
            band = (mark.row - _SPAN_SHARE / 2, _SPAN_SHARE)
            axes.broken_barh(np.c_[starts, ends - starts], band, facecolor=mark.colour)
        case Heatmap():
            _draw_heatmap(mark, axes)


def _draw_heatmap(heatmap: Heatmap, axes: Any) -> None:
    from matplotlib.colors import ListedColormap

    low, high = heatmap.colour_range or (None, None)
    shades = ListedColormap(heatmap.class_colours) if heatmap.classes else "viridis"
    x, y, z = numbers(heatmap.x), numbers(heatmap.y), numbers(heatmap.z)
    mesh = axes.pcolormesh(x, y, z, cmap=shades, vmin=low, vmax=high)
    bar = axes.figure.colorbar(mesh, ax=axes)
    bar.set_label(_plain(heatmap.name), fontsize=9)
    bar.ax.tick_params(labelsize=8)
    if heatmap.classes:
        labels = [_plain(name) for name in heatmap.classes]
        bar.set_ticks(range(len(labels)), labels=labels)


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
            return {
                "color": colour,
                "linestyle": "",
                "marker": _MARKERS[mark.symbol],
                "markersize": 8 if mark.symbol == "tick" else 5,
                "fillstyle": "none" if mark.symbol == "ring" else "full",
            }
    return {"color": colour, "linewidth": 6, "solid_capstyle": "butt"}


def _draw_legend(figure: Figure, canvas: Any) -> None:
    from matplotlib.lines import Line2D

    entries = figure.legend_entries()
    if not entries:
        return
    handles = [Line2D([], [], **_style(entry.mark, entry.colour)) for entry in entries]
    labels = [_plain(entry.text) for entry in entries]
    column_width = _SWATCH_WIDTH + max(len(label) for label in labels)
    columns = max(1, min(len(labels), _LEGEND_WIDTH // column_width))
    place = "outside upper left"
    canvas.legend(handles, labels, loc=place, ncols=columns, frameon=False, fontsize=9)


def _plain(text: str) -> str:
    """Matplotlib reads what stands between two dollar signs as a formula."""
    shown = without_folders(text)
    printable = "".join(letter if letter.isprintable() else " " for letter in shown)
    return printable.replace("$", r"\$")
