"""python-control models as plain options, so that a saved experiment runs without the package."""

from collections.abc import Mapping, Sequence
from difflib import SequenceMatcher
from typing import Any

import numpy as np

from rtoloop.hierarchy.errors import InputError
from rtoloop.plants.modelling.discrete_time import (
    continuous_matrices,
    continuous_transfer,
    fraction_of,
    has_delay,
)
from rtoloop.plants.modelling.state_space import StateSpace

_LIKE_A_MISSPELLING = 0.7
"""The share of their letters that two names must have in common. "fead" and "feed" have 0.75."""


def plant_options(system: Any, options: Mapping[str, Any]) -> dict[str, Any]:
    """The options of a `LinearPlant`. The system's signal names serve where none are given."""
    _require_system(system)
    for key in ("transfer", "A", "B", "C", "D"):
        if key in options:
            raise InputError(f"`system` takes the place of `{key}`: give one of them")
    input_labels, output_labels = system.input_labels, system.output_labels
    disturbances = list(options.get("disturbances", ()))
    other_labels = [label for label in input_labels if not _find(label, input_labels, disturbances)]
    default_inputs = other_labels[: len(input_labels) - len(disturbances)]
    options = {
        "inputs": [_without_brackets(label) for label in default_inputs],
        "outputs": [_without_brackets(label) for label in output_labels],
        **options,
    }
    drivers, outputs = [*options["inputs"], *disturbances], list(options["outputs"])
    if (len(drivers), len(outputs)) != (len(input_labels), len(output_labels)):
        raise InputError(
            f"the system has {len(input_labels)} inputs, disturbances included, "
            f"and {len(output_labels)} outputs: name all"
        )
    rows, columns = _positions(outputs, output_labels), _positions(drivers, input_labels)

    if hasattr(system, "A") and not (system.dt and has_delay(system.A)):
        whole = _matrices(system)
        if system.dt:
            whole = continuous_matrices(whole, system.dt)
        B, C, D = whole.B[:, columns], whole.C[rows], whole.D[np.ix_(rows, columns)]
        return {"A": whole.A, "B": B, "C": C, "D": D, **options}
    if "states" in options:
        raise InputError(
            "this system becomes transfer functions, with states of their own: drop `states`"
        )
    transfer: dict[str, dict[str, Any]] = {output: {} for output in outputs}
    for output, row in zip(outputs, rows, strict=True):
        for driver, column in zip(drivers, columns, strict=True):
            transfer[output][driver] = _entry(system, row, column)
    return {"transfer": transfer, **options}


def transfer_options(system: Any, options: Mapping[str, Any]) -> dict[str, Any]:
    """The options of one `Transfer`. A dead time that is given adds to the system's own."""
    _require_system(system)
    if not hasattr(system, "num"):
        raise InputError(
            "expected a python-control transfer function here: convert it with control.tf()"
        )
    if (system.ninputs, system.noutputs) != (1, 1):
        raise InputError(
            "this system has several inputs or outputs: pass it as the plant's `system`"
        )
    entry = _entry(system, 0, 0)
    merged = {**entry, **options}
    added = options.get("dead_time")
    if "dead_time" in entry and isinstance(added, int | float) and added >= 0:
        merged["dead_time"] = entry["dead_time"] + added
    return merged


def _require_system(system: Any) -> None:
    has_equations = hasattr(system, "A") or hasattr(system, "num")
    if not (hasattr(system, "input_labels") and has_equations):
        raise InputError("`system` takes a python-control model, from control.ss() or control.tf()")
    if system.dt is True:
        raise InputError(
            "this system is in discrete time, but has no sample time: "
            "give it a number as dt, in the plant's time unit"
        )


def _matrices(system: Any) -> StateSpace:
    A, B, C, D = [np.asarray(matrix, float) for matrix in (system.A, system.B, system.C, system.D)]
    return StateSpace(A, B, C, D)


def _entry(system: Any, row: int, column: int) -> dict[str, Any]:
    if hasattr(system, "A"):
        numerator, denominator = fraction_of(_matrices(system), row, column)
    else:
        numerator = np.array(system.num[row][column], float)
        denominator = np.array(system.den[row][column], float)
    if system.dt:
        return continuous_transfer(numerator, denominator, system.dt)
    return {"num": numerator.tolist(), "den": denominator.tolist()}


def _positions(names: Sequence[str], labels: Sequence[str]) -> list[int]:
    """Where each of the user's names stands among the system's labels.

    By name if all agree. Otherwise by position, unless some name points to another position.
    """
    by_name = {_find(label, labels, names): position for position, label in enumerate(labels)}
    if all(name in by_name for name in names):
        return [by_name[name] for name in names]
    is_unnamed = all(label[1:] == f"[{i}]" for i, label in enumerate(labels))  # u[0], u[1], ...
    for position, name in enumerate(names):
        likeness = [_likeness(name, label) for label in labels]
        nearest = int(np.argmax(likeness))
        points_elsewhere = likeness[nearest] > max(likeness[position], _LIKE_A_MISSPELLING)
        if points_elsewhere and not is_unnamed:
            raise InputError(
                f"the names {', '.join(names)} match the system's {', '.join(labels)} only in "
                f"part, and by position {name!r} would be {labels[position]!r}, not "
                f"{labels[nearest]!r}: use the system's names, or rename its signals"
            )
    return list(range(len(names)))


def _find(label: str, labels: Sequence[str], names: Sequence[str]) -> str | None:
    """The name that means this label. Case and punctuation count only if labels differ by them."""
    for name in names:
        if name in (label, _without_brackets(label)):
            return name
    alike_labels = [other for other in labels if _letters(other) == _letters(label)]
    alike_names = [name for name in names if _letters(name) == _letters(label)]
    return alike_names[0] if len(alike_labels) == len(alike_names) == 1 else None


def _likeness(name: str, label: str) -> float:
    """From 0 to 1, and 2 for the very same text."""
    if name == label:
        return 2.0
    return SequenceMatcher(None, _letters(name), _letters(label)).ratio()


def _letters(name: str) -> str:
    return "".join(filter(str.isalnum, str(name).casefold()))


def _without_brackets(label: str) -> str:
    return label.replace("[", "").replace("]", "")
