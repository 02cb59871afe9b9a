"""A steady-state plant whose equations are fitted to samples."""

from collections.abc import Iterator
from functools import cached_property, partial
from pathlib import Path
from typing import Annotated, Any, Literal

import casadi as ca
import numpy as np
from pydantic import AllowInfNan, PositiveInt

from rtoloop.hierarchy.errors import InputError
from rtoloop.hierarchy.named import Array, Names
from rtoloop.plants.fitting import samples
from rtoloop.plants.fitting.kriging import MOST_SAMPLES, Kriging
from rtoloop.plants.fitting.network import Network
from rtoloop.plants.fitting.outline import Outline
from rtoloop.plants.fitting.pls import PlsReduced
from rtoloop.plants.fitting.regressor import Fitter, Regressor
from rtoloop.plants.fitting.spline import Spline
from rtoloop.plants.modelling.declaration import Declaration, Expression, Range

SUFFIXES = (".csv", ".xlsx")
_FITTERS: dict[str, Fitter] = {
    "kriging": partial(Kriging, noisy=True),
    "spline": Spline,
    "network": Network,
}


class Surrogate(Outline):
    """Fitted models of a simulator's steady states, for use only where there are samples."""

    file: Path | None = None
    """A CSV or xlsx table: a row for each run, and a column for each variable and the profit."""
    samples: dict[str, list[Annotated[float, AllowInfNan(True)]]] = {}
    """The same columns, in place of a file."""
    method: Literal["kriging", "spline", "network"] = "kriging"
    """Cubic splines need samples on a full grid. The network has two layers of five neurons."""
    pls_components: PositiveInt | None = None
    """Fit each result in this many latent variables, in place of the inputs and disturbances."""

    @property
    def drivers(self) -> Names:
        """The inputs, and then the disturbances."""
        return (*self.inputs, *self.disturbances)

    @cached_property
    def models(self) -> dict[str, Regressor]:
        """For each output, and for the profit. They take the inputs, then the disturbances."""
        sites = np.column_stack([self._columns[name] for name in self.drivers])
        results = [name for name in self._columns if name not in self.drivers]
        if self.method == "kriging" and len(sites) > MOST_SAMPLES:
            raise InputError(
                f"{len(sites)} samples are too many for Kriging: "
                f'keep the {MOST_SAMPLES} nearest the optimum, or set method = "network"'
            )
        fit = _FITTERS[self.method]
        if self.pls_components is not None:
            if self.method == "spline":
                raise InputError("latent variables form no grid: use PLS with another `method`")
            fit = partial(PlsReduced, components=self.pls_components, regressor=fit)
        return {name: fit(sites, self._columns[name]) for name in results}

    def sampled(self, name: str) -> Range:
        """Where an input or disturbance may lie."""
        return samples.trusted_range(self._columns[name])

    @cached_property
    def _columns(self) -> dict[str, Array]:
        if (self.file is None) == (not self.samples):
            raise InputError("give a surrogate either a `file` or `samples`")
        results = tuple(dict.fromkeys((*self.outputs, self.profit)))
        if self.file is None:
            return samples.from_columns(self.samples, self.drivers, results)
        return samples.from_file(self.file, self.drivers, results)

    def _variables(self, m: Declaration) -> dict[str, Expression]:
        symbols = {name: self._input(m, name) for name in self.inputs}
        symbols |= {name: self._disturbance(m, name) for name in self.disturbances}
        point = ca.vertcat(*symbols.values())
        for name in self.outputs:
            scale = self._columns[name].std() or None
            symbols[name] = m.output(name, self.models[name].expression(point), scale=scale)
        m.profit(self.models[self.profit].expression(point))
        return symbols

    def _input(self, m: Declaration, name: str) -> Expression:
        sampled, limits = self.sampled(name), self.inputs[name]
        low, high = max(sampled[0], limits[0]), min(sampled[1], limits[1])
        if low >= high:
            raise InputError(
                f"no sample has {name} within its limits {list(limits)}: check their unit"
            )
        return m.input(name, (low + high) / 2, min=low, max=high, range=sampled)

    def _disturbance(self, m: Declaration, name: str) -> Expression:
        low, high = self.sampled(name)
        span = self.disturbances[name]
        nominal = self.parameters.get(name, sum(span) / 2)
        if not low <= nominal <= high:
            raise InputError(
                f"no sample is near the nominal {name} = {nominal:g}: state another in `parameters`"
            )
        return m.disturbance(name, nominal, span=span, range=(low, high))

    def __repr_args__(self) -> Iterator[tuple[str | None, Any]]:
        """Models are cached by repr, and a file may be written again."""
        yield from super().__repr_args__()
        if self.file is not None and self.file.is_file():
            yield "modified", self.file.stat().st_mtime_ns
