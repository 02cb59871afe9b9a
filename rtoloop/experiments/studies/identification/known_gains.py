"""Steady gains that are known beforehand: from a table, or from a plant's equations."""

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from rtoloop.experiments.spec.declared_plants import declared_plant
from rtoloop.hierarchy.errors import InputError, require_known
from rtoloop.hierarchy.named import Array
from rtoloop.plants.analysis.linear import linearise
from rtoloop.plants.analysis.models import model_of
from rtoloop.plants.analysis.steady import inventories, steady_state
from rtoloop.plants.fitting.identification.record import Record


def read(gains: Any, record: Record, identified: Array) -> tuple[Array, int | None]:
    """The gains, and a plant's settling time in ticks. What a table lacks stays as identified."""
    if isinstance(gains, Mapping) and not isinstance(gains.get("name"), str):
        return _from_table(gains, record, identified), None
    model = model_of(declared_plant(gains))
    require_known(f"variable of {model.name}:", record.outputs, model.names)
    require_known(f"input of {model.name}:", record.drivers, model.inputs + model.conditions)
    if inventories(model):
        raise InputError(f"{model.name} integrates, so its gains are not all finite: give a table")
    middle = dict(zip(record.drivers, record.U.mean(axis=0).tolist(), strict=True))
    A, B, C, D = linearise(steady_state(model, middle)).select(record.outputs, record.drivers)
    return D - C @ np.linalg.solve(A, B), model.settling_time


def _from_table(gains: Mapping[str, Any], record: Record, identified: Array) -> Array:
    require_known("output in the known gains:", gains, record.outputs)
    G = identified.copy()
    for output, row in gains.items():
        if not isinstance(row, Mapping):
            raise InputError(f"give the gains of {output} by input, such as {{ steam = 0.5 }}")
        require_known("input in the known gains:", row, record.drivers)
        for driver, gain in row.items():
            if not isinstance(gain, Real) or not math.isfinite(gain):
                raise InputError(f"the gain of {output} from {driver} must be a finite number")
            G[record.outputs.index(output), record.drivers.index(driver)] = gain
    return G
