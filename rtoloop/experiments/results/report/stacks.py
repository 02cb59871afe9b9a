"""Block diagrams of one column, as HTML that page.css lays out.

Arrows run down the right side and up the left. Those from one box share a lane. The browser sizes
the boxes, so names of any length and script fit.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from html import escape

from rtoloop.experiments.results.local_paths import without_folders

_ROWS_PER_BOX = 4
"""Of the grid: a box's three thirds, and the gap below. Arrows meet it between the thirds."""


@dataclass(frozen=True)
class Box:
    title: str
    subtitle: str
    corner: str
    """Stands at the top right."""
    lines: Sequence[str]
    style: str
    """A class of page.css."""


@dataclass(frozen=True)
class Arrow:
    """Between two boxes, which count from the top."""

    start: int
    end: int
    note: str
    """Shows when it is pointed at."""


@dataclass(frozen=True)
class Stack:
    title: str
    colour: str
    boxes: Sequence[Box]
    arrows: Sequence[Arrow]


def stack_html(stack: Stack) -> str:
    down = [arrow for arrow in stack.arrows if arrow.start < arrow.end]
    up = [arrow for arrow in stack.arrows if arrow.start > arrow.end]
    parts = [_box_html(box, place) for place, box in enumerate(stack.boxes)]
    parts += _arrows_html(down, "down") + _arrows_html(up, "up")
    title = f'<h3><i class="dot"></i>{_safe(stack.title)}</h3>'
    grid = f'<div class="stack">{"".join(parts)}</div>'
    return f'<div style="--colour:{escape(stack.colour)}">{title}{grid}</div>'


def _box_html(box: Box, place: int) -> str:
    title = f"<span><b>{_safe(box.title)}</b> {_safe(box.subtitle)}</span>"
    head = f"<div>{title}<em>{_safe(box.corner)}</em></div>"
    lines = "".join(f"<small>{_safe(line)}</small>" for line in box.lines)
    rows = f"grid-row:{1 + _ROWS_PER_BOX * place}/span 3"
    return f'<div class="box {box.style}" style="{rows}">{head}{lines}</div>'


def _arrows_html(arrows: Sequence[Arrow], direction: str) -> list[str]:
    """The box whose arrows reach least far has the innermost lane."""
    reach: dict[int, int] = {}
    for arrow in arrows:
        reach[arrow.start] = max(abs(arrow.end - arrow.start), reach.get(arrow.start, 0))
    lanes = sorted(reach, key=reach.__getitem__)
    parts = []
    for arrow in arrows:
        upper, lower = sorted((arrow.start, arrow.end))
        rows = f"grid-row:{3 + _ROWS_PER_BOX * upper}/{2 + _ROWS_PER_BOX * lower}"
        style = f"{rows};--lane:{lanes.index(arrow.start)}"
        parts.append(
            f'<i class="arrow {direction}" style="{style}" title="{_safe(arrow.note)}"></i>'
        )
    return parts


def _safe(text: str) -> str:
    return escape(without_folders(text))
