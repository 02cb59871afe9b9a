"""An identified model in tables and sentences."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from rtoloop.experiments.results.display import Block, Table
from rtoloop.hierarchy.clock import UNITS, format_time
from rtoloop.hierarchy.named import Array
from rtoloop.plants.fitting.identification.fitted import Fitted, held_back_errors
from rtoloop.plants.fitting.identification.record import Record

_POOR_FIT = 0.5
"""A relative error from which a model misses more than it explains."""
_UNCERTAIN = 0.15
"""A gain with this relative standard error may well be 30 % off."""


def by_name(record: Record, matrix: Array | None) -> dict[str, dict[str, float | None]] | None:
    """By output and driver. JSON has no NaN, so that is None."""
    if matrix is None:
        return None
    rows = [[None if np.isnan(value) else value for value in row] for row in matrix.tolist()]
    return {
        output: dict(zip(record.drivers, row, strict=True))
        for output, row in zip(record.outputs, rows, strict=True)
    }


def dead_times(record: Record, transfer: Mapping[str, Any] | None) -> Array | None:
    if transfer is None:
        return None
    times = np.full((len(record.outputs), len(record.drivers)), np.nan)
    for i, output in enumerate(record.outputs):
        for driver, entry in transfer[output].items():
            times[i, record.drivers.index(driver)] = entry.get("dead_time", 0.0)
    return times


def doubts(record: Record, fitted: Fitted) -> list[str]:
    texts = []
    if fitted.gain_error is not None:
        for j, driver in enumerate(record.drivers):
            gains, errors = fitted.gain[:, j], fitted.gain_error[:, j]
            vague = np.array(record.outputs)[errors > _UNCERTAIN * abs(gains)]
            if not gains.any():
                finding = "no output responds to it above the noise"
            elif len(vague):
                finding = f"its gain on {', '.join(vague)} is uncertain by over {_UNCERTAIN:.0%}"
            else:
                continue
            texts.append(
                f"too little excitation of {driver}: {finding}. Move it further, or for longer"
            )
    errors = held_back_errors(record, fitted.validation)
    if len(poor := np.array(record.outputs)[errors > _POOR_FIT]):
        texts.append(
            f"the fit of {', '.join(poor)} is poor. The moves of {', '.join(record.drivers)} may "
            "be small beside the noise, or something else moved the plant, or it is not linear"
        )
    return texts


def blocks(summary: Mapping[str, Any]) -> list[Block]:
    return [*tables(summary), f"{description(summary)}.", *map(sentence, summary["remarks"])]


def sentence(remark: str) -> str:
    return f"Note: {remark}."


def tables(summary: Mapping[str, Any]) -> list[Table]:
    gain, unit = summary["gain"], summary["time_unit"]
    drivers = list(next(iter(gain.values())))
    rows = [[name, *row.values(), round(summary["fit"][name], 1)] for name, row in gain.items()]
    title = "Steady gains, and the fit on held-back data"
    found = [Table(title, ["output", *(f"from {name}" for name in drivers), "fit (%)"], rows)]
    if summary["transfer"]:
        entries = []
        for output, row in summary["transfer"].items():
            for driver, entry in row.items():
                error = summary["gain_error"][output][driver]
                shown = None if error is None else float(f"{error:.2g}")
                entries.append([output, driver, _formula(entry), shown])
        header = ["output", "from", "transfer function", "standard error of the gain"]
        found.append(Table(f"Transfer functions, with time in {unit}", header, entries))
    return found


def description(summary: Mapping[str, Any]) -> str:
    kind = f"A {summary['method']} model with {summary['order']} states"
    if summary["transfer"]:
        kind = "Transfer functions"
    period = format_time(round(summary["period"] * UNITS[summary["time_unit"]]))
    return f"{kind}, from {summary['samples']:,} samples of {summary['source']}, {period} apart"


def _formula(entry: Mapping[str, Any]) -> str:
    above = [f"{entry['gain']:.4g}"]
    if "num" in entry:
        above.append(f"({entry['num'][0]:.3g} s + 1)")
    if "dead_time" in entry:
        above.append(f"exp(-{entry['dead_time']:.3g} s)")
    below = [f"({lag:.3g} s + 1)" for lag in entry.get("lags", ())]
    match entry.get("den"):
        case [_, _]:
            below.insert(0, "s")
        case [second, first, _]:
            below.append(f"({second:.3g} s^2 + {first:.3g} s + 1)")
    if len(below) > 1:
        below = [f"({' '.join(below)})"]
    return " / ".join([" ".join(above), *below])
