"""From the text of a CSV file to rows of cells."""

import csv
import io
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path

from rtoloop.plants.data.cells import MisquotedLine, Row, Sheet, filled_rows

_DELIMITERS = "\t;|,"
"""A tie goes to the first, since commas may be decimal marks."""
_SAMPLE_LINES = 200


def splittings(path: Path, text: str) -> list[Sheet]:
    """The text as split by each delimiter that it may have, the likeliest first."""
    lines = [line.strip(" \n") + "\n" for line in io.StringIO(text, newline=None)]
    last_line = text.rstrip().rpartition("\n")[2]
    return [
        Sheet(
            filled_rows(path, _rows(lines, delimiter)),
            delimiter=delimiter,
            quotes_first_cell=last_line.startswith('"'),
        )
        for delimiter in _likely_delimiters(lines)
    ]


def _likely_delimiters(lines: list[str]) -> list[str]:
    # The end of the file shows the table even where a long preamble hides it at the start.
    sample = lines[:_SAMPLE_LINES] + lines[_SAMPLE_LINES:][-_SAMPLE_LINES:]
    scores = {delimiter: _agreement(sample, delimiter) for delimiter in _DELIMITERS}
    scores[" "] = _agreement(sample, " ") / 2  # Names and dates hold spaces too.
    best, *others = sorted(scores, key=scores.__getitem__, reverse=True)
    return [best, *(delimiter for delimiter in others if scores[delimiter])]


def _agreement(lines: list[str], delimiter: str) -> float:
    """How many lines have the commonest number of cells, of those that have several."""
    try:
        widths = Counter(len(cells) for cells in _split(lines, delimiter) if len(cells) > 1)
    except csv.Error:
        return 0
    return max(widths.values(), default=0)


def _split(lines: Iterable[str], delimiter: str) -> Iterator[list[str]]:
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _rows(lines: list[str], delimiter: str) -> Iterator[Row]:
    """A stray quotation mark spoils only its own line, which may be one of the preamble."""
    done = 0
    while done < len(lines):
        start = done
        remaining = map(lines.__getitem__, range(start, len(lines)))
        reader = csv.reader(remaining, delimiter=delimiter, skipinitialspace=True, strict=True)
        try:
            for cells in reader:
                yield done + 1, [cell.strip() for cell in cells]
                done = start + reader.line_num
        except csv.Error:
            yield done + 1, [MisquotedLine(lines[done])]
            done += 1
