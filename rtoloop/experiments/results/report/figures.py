"""What a figure shows, as plain data.

`page` draws it with plotly.js, and `images` with Matplotlib. All text is shown as it is written:
none of it is markup. NaN leaves a gap.
"""

import colorsys
import math
from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from rtoloop.hierarchy.named import Array

INK, GREY, GRID, ALARM = "#1f2933", "#7b8794", "#e8ebef", "#c81e1e"
_PALETTE = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#8c510a", "#6a51a3", "#99a822")
"""The first five are Okabe and Ito's, for colour-blind readers. Red is kept for alarms."""
_GOLDEN_RATIO = 0.618
"""Hues that step on by this share of their range stay well apart, however many there are."""
_BLOCKS = 1000
"""A long line is cut into this many, about one for each pixel of a chart."""

# Heights, in pixels.
_CHART_HEIGHT, _MAP_HEIGHT, _AXIS_HEIGHT = 230, 340, 60
_ROW_HEIGHT, _BAR_ROW_HEIGHT, _BAR_HEIGHT, _BAR_GAP = 19, 36, 10, 6

Dash = Literal["solid", "dashed", "dotted"]
Symbol = Literal["dot", "ring", "tick", "cross", "diamond"]


@dataclass(frozen=True)
class Mark:
    """The legend shows each `name` in its colour, and each `role` in its style."""

    name: str
    _: KW_ONLY
    colour: str = INK
    role: str = ""


@dataclass(frozen=True)
class Line(Mark):
    """A long one is thinned when it is drawn."""

    x: ArrayLike
    y: ArrayLike
    dash: Dash = "solid"
    steps: bool = False
    """Each value holds until the next."""
    dots: bool = False


@dataclass(frozen=True)
class Points(Mark):
    x: ArrayLike
    y: ArrayLike
    symbol: Symbol = "dot"
    notes: Sequence[str] = ()
    """Shown under the pointer, one for each point."""
    errors: ArrayLike | None = None
    """Half the height of each point's error bar."""


@dataclass(frozen=True)
class Bars(Mark):
    """A horizontal bar for each of the panel's `rows`. Several such marks stand side by side."""

    values: ArrayLike
    errors: ArrayLike | None = None


@dataclass(frozen=True)
class Spans(Mark):
    """Stretches of x, on one of the panel's `rows`."""

    row: int
    starts: ArrayLike
    ends: ArrayLike


@dataclass(frozen=True)
class Heatmap(Mark):
    """`z[i][j]` stands at `y[i]` and `x[j]`. `name` labels the colour bar, so give it a unit."""

    x: ArrayLike
    y: ArrayLike
    z: ArrayLike
    range: tuple[float, float] | None = None
    """Of the colours. Give the same to maps that are to be compared."""
    classes: Sequence[str] = ()
    """If given, z counts these from 0."""

    @property
    def class_colours(self) -> list[str]:
        return [_colour(number) for number in range(len(self.classes))]

    @property
    def colour_range(self) -> tuple[float, float] | None:
        """Each class lies in the middle of its own band."""
        return (-0.5, len(self.classes) - 0.5) if self.classes else self.range


@dataclass(frozen=True)
class Panel:
    """One pair of axes."""

    title: str
    x_label: str
    y_label: str
    marks: Sequence[Mark]
    _: KW_ONLY
    rows: Sequence[str] = ()
    """Names in place of the numbers 0, 1, ... on the y axis, from the top."""
    x_range: tuple[float, float] | None = None
    log_x: bool = False
    log_y: bool = False

    @property
    def bars(self) -> list[Bars]:
        return [mark for mark in self.marks if isinstance(mark, Bars)]

    @property
    def bars_abreast(self) -> int:
        """How many bars share the height of a row: all, unless each has its rows to itself."""
        if not self.bars:
            return 0
        filled = [~np.isnan(numbers(mark.values)) for mark in self.bars]
        most_in_a_row = np.sum(filled, axis=0).max(initial=0)
        return len(self.bars) if most_in_a_row > 1 else 1

    @property
    def height(self) -> int:
        """In pixels."""
        if not self.rows:
            has_map = any(isinstance(mark, Heatmap) for mark in self.marks)
            return _MAP_HEIGHT if has_map else _CHART_HEIGHT
        row_height = _ROW_HEIGHT
        if self.bars:
            row_height = max(_BAR_ROW_HEIGHT, _BAR_GAP + _BAR_HEIGHT * self.bars_abreast)
        return _AXIS_HEIGHT + len(self.rows) * row_height


@dataclass(frozen=True)
class LegendEntry:
    """A name or a role, shown in the style of `mark` and in `colour`."""

    kind: Literal["name", "role"]
    text: str
    mark: Mark
    colour: str


@dataclass(frozen=True)
class Figure:
    """Panels in a grid, under one legend."""

    panels: Sequence[Panel]
    _: KW_ONLY
    columns: int = 1
    linked: bool = False
    """All the linked panels of a page zoom together in x."""

    @property
    def columns_in_use(self) -> int:
        return max(min(self.columns, len(self.panels)), 1)

    def legend_entries(self) -> list[LegendEntry]:
        """The names, each in the style of a mark without a role if it has one, then the roles."""
        marks = [mark for panel in self.panels for mark in panel.marks]
        names: dict[str, Mark] = {}
        roles: dict[str, Mark] = {}
        for mark in marks:
            if isinstance(mark, Heatmap):
                continue
            if mark.name and (mark.name not in names or names[mark.name].role):
                names[mark.name] = mark
            if mark.role:
                roles.setdefault(mark.role, mark)
        entries = []
        for name, mark in names.items():
            entries.append(LegendEntry("name", name, Mark("") if mark.role else mark, mark.colour))
        for role, mark in roles.items():
            entries.append(LegendEntry("role", role, mark, INK if mark.name else mark.colour))
        return entries


def colours(names: Iterable[str]) -> dict[str, str]:
    """A colour for each name, by its place. Ask once, so that it is the same in every figure."""
    return {name: _colour(number) for number, name in enumerate(dict.fromkeys(names))}


def _colour(number: int) -> str:
    if number < len(_PALETTE):
        return _PALETTE[number]
    hue = 0.1 + 0.8 * (number * _GOLDEN_RATIO % 1)  # Red lies at both ends.
    lightness = 0.35 + 0.1 * (number % 3)
    channels = colorsys.hls_to_rgb(hue, lightness, s=0.55)
    return "#" + "".join(f"{round(255 * channel):02x}" for channel in channels)


def numbers(values: ArrayLike) -> Array:
    """Floats, with NaN for None and for what is not finite."""
    array = np.asarray(values, dtype=float)
    return np.where(np.isfinite(array), array, np.nan)


def thinned(line: Line) -> tuple[Array, Array]:
    """The points to draw. A level part needs only its ends, and a long line only its extremes."""
    x, y = numbers(line.x), numbers(line.y)
    if len(y) < 3 or line.dots:
        return x, y
    gaps = np.isnan(y)
    within_a_gap = gaps[1:] & gaps[:-1]
    changes = (y[1:] != y[:-1]) & ~within_a_gap
    beside_a_change = changes[1:] | changes[:-1]
    kept = np.flatnonzero(np.r_[True, beside_a_change, True])
    if len(kept) > 2 * _BLOCKS:
        kept = _extremes(y)
    return x[kept], y[kept]


def _extremes(y: Array) -> Array:
    """The places of both ends, and of each block's least value, greatest value and first gap."""
    width = math.ceil(len(y) / _BLOCKS)
    blocks = np.pad(y, (0, -len(y) % width), mode="edge").reshape(-1, width)
    starts = width * np.arange(len(blocks))
    gaps = np.isnan(blocks)
    least = starts + np.where(gaps, np.inf, blocks).argmin(axis=1)
    greatest = starts + np.where(gaps, -np.inf, blocks).argmax(axis=1)
    first_gaps = (starts + gaps.argmax(axis=1))[gaps.any(axis=1)]
    last = len(y) - 1
    return np.unique(np.r_[0, least, greatest, first_gaps, last].clip(max=last))
