"""Read a result's Parquet tables without pandas, whose import takes longer than a report."""

from pathlib import Path
from typing import Any

import numpy as np
import pyarrow.compute as pc
import pyarrow.parquet as pq

from rtoloop.hierarchy.errors import InputError
from rtoloop.hierarchy.named import Array


def read_parquet(folder: Path, name: str, columns: list[str] | None = None) -> Any:
    """One of a result's tables, in Arrow's form: whole, or those of `columns` that it has."""
    try:
        with pq.ParquetFile(folder / f"{name}.parquet") as file:
            return file.read(columns, use_threads=False)
    except (OSError, ValueError):
        raise InputError(
            f"{folder / name}.parquet is missing or damaged: run the experiment again"
        ) from None


def column_names(folder: Path, name: str) -> list[str]:
    return pq.read_schema(folder / f"{name}.parquet").names


def groups(table: Any, column: str) -> dict[str, Any]:
    """The table's rows, by their text in this column."""
    texts = table[column]
    return {text.as_py(): table.filter(pc.equal(texts, text)) for text in pc.unique(texts)}


def row_numbers(table: Any, column: str) -> dict[str, Any]:
    """The numbers of the table's rows, by their text in this column."""
    texts = table[column]
    return {
        text.as_py(): np.from_dlpack(pc.indices_nonzero(pc.equal(texts, text)))
        for text in pc.unique(texts)
    }


def floats(table: Any, column: str) -> Array:
    """A column of numbers. Arrow's own `to_numpy` would import pandas."""
    chunks = [np.from_dlpack(chunk) for chunk in table[column].chunks]
    return np.concatenate([np.zeros(0), *chunks])
