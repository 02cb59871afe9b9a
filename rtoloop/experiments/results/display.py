"""What a result shows of itself: tables and sentences, for the terminal and the notebook alike."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from html import escape
from typing import Any, NamedTuple

from rtoloop.experiments.results.local_paths import without_folders
from rtoloop.experiments.results.report.page import all_numbers, formatted, table_html

_MOST_ROWS = 30
"""Of a table in a notebook: about a screen."""
_GAP = "  "


class Table(NamedTuple):
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[Any]]


Block = Table | str


class Displayed(ABC):
    """Shows its `blocks` as text when it is printed, and as HTML when it ends a notebook's cell."""

    @abstractmethod
    def blocks(self) -> Sequence[Block]:
        """The tables and sentences that the command line prints."""

    def __repr__(self) -> str:
        return "\n".join(map(_text, _shortened(self.blocks())))

    def _repr_html_(self) -> str:
        parts = "".join(map(_html, _shortened(self.blocks())))
        # Dollars are money here, so a notebook must not take them for formulas.
        return f'<div class="tex2jax_ignore mathjax_ignore">{parts}</div>'


def _shortened(blocks: Sequence[Block]) -> Iterator[Block]:
    for block in blocks:
        if isinstance(block, str) or len(block.rows) <= _MOST_ROWS:
            yield block
        else:
            yield block._replace(rows=block.rows[:_MOST_ROWS])
            yield f"These are the first {_MOST_ROWS} of {len(block.rows):,} rows."


def _html(block: Block) -> str:
    if isinstance(block, str):
        return f'<p style="white-space:pre-wrap">{escape(without_folders(block))}</p>'
    title = escape(without_folders(block.title))
    table = table_html(block.header, block.rows)
    return f'<p><b>{title}</b></p><div style="white-space:pre-line">{table}</div>'


def _text(block: Block) -> str:
    """Columns of numbers are set to the right."""
    if isinstance(block, str):
        return block
    columns = []
    for place, heading in enumerate(block.header):
        cells = [row[place] for row in block.rows]
        texts = [heading, *(formatted(cell).replace("\n", "; ") for cell in cells)]
        width = max(map(len, texts))
        align = str.rjust if all_numbers(cells) else str.ljust
        columns.append([align(text, width) for text in texts])
    lines = [_GAP + _GAP.join(line).rstrip() for line in zip(*columns, strict=True)]
    return "\n".join([block.title, *lines])
