"""A plant's variables as a table, and its linearisation as a python-control system."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from rtoloop.experiments.spec.declared_plants import PlantLike, declared_plant
from rtoloop.hierarchy.errors import InputError, briefly, require_known
from rtoloop.hierarchy.named import Names
from rtoloop.plants.analysis.linear import linearise
from rtoloop.plants.analysis.models import model_of
from rtoloop.plants.analysis.steady import nominal_state
from rtoloop.plants.modelling.model import Point

_KINDS = ("input", "disturbance", "output", "state", "algebraic", "price", "parameter")
"""In the order of listing."""


def variables(plant: PlantLike) -> pd.DataFrame:
    """A row for each variable, as declared. Nothing is solved, so a state's `value` is its guess.

    `min` and `max` are its limits. `noise` is the standard deviation of its sensor, if it has one.
    """
    model = model_of(declared_plant(plant))
    declared = model.guess.values
    rows = {}
    for name, variable in model.variables.items():
        if name in model.limits:
            continue
        rows[name] = {
            "kind": variable.kind,
            "value": declared[name],
            "unit": variable.unit,
            "min": declared.get(f"{name}:min", np.nan),
            "max": declared.get(f"{name}:max", np.nan),
            "scale": model.scale[name],
            "measured": name in model.measurements,
            "noise": model.noise.get(name, np.nan),
        }
    order = sorted(rows, key=lambda name: _KINDS.index(model.variables[name].kind))
    return pd.DataFrame([rows[name] for name in order], index=pd.Index(order, name="variable"))


def linearize(
    plant: PlantLike | Point,
    inputs: str | Sequence[str] | None = None,
    outputs: str | Sequence[str] | None = None,
) -> Any:
    """dx/dt = A x + B u and y = C x + D u as a `control.StateSpace`, in deviation variables.

    A plant is taken at its nominal steady state. For another point, give what `steady` or
    `optimize` returns. `inputs` are by default the plant's inputs and then its disturbances, and
    `outputs` its measurements. Units are the plant's own, and so is the unit of time.
    """
    try:
        import control  # An extra.
    except ModuleNotFoundError:
        raise InputError('this needs python-control: pip install "rtoloop[control]"') from None

    point = plant if isinstance(plant, Point) else nominal_state(model_of(declared_plant(plant)))
    model = point.model
    u = _names(inputs, default=model.inputs + model.disturbances)
    y = _names(outputs, default=model.measurements or model.internals)
    require_known("input, disturbance or parameter", u, model.inputs + model.conditions)
    A, B, C, D = linearise(point).select(y, u)
    return control.ss(
        A, B, C, D, dt=0, inputs=_signals(u), outputs=_signals(y), states=_signals(model.states)
    )


def _names(given: str | Sequence[str] | None, default: Names) -> Names:
    if given is None:
        return default
    if isinstance(given, Point):
        raise InputError("give the point in place of the plant: rl.linearize(point)")
    is_list = isinstance(given, Iterable) and not isinstance(given, str)
    names = tuple(given) if is_list else (given,)
    if not all(isinstance(name, str) for name in names):
        raise InputError(f"give inputs and outputs by their names, not as {briefly(given)}")
    return tuple(map(str, names))


def _signals(names: Names) -> list[str]:
    """python-control keeps the dot for joining a system's name to a signal's."""
    return [name.replace(".", "_") for name in names]
