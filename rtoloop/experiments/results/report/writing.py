"""Write a run's report, and on request its figures and tables, into a folder."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from rtoloop.experiments.results import verdict
from rtoloop.experiments.results.parquet import read_parquet
from rtoloop.experiments.results.report import run_report
from rtoloop.experiments.results.report.exports import violation_columns, write_csv, write_rows
from rtoloop.experiments.results.report.images import save_image
from rtoloop.experiments.results.report.record import Record

REPORT = "report.html"
_BLOCK = 2048
"""The rows that are turned into text at a time."""


def write_report(
    record: Record, folder: Path, formats: Sequence[str] = (), variables: Sequence[str] = ()
) -> None:
    """`formats` are among "png", "svg" and "csv". No file is named after a user's text."""
    sections = run_report.sections(record, variables)
    run_report.page(record, sections).write(folder / REPORT)
    caption = verdict.caption(record.summary)
    for suffix in formats:
        if suffix == "csv":
            _write_tables(record, folder)
            continue
        for section in sections:
            save_image(section.figure, folder / f"{section.name}.{suffix}", caption)


def _write_tables(record: Record, folder: Path) -> None:
    totals = []
    for name, outcome in record.summary["strategies"].items():
        plain = {key: value for key, value in outcome.items() if not isinstance(value, dict | list)}
        totals.append({"strategy": name} | plain | violation_columns(outcome["worst_violation"]))
    write_rows(folder / "summary.csv", totals)
    for name in ("series", "messages", "events"):
        table = read_parquet(record.folder, name)
        write_csv(folder / f"{name}.csv", table.schema.names, _rows(table))


def _rows(table: Any) -> Iterator[Sequence[object]]:
    for block in table.to_batches(_BLOCK):
        columns = [column.to_pylist() for column in block.columns]
        yield from zip(*columns, strict=True)
