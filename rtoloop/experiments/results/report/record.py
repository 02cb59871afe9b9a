"""A result folder as the report reads it: arrays by strategy, on a time axis that suits the run."""

import tomllib
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from rtoloop.experiments.results.earlier_runs import experiment_text
from rtoloop.experiments.results.parquet import (
    column_names,
    floats,
    groups,
    read_parquet,
    row_numbers,
)
from rtoloop.experiments.results.report.figures import colours
from rtoloop.experiments.results.summary import Summary, time_axis
from rtoloop.hierarchy.named import Array

_CACHED_COLUMNS = 8
"""Columns are read one at a time, so that a long run needs little memory."""


def labelled(name: str, unit: str) -> str:
    """An axis label. A quantity with no unit gets a dash."""
    return f"{name} ({unit or '-'})"


class Record:
    """The tables and the summary of one run."""

    def __init__(self, folder: Path, summary: Summary) -> None:
        self.folder = folder
        self.summary = summary
        self.plant: dict[str, Any] = summary["plant"]
        self.variables: dict[str, dict[str, Any]] = self.plant["variables"]
        self.colours = colours(summary["layers"])
        unit, self.time_factor = time_axis(summary)
        self.time_label = labelled("time", unit)
        self.time_range = (0.0, summary["duration"] * self.time_factor)

        self._column = lru_cache(_CACHED_COLUMNS)(self._read_column)
        self._rows = row_numbers(read_parquet(folder, "series", ["strategy"]), "strategy")
        self.strategies = [name for name in summary["strategies"] if name in self._rows]
        """Those that logged anything."""
        self.longest = max(self.strategies, key=lambda name: len(self._rows[name]), default="")
        """The strategy to take from what all of them share, such as the disturbances."""

    @property
    def profit_rate_unit(self) -> str:
        return f"{self.plant['profit_unit'] or 1}/{self.plant['time_unit']}"

    @property
    def columns(self) -> list[str]:
        """Those of the series that follow something over time."""
        names = column_names(self.folder, "series")
        return [name for name in names if name not in ("strategy", "time")]

    def by_strategy(self, table: str) -> dict[str, Any]:
        """The rows of "messages" or "events"."""
        rows = read_parquet(self.folder, table)
        found, no_rows = groups(rows, "strategy"), rows.slice(0, 0)
        return {name: found.get(name, no_rows) for name in self.summary["strategies"]}

    def values(self, strategy: str, column: str) -> Array:
        """From the series. They are NaN where there is no such column."""
        whole, rows = self._column(column), self._rows[strategy]
        return np.full(len(rows), np.nan) if whole is None else whole[rows]

    def _read_column(self, column: str) -> Array | None:
        table = read_parquet(self.folder, "series", [column])
        return floats(table, column) if column in table.schema.names else None

    def times(self, strategy: str) -> Array:
        return self.values(strategy, "time") * self.time_factor

    def named(self, *kinds: str) -> list[str]:
        """The variables of these kinds."""
        return [name for name, variable in self.variables.items() if variable["kind"] in kinds]

    @cached_property
    def experiment_text(self) -> str:
        return experiment_text(self.folder)

    @cached_property
    def _experiment(self) -> dict[str, Any]:
        try:
            return tomllib.loads(self.experiment_text)
        except tomllib.TOMLDecodeError:
            return {}

    @property
    def measure_every(self) -> str:
        """The sensors' base period. It is empty if the folder does not tell."""
        chosen = self.summary.get("defaults", {}).get("measure_every", "")
        return str(self._experiment.get("measure_every", chosen))

    @cached_property
    def zones(self) -> dict[str, dict[str, float]]:
        """For each strategy, the bounds that its controllers keep beside the plant's limits."""
        strategies = self._experiment.get("strategies", {})
        return {name: _zones_of(layers) for name, layers in strategies.items()}


def _zones_of(layers: dict[str, Any]) -> dict[str, float]:
    bounds: dict[str, float] = {}
    for layer in layers.values():
        zones = layer.get("zones")
        if isinstance(zones, dict):  # A user's layer may mean something else by the word.
            bounds |= {name: bound for name, bound in zones.items() if isinstance(bound, float)}
    return bounds
