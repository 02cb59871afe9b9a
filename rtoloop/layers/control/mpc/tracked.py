"""Which single variables to hold constant, where the user names none."""

from contextlib import suppress

import numpy as np

from rtoloop.hierarchy.errors import InputError, SolveError
from rtoloop.hierarchy.messages import Sensitivities
from rtoloop.hierarchy.named import Names, locate
from rtoloop.layers.predictive.gains import SteadyGains
from rtoloop.layers.soc.reduction import curved_problem
from rtoloop.layers.soc.selection import best_subsets
from rtoloop.plants.analysis.optimum import nominal_optimum
from rtoloop.plants.analysis.sensitivity import sensitivities
from rtoloop.plants.modelling.model import Model

_INDEPENDENT = 1e-6
"""Of an input's own gain. A variable with less gain left is fixed by those chosen before it."""


def default_tracked(gains: SteadyGains) -> Names:
    """Those with the least loss at the nominal optimum.

    A controller of one unit, or of a plant with no optimum, has no loss to go by. It gets those
    with the largest gains.
    """
    model = gains.model
    if set(gains.inputs) == set(model.inputs) and gains.states == model.states:
        with suppress(SolveError, InputError):
            best = nominal_optimum(model)
            return least_loss(model, sensitivities(best), best.active)
    return largest_gains(gains)


def least_loss(model: Model, local: Sensitivities, active: Names) -> Names:
    """What is at a limit, and then the sensors and inputs that lose the least when held.

    The loss is the average local one, over the disturbances' spans and the sensors' noise. An
    input that the profit does not depend on is left out.
    """
    return sets_by_loss(model, local, active, count=1)[0]


def sets_by_loss(model: Model, local: Sensitivities, active: Names, count: int) -> list[Names]:
    """The set of `least_loss` and its runners-up, `count` in all at most."""
    held = _variables_of(model, active)
    available = dict.fromkeys(model.measurements + local.decisions)
    candidates = tuple(name for name in available if name not in held)
    problem = curved_problem(model, local, active, candidates)
    free = problem.Gy.shape[1]
    if not free:
        return [held or local.decisions]
    ranking = best_subsets(problem, free, count, criterion="average")
    return [held + candidate.measurements for candidate in ranking.candidates]


def _variables_of(model: Model, limits: Names) -> Names:
    return tuple(dict.fromkeys(model.limits[name].variable for name in limits))


def largest_gains(gains: SteadyGains, among: Names | None = None) -> Names:
    """One variable for each input: inventories and active limits, then sensors, then inputs.

    Each is the one with the largest scaled gain in the directions that those before it leave.
    `among` restricts the choice.
    """
    model = gains.model
    among = model.names if among is None else among
    first = gains.levels
    with suppress(SolveError):
        first += _variables_of(model, nominal_optimum(model).active)
    left = gains.forced.variables / model.scale.array[:, None]
    chosen: list[str] = []
    for group in (first, model.measurements, model.inputs):
        candidates = tuple(name for name in group if name in among)
        while candidates and len(chosen) < len(gains.inputs):
            rows = left[locate(model.names, candidates)]
            sizes = np.linalg.norm(rows, axis=1)
            if sizes.max() < _INDEPENDENT:
                break
            chosen.append(candidates[sizes.argmax()])
            direction = rows[sizes.argmax()] / sizes.max()
            left = left - np.outer(left @ direction, direction)
    return tuple(chosen)
