"""A result folder as the report reads it: arrays by strategy, on a time axis in a unit that suits the run."""

import tomllib
from contextlib import suppress
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow.compute as pc
import pyarrow.parquet as pq

from rtoloop.experiments.results.report.figures import colours
from rtoloop.experiments.results.summary import Summary, time_axis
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


def groups(table: Any, column: str) -> dict[str, Any]:
    """The table's rows, by their text in this column."""
    return {
        value.as_py(): table.filter(pc.equal(table[column], value))
        for value in pc.unique(table[column])
    }


def floats(table: Any, column: str) -> Array:
    """Arrow's own `to_numpy` imports pandas, which takes longer than the whole report."""
    return np.concatenate([[], *map(np.from_dlpack, table[column].chunks)])


def labelled(name: str, unit: str) -> str:
    """An axis label. A quantity with no unit gets a dash."""
    return f"{name} ({unit or '-'})"


class Record:
    def __init__(self, folder: Path, summary: Summary) -> None:
        self.folder, self.summary = folder, summary
        self.plant: dict[str, Any] = summary["plant"]
        self.variables: dict[str, dict[str, Any]] = self.plant["variables"]
        self.colours = colours(summary["layers"])
        unit, self.time_factor = time_axis(summary)
        self.time_label, self.time_range = (
            labelled("time", unit),
            (0.0, summary["duration"] * self.time_factor),
        )
        self._column = lru_cache(maxsize=8)(self._read)
        owners = read_parquet(folder, "series", ["strategy"])["strategy"]
        codes = {x.as_py(): pc.indices_nonzero(pc.equal(owners, x)) for x in pc.unique(owners)}
        self._rows: dict[str, Any] = dict.fromkeys(summary["strategies"], np.zeros(0, int))
        self._rows |= {name: np.from_dlpack(codes[name]) for name in self._rows if name in codes}
        self.strategies = [name for name, rows in self._rows.items() if len(rows)]
        """Those that logged anything."""
        self.longest = max(self.strategies, key=lambda name: len(self._rows[name]), default="")
        """The strategy to take from what all of them share, such as the disturbances."""

    def by_strategy(self, table: str) -> dict[str, Any]:
        rows = read_parquet(self.folder, table)
        found = groups(rows, "strategy")
        return {name: found.get(name, rows.slice(0, 0)) for name in self.summary["strategies"]}

    def values(self, strategy: str, column: str) -> Array:
        """NaN where there is no such column. Columns are read one at a time, so that a long run needs little memory."""
        whole, rows = self._column(column), self._rows[strategy]
        return np.full(len(rows), np.nan) if whole is None else whole[rows]

    def _read(self, column: str) -> Array | None:
        table = read_parquet(self.folder, "series", [column])
        return floats(table, column) if column in table.schema.names else None

    def times(self, strategy: str) -> Array:
        return self.values(strategy, "time") * self.time_factor

    def named(self, *kinds: str) -> list[str]:
        return [name for name, variable in self.variables.items() if variable["kind"] in kinds]

    @cached_property
    def experiment_text(self) -> str:
        with suppress(OSError, ValueError):
            return (self.folder / "experiment.toml").read_text(encoding="utf-8")
        return ""

    @cached_property
    def zones(self) -> dict[str, dict[str, float]]:
        """For each strategy, the zones that its controllers keep in place of the plant's limits or beside them."""
        found: dict[str, dict[str, float]] = {}
        with suppress(tomllib.TOMLDecodeError):
            for name, layers in tomllib.loads(self.experiment_text).get("strategies", {}).items():
                for layer in layers.values():
                    if isinstance(zones := layer.get("zones"), dict):
                        found.setdefault(name, {}).update(
                            {k: v for k, v in zones.items() if isinstance(v, float)}
                        )
        return found
