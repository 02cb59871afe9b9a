"""Split a table that is too wide for the terminal, so that no number is broken over two lines."""

from collections.abc import Sequence

_GAP = 3
"""Between two columns, in letters."""


def column_groups(
    header: Sequence[str], rows: Sequence[Sequence[str]], width: int
) -> list[list[int]]:
    """The columns of each part. Every part repeats those that say what a row is about."""
    columns = list(range(len(header)))
    texts = ["\n".join([header[i], *(row[i] for row in rows)]) for i in columns]
    if sum(_width(text.split()) for text in texts) <= width:
        return [columns]

    widths = [_width(text.splitlines()) for text in texts]
    first_free = header.index("strategy") + 1 if "strategy" in header else 1
    repeated = columns[:first_free]
    if sum(widths[:first_free]) > width / 2:
        return [columns]

    groups = [list(repeated)]
    for column in columns[first_free:]:
        is_full = sum(widths[i] for i in [*groups[-1], column]) > width
        if is_full and groups[-1] != repeated:
            groups.append(list(repeated))
        groups[-1].append(column)
    return groups


def _width(pieces: Sequence[str]) -> int:
    """Of a column in which none of these is broken."""
    return max(map(len, pieces), default=0) + _GAP
