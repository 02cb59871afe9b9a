"""Leave a false optimum of a model that barely settles.

A front may have to cross a whole column before a product shows the change. On the way, the profit
is flat to rounding, and a search over the states and inputs stops. A small step of one input takes
the plant across, so each is tried.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

from rtoloop.hierarchy.errors import SolveError
from rtoloop.plants.analysis.slow_modes import barely_settles
from rtoloop.plants.analysis.steady import settle
from rtoloop.plants.analysis.steady_problem import Optimum
from rtoloop.plants.modelling.model import Point

_STEP = 0.3
"""In scales. After a much smaller step, the front would take long to arrive."""
_BETTER = 1e-4
"""In the scaled cost: more than two searches for the same optimum differ by."""


def past_plateaus(optimum: Optimum) -> Optimum:
    while barely_settles(optimum) and (better := _better_neighbour(optimum)):
        optimum = replace(better, others=optimum.others)
    return optimum


def _better_neighbour(optimum: Optimum) -> Optimum | None:
    """A search starts only from a step that gains more than the limits' multipliers charge."""
    problem = optimum.problem
    enough = optimum.profit + _BETTER * problem.cost_scale
    for stepped in _after_steps(optimum):
        if stepped.profit - optimum.multipliers.array @ stepped.excess > enough:
            with suppress(SolveError):
                found = problem.solve_from(stepped)
                if found.profit > enough:
                    return found
    return None


def _after_steps(point: Point) -> Iterator[Point]:
    """The steady states after a step up and a step down of each input."""
    model = point.model
    low, high = model.ranges(model.inputs)
    for i, scale in enumerate(model.scale.take(model.inputs)):
        for step in (_STEP, -_STEP):
            u = point.u.copy()
            u[i] += step * scale
            if low[i] <= u[i] <= high[i]:
                with suppress(SolveError):
                    yield settle(Point(model, point.w, u, point.theta), near=point)
