"""Tables that stream to Parquet in blocks, so that memory does not grow with a run's length."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from rtoloop.hierarchy.named import Array, Names

_BLOCK = 2048
"""Rows."""
_TYPES = {float: pa.float64(), int: pa.int64(), str: pa.string()}


class Table:
    """Rows of mixed types. A first column, `strategy`, holds the name last given to `begin`."""

    def __init__(self, path: Path, columns: Mapping[str, type]) -> None:
        fields = [("strategy", str), *columns.items()]
        self._kinds = [kind for _, kind in fields]
        self._schema = pa.schema([(name, _TYPES[kind]) for name, kind in fields])
        texts = [name for name, kind in fields if kind is str]
        self._writer = pq.ParquetWriter(
            path, self._schema, use_dictionary=texts, write_statistics=False
        )
        self._file_name = path.name
        self._rows: list[Any] = []
        self._strategy = ""

    def begin(self, strategy: str) -> None:
        self._flush()
        self._strategy = strategy

    def add(self, row: Any) -> None:
        self._rows.append(row)
        if len(self._rows) >= _BLOCK:
            self._flush()

    def append(self, folder: Path) -> None:
        """Add the rows of the same table in another folder, block by block."""
        self._flush()
        with pq.ParquetFile(folder / self._file_name) as file:
            for block in range(file.num_row_groups):
                self._writer.write_table(file.read_row_group(block, use_threads=False))

    def close(self) -> None:
        self._flush()
        self._writer.close()

    def _columns(self) -> Any:
        return zip(*self._rows, strict=True)

    def _flush(self) -> None:
        if not self._rows:
            return
        columns = [[self._strategy] * len(self._rows), *self._columns()]
        arrays = [_array(kind, values) for kind, values in zip(self._kinds, columns, strict=True)]
        self._writer.write_table(pa.Table.from_arrays(arrays, schema=self._schema))
        self._rows = []


class NumberTable(Table):
    """Each row is one array."""

    def __init__(self, path: Path, columns: Names) -> None:
        super().__init__(path, dict.fromkeys(columns, float))

    def _columns(self) -> Array:
        return np.ascontiguousarray(np.array(self._rows).T)


def _array(kind: type, values: Any) -> Any:
    """From raw buffers, since `pa.array` imports pandas, which takes longer than a short run."""
    if kind is str:
        encoded = [text.encode(errors="replace") for text in values]
        offsets = np.cumsum([0, *map(len, encoded)], dtype=np.int32)
        buffers = [offsets, b"".join(encoded)]
    else:
        buffers = [np.asarray(values, np.float64 if kind is float else np.int64)]
    no_nulls = None
    return pa.Array.from_buffers(_TYPES[kind], len(values), [no_nulls, *map(pa.py_buffer, buffers)])
