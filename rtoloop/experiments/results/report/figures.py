"""What a figure shows, as plain data. `page` draws it with plotly.js, and `images` with Matplotlib.

All text is shown as it is written: none of it is markup. NaN leaves a gap.
"""

import colorsys
from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from rtoloop.hierarchy.named import Array

INK, GREY, GRID, ALARM = "#1f2933", "#7b8794", "#e8ebef", "#c81e1e"
_PALETTE = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#8c510a", "#6a51a3", "#99a822")
"""The first five are from Okabe and Ito's palette for colour-blind readers. Red is kept for limits and failures."""
_STRETCHES = 1000

Dash = Literal["solid", "dashed", "dotted"]
Symbol = Literal["dot", "ring", "tick", "cross", "diamond"]


@dataclass(frozen=True)
class Mark:
    """The legend has one entry for each `name`, in its colour, and one for each `role`, in its style."""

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
    """`z[i][j]` stands at `y[i]` and `x[j]`. `name` labels the colour bar, so give the unit in it."""

    x: ArrayLike
    y: ArrayLike
    z: ArrayLike
    range: tuple[float, float] | None = None
    """Of the colours. Give the same to maps that are to be compared."""
    classes: Sequence[str] = ()
    """If given, z counts these from 0."""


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
    def bars_abreast(self) -> int:
        """How many bars share the height of a row: all of them, unless each has its rows to itself."""
        filled = [~np.isnan(numbers(mark.values)) for mark in self.marks if isinstance(mark, Bars)]
        return (
            len(filled)
            if filled and np.sum(filled, axis=0).max(initial=0) > 1
            else min(len(filled), 1)
        )

    @property
    def height(self) -> int:
        """In pixels."""
        if self.rows:
            return 60 + len(self.rows) * (
                max(36, 6 + 10 * self.bars_abreast) if self.bars_abreast else 19
            )
        return 340 if any(isinstance(mark, Heatmap) for mark in self.marks) else 230


@dataclass(frozen=True)
class Figure:
    """Panels in a grid, under one legend."""

    panels: Sequence[Panel]
    _: KW_ONLY
    columns: int = 1
    linked: bool = False
    """All the linked panels of a page zoom together in x."""

    def legend(self) -> tuple[dict[str, Mark], dict[str, Mark]]:
        """A mark to stand for each name, if possible one without a role, and a mark for each role."""
        names: dict[str, Mark] = {}
        roles: dict[str, Mark] = {}
        for mark in (
            mark for panel in self.panels for mark in panel.marks if not isinstance(mark, Heatmap)
        ):
            if mark.name and (mark.name not in names or names[mark.name].role):
                names[mark.name] = mark
            if mark.role:
                roles.setdefault(mark.role, mark)
        return names, roles


def colours(names: Iterable[str]) -> dict[str, str]:
    """A colour for each name, by its place. Ask once, so that a strategy keeps its colour in every figure."""

    def colour(number: int) -> str:
        if number < len(_PALETTE):
            return _PALETTE[number]
        channels = colorsys.hls_to_rgb(
            0.1 + 0.8 * (number * 0.618 % 1), 0.35 + 0.1 * (number % 3), 0.55
        )
        return "#" + "".join(f"{round(255 * channel):02x}" for channel in channels)

    return {name: colour(number) for number, name in enumerate(dict.fromkeys(names))}


def numbers(values: ArrayLike) -> Array:
    """Floats, with NaN for None and for what is not finite."""
    array = np.asarray(values, dtype=float)
    return np.where(np.isfinite(array), array, np.nan)


def thinned(line: Line, stretches: int = _STRETCHES) -> tuple[Array, Array]:
    """The points to draw: the ends of each level run, or if those are too many, each stretch's least and greatest."""
    x, y = numbers(line.x), numbers(line.y)
    if len(y) < 3 or line.dots:
        return x, y
    gaps = np.isnan(y)
    changes = (y[1:] != y[:-1]) & ~(gaps[1:] & gaps[:-1])
    kept = np.flatnonzero(np.r_[True, changes[1:] | changes[:-1], True])
    if len(kept) > 2 * stretches:
        width = -(-len(y) // stretches)
        blocks = np.pad(y, (0, -len(y) % width), mode="edge").reshape(-1, width)
        missing = np.isnan(blocks)
        low, high = (
            np.where(missing, np.inf, blocks).argmin(1),
            np.where(missing, -np.inf, blocks).argmax(1),
        )
        starts = width * np.arange(len(blocks))
        first_gaps = (starts + missing.argmax(1))[missing.any(1)]
        kept = np.unique(
            np.r_[0, starts + low, starts + high, first_gaps, len(y) - 1].clip(max=len(y) - 1)
        )
    return x[kept], y[kept]
