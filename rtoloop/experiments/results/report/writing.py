"""Write a run's report, and on request its figures and tables, into a folder."""

from collections.abc import Sequence
from pathlib import Path

from rtoloop.experiments.results import verdict
from rtoloop.experiments.results.report import run_report
from rtoloop.experiments.results.report.exports import write_csv
from rtoloop.experiments.results.report.images import save_image
from rtoloop.experiments.results.report.record import Record, read_parquet

REPORT = "report.html"


def write_report(
    record: Record, folder: Path, formats: Sequence[str] = (), variables: Sequence[str] = ()
) -> None:
    """`formats` are among "png", "svg" and "csv". No file is named after anything that a user wrote."""
    sections = run_report.sections(record, variables)
    run_report.page(record, sections).write(folder / REPORT)
    for suffix in formats:
        if suffix == "csv":
            _write_tables(record, folder)
        else:
            for section in sections:
                save_image(
                    section.figure,
                    folder / f"{section.name}.{suffix}",
                    verdict.caption(record.summary),
                )


def _write_tables(record: Record, folder: Path) -> None:
    totals = [
        {"strategy": name}
        | {key: value for key, value in outcome.items() if not isinstance(value, dict | list)}
        | {f"worst_violation:{limit}": size for limit, size in outcome["worst_violation"].items()}
        for name, outcome in record.summary["strategies"].items()
    ]
    write_csv(folder / "summary.csv", list(totals[0]), (list(row.values()) for row in totals))
    for name in ("series", "messages", "events"):
        table = read_parquet(record.folder, name)
        blocks = (
            [column.to_pylist() for column in batch.columns] for batch in table.to_batches(2048)
        )
        write_csv(
            folder / f"{name}.csv",
            table.schema.names,
            (row for x in blocks for row in zip(*x, strict=True)),
        )
