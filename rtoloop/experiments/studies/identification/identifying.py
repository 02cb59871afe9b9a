"""`rl.identify`."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, Literal, get_args

import numpy as np
import pandas as pd

from rtoloop.experiments.results.result import Result
from rtoloop.experiments.run.process_settings import settings_for_a_run
from rtoloop.experiments.studies.identification import plant_options, sources
from rtoloop.experiments.studies.identification.identification import Identification
from rtoloop.experiments.studies.identification.sources import TIME_UNITS, Source
from rtoloop.hierarchy.clock import SECOND, UNITS, ticks
from rtoloop.hierarchy.errors import InputError, require_known
from rtoloop.plants.data.numerals import DecimalMark
from rtoloop.plants.data.paths import local_path
from rtoloop.plants.data.series import Column, ExportFormat
from rtoloop.plants.data.stamps import DateOrder
from rtoloop.plants.fitting.identification.excitation import check_excitation
from rtoloop.plants.fitting.identification.fitted import Fitted, held_back_errors
from rtoloop.plants.fitting.identification.low_order import fit_transfers
from rtoloop.plants.fitting.identification.record import Record, on_a_grid
from rtoloop.plants.fitting.identification.subspace import fit_state_space
from rtoloop.plants.modelling.variables import RESERVED

Method = Literal["auto", "transfer", "subspace"]
Tags = str | Sequence[str] | Mapping[str, str | Mapping[str, Any]]
"""Columns, as "A,B" or a list, where NAME=COLUMN renames one. Or a table like a replay's."""

_CLEARLY_BETTER = 0.85
"""Transfer functions are easier to read, so matrices win only with this share of their error."""
_EXACT = 0.01
"""A smaller relative error is as good as this, when the methods are compared."""
_SHORTEST_PERIOD = 0.1
"""In the model's time unit, which is the longest that keeps to this."""


def identify(
    data: str | Path | Result | pd.DataFrame,
    inputs: Tags,
    outputs: Tags,
    *,
    disturbances: Tags = (),
    integrating: str | Sequence[str] = (),
    method: Method = "auto",
    order: int | None = None,
    every: str | None = None,
    strategy: str | None = None,
    time: str | None = None,
    time_unit: str | None = None,
    sheet: str | None = None,
    decimal: DecimalMark | None = None,
    date_order: DateOrder | None = None,
    time_zone: str | None = None,
) -> Identification:
    """Fit a linear plant to a test: a CSV or xlsx file, a run's result or folder, or a DataFrame.

    The keywords are the options of `rtoloop identify`.

    An input holds its value until its next one. Spikes of up to three samples are passed over, and
    the fit starts afresh after a gap of five samples in the inputs. A result gives the sensors'
    readings if a `test-signal` layer ran, and otherwise the true values.

    The plant's values are the steady state at the inputs' first values. Each output gets its
    sensor's noise, and a `load`: an unmeasured disturbance for an estimator to follow. An
    integrating output has no `gain`, and its transfer functions hold the slope.
    """
    require_known("method", [method], get_args(Method))
    require_known("time unit", [time_unit] if time_unit else [], TIME_UNITS)
    require_known("decimal mark", [decimal] if decimal else [], get_args(DecimalMark))
    require_known("date order", [date_order] if date_order else [], get_args(DateOrder))
    moved, measured, responding = _columns(inputs), _columns(disturbances), _columns(outputs)
    columns = _all_distinct(moved, measured, responding)
    levels = list(_columns(integrating))
    require_known("integrating output", levels, responding)
    method = _checked_method(method, order, levels)

    if isinstance(data, pd.DataFrame):
        source = sources.from_frame(data, columns, time, time_unit)
    elif isinstance(data, Result):
        source = sources.from_result(data, "a run", columns, strategy)
    elif (path := local_path(data)).is_dir():
        source = sources.from_result(Result(path), path.resolve().name, columns, strategy)
    else:
        form = ExportFormat(time, None, date_order, time_zone, decimal, sheet)
        source = sources.from_file(path, columns, form, time_unit)

    unit = _model_time_unit(source, time_unit)
    seconds = UNITS[unit] / SECOND
    signals = {name: (times / seconds, values) for name, (times, values) in source.signals.items()}
    if every is not None and not ticks(every):
        raise InputError(f"{every!r} is too short: the period must be longer than zero")
    record, remarks = on_a_grid(
        {name: signals[name] for name in (*moved, *measured)},
        {name: signals[name] for name in responding},
        ticks(every) / UNITS[unit] if every else None,
    )
    remarks = source.remarks + remarks + check_excitation(record)
    with settings_for_a_run():
        fitted = _fitted(record, method, order, levels)
    groups = plant_options.signals(record, fitted, tuple(moved), source.units)
    return Identification(source.name, record, fitted, groups, unit, remarks)


def _columns(tags: Tags) -> dict[str, Column]:
    """By the name that the model gives each. A colon, which no name may have, becomes _."""
    if isinstance(tags, Mapping):
        pairs = list(tags.items())
    else:
        pairs = []
        for text in tags.split(",") if isinstance(tags, str) else tags:
            name, _, column = (part.strip() for part in str(text).partition("="))
            if name:
                pairs.append((name.replace(":", "_"), column or name))
    columns = {}
    for name, entry in pairs:
        if name in columns:
            raise InputError(f"{name} is named twice: name each column once")
        columns[name] = Column(column=entry) if isinstance(entry, str) else Column(**entry)
    return columns


def _all_distinct(*groups: dict[str, Column]) -> dict[str, Column]:
    inputs, _, outputs = groups
    if not inputs or not outputs:
        raise InputError("name at least one input and one output, such as --inputs A,B --outputs C")
    columns: dict[str, Column] = {}
    for group in groups:
        for name, column in group.items():
            if name in columns:
                raise InputError(
                    f"{name} is named twice: it is an input, a disturbance or an output"
                )
            if name in RESERVED or ":" in name:
                raise InputError(
                    f"a variable cannot be called {name!r}: write NAME={column.column}"
                )
            columns[name] = column
    return columns


def _checked_method(method: Method, order: int | None, levels: Sequence[str]) -> Method:
    if order is not None:
        if order < 1 or method == "transfer":
            raise InputError("`order` is the number of states of a subspace model: give 1 or more")
        method = "subspace"
    if levels and method == "subspace":
        raise InputError("only transfer functions can integrate: leave out the method and order")
    return "transfer" if levels else method


def _model_time_unit(source: Source, chosen: str | None) -> str:
    unit = chosen or source.time_unit
    if unit is not None:
        return "s" if unit == "ms" else unit
    steps = [np.median(np.diff(times)) for times, _ in source.signals.values() if len(times) > 1]
    step = min(steps, default=0) * SECOND
    if step >= UNITS["h"]:
        return "h"
    return "min" if step >= _SHORTEST_PERIOD * UNITS["min"] else "s"


def _fitted(record: Record, method: Method, order: int | None, levels: Sequence[str]) -> Fitted:
    if method == "subspace":
        return fit_state_space(record, order)
    transfers = fit_transfers(record, levels)
    if method == "auto":
        with suppress(InputError):  # The test may be too short for it.
            matrices = fit_state_space(record)
            if _error(record, matrices) < _CLEARLY_BETTER * _error(record, transfers):
                return matrices
    return transfers


def _error(record: Record, fitted: Fitted) -> float:
    return float(np.maximum(held_back_errors(record, fitted.validation), _EXACT).mean())
