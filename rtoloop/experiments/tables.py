"""Tables that stream to Parquet in blocks, so that memory does not grow with a run's length."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from rtoloop.hierarchy.named import Array, Names

_BLOCK = 2048


class Table:
    """Rows of mixed types. The first column, `strategy`, is filled in from the attribute of that name."""

    def __init__(self, path: Path, columns: Mapping[str, type]) -> None:
        kinds = {float: pa.float64(), int: pa.int64(), str: pa.string()}
        self._schema = pa.schema([("strategy", pa.string()), *((name, kinds[kind]) for name, kind in columns.items())])
        texts = ["strategy", *(name for name, kind in columns.items() if kind is str)]
        self._writer = pq.ParquetWriter(path, self._schema, use_dictionary=texts, write_statistics=False)
        self._rows: list[Any] = []
        self._strategy = ""

    def begin(self, strategy: str) -> None:
        self._flush()
        self._strategy = strategy

    def add(self, row: Any) -> None:
        self._rows.append(row)
        if len(self._rows) >= _BLOCK:
            self._flush()

    def close(self) -> None:
        self._flush()
        self._writer.close()

    def _columns(self) -> Any:
        return zip(*self._rows, strict=True)

    def _flush(self) -> None:
        if self._rows:
            columns = [[self._strategy] * len(self._rows), *self._columns()]
            self._writer.write_table(pa.table(columns, schema=self._schema))
            self._rows = []


class NumberTable(Table):
    """Each row is one array."""

    def __init__(self, path: Path, columns: Names) -> None:
        super().__init__(path, dict.fromkeys(columns, float))

    def _columns(self) -> Array:
        return np.ascontiguousarray(np.array(self._rows).T)
