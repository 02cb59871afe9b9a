"""Where a fit begins, for a large model that barely settles at its optimum (slow_modes.py).

Most runs keep near the optimum, and the way there from another steady state takes such a model
hundreds of steps. Nor can it be settled at the measured inputs for each trial, since the least
error in them moves its steady state far.
"""

from contextlib import suppress

from rtoloop.hierarchy.errors import SolveError
from rtoloop.hierarchy.named import Vector
from rtoloop.plants.analysis.large import is_large
from rtoloop.plants.analysis.optimum import nominal_optimum
from rtoloop.plants.analysis.slow_modes import barely_settles
from rtoloop.plants.analysis.steady import settle
from rtoloop.plants.modelling.model import Model, Point, per_model


@per_model
def barely_settles_at_optimum(model: Model) -> bool:
    try:
        return is_large(len(model.states)) and barely_settles(nominal_optimum(model))
    except SolveError:
        return False


def nearest_known(start: Point, near: Point, readings: Vector) -> Point:
    """Of `near` and the optimum, the steady state that fits the readings better.

    If both miss one by a scale, the steady state at the inputs of `start` competes too.
    """
    model = near.model

    def worst_error(point: Point) -> float:
        errors = (readings.array - point.values.take(readings)) / model.scale.take(readings)
        return float(abs(errors).max(initial=0))

    best = min(near, nominal_optimum(model), key=worst_error)
    if worst_error(best) > 1:
        with suppress(SolveError):
            return min(best, settle(start, best), key=worst_error)
    return best
