from dataclasses import dataclass

import pytest

import rtoloop as rl

MINUTE = 60_000_000


@dataclass
class Played:
    rows: list
    """Minutes, then the value of each column."""
    remarks: str


@pytest.fixture
def play(tmp_path):
    """Replays a text, whose lines may be indented. The column is "v" unless others are given."""

    def play(text, *columns, encoding="utf-8", **options):
        (tmp_path / "a.csv").write_text(text, encoding=encoding)
        named = {f"d{i}": column for i, column in enumerate(columns or ["v"])}
        source = rl.Replay(tmp_path / "a.csv", columns=named, **options)
        rows = [(x.time / MINUTE, *x.values.values()) for x in source.changes(None)]
        return Played(rows, "\n".join(source.remarks(0)))

    return play
