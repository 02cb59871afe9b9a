"""A part of a process at steady state, and its stand-in that is fitted to samples."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any

import casadi as ca
import numpy as np

from rtoloop.hierarchy.errors import InputError, require_known
from rtoloop.hierarchy.named import Names
from rtoloop.plants.fitting.kriging import Kriging
from rtoloop.plants.fitting.regressor import Fitter
from rtoloop.plants.fitting.samples import from_columns, listed, trusted_range
from rtoloop.plants.modelling.declaration import Declaration, Expression


class Block(ABC):
    """From the values of its `drivers` to its results, by name: in numbers, or as equations."""

    drivers: Names

    @abstractmethod
    def __call__(self, values: Mapping[str, float]) -> Mapping[str, float]:
        """One run. So a block is a simulator for `sample` and `infill`."""

    @abstractmethod
    def declare(
        self, m: Declaration, label: str, given: Mapping[str, Expression]
    ) -> dict[str, Expression]:
        """Add its variables, named LABEL_NAME, and its limits to a plant. Return the results."""


class SurrogateBlock(Block):
    """A `regressor` for each of the `results`, in the `drivers`.

    `samples` is a table such as `sample` returns, or its columns by name. In a flowsheet, each
    driver is limited to the range of its samples, plus 5 % at each end.
    """

    def __init__(
        self,
        samples: Any,
        drivers: Sequence[str],
        results: Sequence[str],
        regressor: Fitter = Kriging,
    ) -> None:
        self.drivers, results = listed(drivers), listed(results)
        if not (self.drivers and results) or set(self.drivers) & set(results):
            raise InputError("name at least one driver and one result, and nothing as both")
        columns = from_columns(dict(samples), self.drivers, results)
        sites = np.column_stack([columns[name] for name in self.drivers])
        self.models = {name: regressor(sites, columns[name]) for name in results}
        self.ranges = {name: trusted_range(columns[name]) for name in self.drivers}
        self._scales = {name: float(column.std()) or None for name, column in columns.items()}

    def __call__(self, values: Mapping[str, float]) -> dict[str, float]:
        point = self._in_order(values)
        return {name: model(point) for name, model in self.models.items()}

    def declare(
        self, m: Declaration, label: str, given: Mapping[str, Expression]
    ) -> dict[str, Expression]:
        point = ca.SX(ca.vertcat(*self._in_order(given)))
        for name, (low, high) in self.ranges.items():
            m.output(f"{label}_{name}", given[name], scale=self._scales[name])
            m.limit(f"{label}_{name}", min=low, max=high)
        return {
            name: m.output(f"{label}_{name}", model.expression(point), scale=self._scales[name])
            for name, model in self.models.items()
        }

    def _in_order(self, given: Mapping[str, Any]) -> list[Any]:
        require_known("driver", given, self.drivers)
        if missing := [name for name in self.drivers if name not in given]:
            raise InputError(f"a surrogate needs all its drivers: give {', '.join(missing)}")
        return [given[name] for name in self.drivers]
