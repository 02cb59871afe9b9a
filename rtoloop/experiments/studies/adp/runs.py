"""Read saved runs as the samples that `adp` learns from."""

import math
from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from rtoloop.experiments.results.parquet import floats, groups, read_parquet
from rtoloop.experiments.results.result import Result
from rtoloop.experiments.results.storage import EXPERIMENT
from rtoloop.experiments.spec.experiment import Experiment
from rtoloop.experiments.spec.files import read_data
from rtoloop.experiments.spec.tables import with_objects
from rtoloop.hierarchy.clock import UNITS, format_time
from rtoloop.hierarchy.errors import InputError, SolveError
from rtoloop.hierarchy.named import Array, Names, Vector
from rtoloop.layers.control.adp.learning import Sample
from rtoloop.plants.analysis.steady import consistent, nominal_state, settle
from rtoloop.plants.modelling.model import Model, Point
from rtoloop.plants.modelling.plant import Plant
from rtoloop.plants.simulation.simulator import simulator


@dataclass(frozen=True, eq=False)
class RecordedRun:
    """One strategy of a result. Times are in ticks."""

    strategy: str
    times: Array
    columns: dict[str, Array]
    """Those of the series."""
    move_times: Array
    estimate_times: Array

    @property
    def period(self) -> int:
        """The usual time between moves, or between rows if that is longer."""
        gaps = [np.diff(np.unique(times)) for times in (self.times, self.move_times)]
        return max((int(np.sort(gap)[len(gap) // 2]) for gap in gaps if len(gap)), default=1)

    def samples(self, model: Model, period: int, tracked: Names) -> Iterator[Sample]:
        """One for each whole period. The model carries along the states that are not logged."""
        self._require_columns(model, tracked)
        if np.diff(self.times).max(initial=0) > period:
            raise InputError(
                f"{self.strategy!r} was logged less often than every {format_time(period)}: "
                "give a longer `every`, or run it again with a shorter `log_every`"
            )
        starts = np.arange(0, self.times[-1] + 1, period)
        rows = np.searchsorted(self.times, starts, side="right") - 1
        predicted = self._first_point(model, period)
        for first, last in pairwise(rows):
            held = [self.columns[name][first:last].mean() for name in model.inputs]
            setpoints = {name: self.columns[f"setpoint:{name}"][first] for name in tracked}
            with suppress(SolveError):
                point = self._corrected(predicted, first, period)
                predicted = replace(point, u=np.array(held))
                if all(map(math.isfinite, setpoints.values())):
                    yield Sample(point, setpoints, Vector(model.inputs, held))
                if any(name not in self.columns for name in model.states):
                    predicted = simulator(model).advance(predicted, period / model.time_unit).end

    def _require_columns(self, model: Model, tracked: Names) -> None:
        if missing := [name for name in model.inputs if name not in self.columns]:
            raise InputError(
                f"{self.strategy!r} has no input {missing[0]}, as {model.name} has: "
                "train on runs of one plant"
            )
        for name in tracked:
            if not np.isfinite(self.columns.get(f"setpoint:{name}", np.nan)).any():
                raise InputError(
                    f"{self.strategy!r} had no setpoint for {name}: take {name} out of "
                    "`penalties`, or leave this run out with `strategies`"
                )

    def _first_point(self, model: Model, period: int) -> Point:
        """At rest. Only an estimate shows the inputs from before the first move."""
        inputs = {name: self.columns[name][0] for name in model.inputs}
        before = self._finite("estimate:", model.inputs, row=0)
        point = model.point(inputs | before | self._finite("", model.announced, row=0))
        if any(name not in self.columns for name in model.states):
            with suppress(SolveError):
                return settle(point)
        return replace(point, w=nominal_state(model).w)

    def _corrected(self, predicted: Point, row: int, period: int) -> Point:
        """With the estimates if they are fresh, for those are what the controller will be given.

        Otherwise, with the plant's logged values. The model keeps its own parameters.
        """
        model = predicted.model
        known = self._finite("", model.internals + model.disturbances + model.announced, row)
        ages = self.times[row] - self.estimate_times
        if ((ages >= 0) & (ages < period)).any():
            known |= self._finite("estimate:", model.internals + model.conditions, row)
        raw = model.point(predicted.values.updated(known))
        w = np.clip(raw.w, *model.ranges(model.internals))
        theta = np.clip(raw.theta, *model.ranges(model.conditions))
        return consistent(Point(model, w, raw.u, theta))

    def _finite(self, prefix: str, names: Names, row: int) -> dict[str, float]:
        logged = [name for name in names if prefix + name in self.columns]
        values = {name: float(self.columns[prefix + name][row]) for name in logged}
        return {name: value for name, value in values.items() if math.isfinite(value)}


def recorded_runs(result: Result, strategies: Collection[str]) -> Iterator[RecordedRun]:
    """Those of the `strategies` that the result has."""
    unit = UNITS[result.summary["plant"]["time_unit"]]
    messages = groups(read_parquet(result.folder, "messages"), "strategy")

    def in_ticks(times: Array) -> Array:
        return np.round(times * unit).astype(np.int64)

    for name, series in groups(read_parquet(result.folder, "series"), "strategy").items():
        if name not in strategies:
            continue
        by_type = groups(messages[name], "type") if name in messages else {}
        moves, estimates = (
            in_ticks(floats(by_type[kind], "time") if kind in by_type else np.zeros(0))
            for kind in ("Move", "Estimate")
        )
        columns = {key: floats(series, key) for key in series.column_names if key != "strategy"}
        yield RecordedRun(name, in_ticks(columns["time"]), columns, moves, estimates)


def layers_model(result: Result) -> Plant:
    """What the layers of this result took the plant to be."""
    data = read_data(Path(result.folder, EXPERIMENT))
    keys: dict[str, Any] = {key: data[key] for key in ("plant", "model") if key in data}
    try:
        objects = with_objects(keys, result.folder)
    except InputError as error:
        raise InputError(f"{error}; or give the plant to train on as `model`") from None
    plant = Experiment.model_construct(**objects).layers_model
    drawn = result.summary.get("drawn", {}).get("parameters") or {}
    return plant.model_copy(update={"parameters": plant.parameters | drawn})
