"""Find out why an integration failed, in terms of the model's variables."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from rtoloop.hierarchy.errors import SolveError
from rtoloop.plants.analysis import diagnosis
from rtoloop.plants.analysis.steady import consistent
from rtoloop.plants.modelling.model import Point

_HALVINGS = 12
"""The time of the failure is found to one part in 2^12 of the interval."""
_LOOK_AHEAD = (0, 1, 4, 16, 64)
"""In such parts: how far past that time to look for a term that has no value."""
_RUNAWAY = 100.0
"""A state that has moved by this many scales within one interval is running away."""


def divergence(point: Point) -> str:
    """For a point that has run away."""
    model = point.model
    states = point.w[: len(model.states)]
    name = model.states[np.argmax(abs(states) / model.scale.take(model.states))]
    return (
        f"its states diverge, {name} the most: check the signs in the derivative of {name}, "
        "and give an unstable plant a controller that is fast enough"
    )


def fault_ahead(last: Point, length: float) -> str:
    """What has no value just past the `last` point reached in an interval. Or nothing."""
    rates = np.nan_to_num(last.residual)
    rates[len(last.model.states) :] = 0
    for parts in _LOOK_AHEAD:
        ahead = replace(last, w=last.w + rates * length * parts / 2**_HALVINGS)
        try:
            ahead = consistent(ahead)
        except SolveError:
            return diagnosis.unmet_equation(ahead)
        if fault := diagnosis.undefined_term(ahead):
            return fault
    return ""


def why_failed(start: Point, length: float, advance: Callable[[Point, float], Point | None]) -> str:
    """The cause and the remedy. `advance` integrates, and returns None if it fails."""
    model = start.model
    if model.algebraics and (fault := diagnosis.higher_index(model)):
        return fault
    last, part = start, length
    for _ in range(_HALVINGS):
        part /= 2
        last = advance(last, part) or last

    if fault := fault_ahead(last, length):
        return fault
    if abs((last.w - start.w) / model.scale.take(model.internals)).max() > _RUNAWAY:
        return divergence(last)
    name, _ = diagnosis.fastest_state(last)
    return (
        f"{name} changes too abruptly to follow, at {name} = {last[name]:.4g}: smooth any switch "
        "in its derivative, such as with tanh in place of sign or if_else, and check its scale"
    )
