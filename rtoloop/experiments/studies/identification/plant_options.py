"""A fitted model as the options of a `LinearPlant`, in numbers that a person can read."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from rtoloop.experiments.spec.plant_files import merged
from rtoloop.hierarchy.named import Names
from rtoloop.plants.fitting.identification.fitted import Fitted
from rtoloop.plants.fitting.identification.loads import load_lags
from rtoloop.plants.fitting.identification.record import Record, noise_of

_DIGITS = 6
"""Of gains and times. No test gives more."""
_ROUGH_DIGITS = 2
"""Of scales and noise."""
_LEAST_NOISE = 0.01
"""In scales. Estimators need some noise, and this is their default."""


def signals(
    record: Record, fitted: Fitted, inputs: Names, units: Mapping[str, str]
) -> dict[str, Any]:
    """A driver's scale is half its range in the test, and an output's is its deviation."""

    def signal(name: str, value: float, scale: float) -> dict[str, Any]:
        decimals = _DIGITS - int(np.ceil(np.log10(scale)))
        options = {"value": round(float(value), decimals), "scale": _rounded(scale, _ROUGH_DIGITS)}
        return options | {"unit": units[name]} if units.get(name) else options

    groups: dict[str, dict[str, Any]] = {"inputs": {}, "disturbances": {}, "outputs": {}}
    for name, u in zip(record.drivers, record.U.T, strict=True):
        groups["inputs" if name in inputs else "disturbances"][name] = signal(
            name, u[0], np.ptp(u) / 2
        )

    lags = load_lags(record, fitted)
    for i, name in enumerate(record.outputs):
        is_read = np.isfinite(record.Y[:, i])
        y, simulated = record.Y[is_read, i], fitted.validation[is_read, i]
        rough: dict[str, Any] = {"noise": max(noise_of(y - simulated), _LEAST_NOISE * y.std())}
        if not np.isnan(fitted.gain[i]).any():
            rough["load"] = {"lag": lags[i], "scale": np.ptp(y) / 2}
        options = signal(name, fitted.steady_outputs[i], y.std())
        groups["outputs"][name] = options | _rounded(rough, _ROUGH_DIGITS)
    return groups


def joined(groups: Mapping[str, Any], fitted: Fitted) -> dict[str, Any]:
    """The signals with the dynamics. The load of an integrating output is a rate."""
    if "transfer" not in fitted.dynamics:
        return merged(groups, fitted.dynamics)
    options = merged(groups, _rounded(fitted.dynamics, _DIGITS))
    drivers = groups["inputs"] | groups["disturbances"]
    for name, row in fitted.dynamics["transfer"].items():
        if "load" not in groups["outputs"][name]:
            rate = max(abs(entry["gain"]) * drivers[by]["scale"] for by, entry in row.items())
            load = {
                "disturbances": {f"{name}_load": {"scale": _rounded(rate, _ROUGH_DIGITS)}},
                "transfer": {name: {f"{name}_load": {"den": [1.0, 0.0]}}},
            }
            options = merged(options, load)
    return options


def _rounded(data: Any, digits: int) -> Any:
    if isinstance(data, dict):
        return {key: _rounded(value, digits) for key, value in data.items()}
    if isinstance(data, list):
        return [_rounded(value, digits) for value in data]
    return float(f"{data:.{digits}g}")
