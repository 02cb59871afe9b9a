"""Look for the other local optima of a nonlinear program, from several seeded starts.

A random point is no steady state, and breaks the limits. So each start is itself a solution: that
of the program with a pull on the inputs towards a target,

    minimise  cost + sum of weights (x - target)^2 / 2

When the pull is let go, the search comes to rest at a local optimum. Some starts pull one input to
an end of its range, which finds the optima that a limit holds. The rest pull all inputs, to the
points of a Latin hypercube. No such search can prove that it has found them all.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

import casadi as ca
import numpy as np

from rtoloop.hierarchy.errors import SolveError
from rtoloop.hierarchy.named import Array
from rtoloop.hierarchy.randomness import stream
from rtoloop.plants.analysis.kkt import FLAT, Program, Solution
from rtoloop.plants.analysis.piecewise import PiecewiseNlp

_SEED = 0
"""Fixed, so that a plant has the same optima in every experiment."""
_FEWEST_SCATTERED = 4
"""Starts in the Latin hypercube."""
_MOST_BY_DEFAULT = 28
"""That is both ends of a dozen inputs, and the hypercube."""
_LARGE = 500
"""With more variables a start takes seconds, so by default there is the hypercube alone."""
_WEIGHTS = (1.0, 1e2, 1e4, 1e6)
"""The scaled cost has a slope of about 1 at the nominal point, but may be far steeper elsewhere."""
_OVERSHOOT = 2.0
"""In scales. A target lies this far beyond a limit, so that the start lies on that limit."""
_SAME_COST = 1e-5
"""In the scaled cost: ten times what two searches for one optimum differ by."""
_SAME_POINT = 1e-2
"""In scales."""


@dataclass(frozen=True)
class InputBox:
    """The positions in x of the inputs that may move, and their lowest and highest values."""

    places: Array
    low: Array
    high: Array


class _Pull(NamedTuple):
    places: Array
    targets: Array
    overshoot: float = 0.0


def local_optima(
    nlp: PiecewiseNlp, p: Array, known: Sequence[Solution], box: InputBox, starts: int | None
) -> list[Solution]:
    """The `known` solutions and those that `starts` more searches find, the best first."""
    found = ranked(known)
    origin = found[0]
    for pull in _pulls(origin.x, box, starts):
        with suppress(SolveError):
            start = _pulled(nlp, p, origin, pull)
            solution = nlp.released(p, start, origin)
            # A plateau, as at a shutdown or on the flat side of a guard, is no rival optimum.
            if solution.regular or not origin.regular or _is_better(solution, found[0]):
                found = ranked([*found, solution])
    return found


def _pulled(nlp: PiecewiseNlp, p: Array, origin: Solution, pull: _Pull) -> Solution:
    """Pull ever harder, until the inputs are within a scale of their targets or meet a limit."""
    weights, target = np.zeros(len(origin.x)), origin.x.copy()
    target[pull.places] = pull.targets + pull.overshoot
    start = origin
    for weight in _WEIGHTS:
        weights[pull.places] = weight
        start = nlp.pulled(p, start, weights, target)
        has_arrived = abs(start.x[pull.places] - pull.targets).max() < 1
        meets_a_limit = (start.active & ~origin.active[: len(start.active)]).any()
        if has_arrived or meets_a_limit or np.isnan(start.cost):  # Or the search gave up.
            break
    return start


def ranked(solutions: Sequence[Solution]) -> list[Solution]:
    """Without repeats, the best first. Of equally good ones, the earlier stays ahead."""
    kept: list[Solution] = []
    for solution in solutions:
        if not any(is_same(solution, other) for other in kept):
            place = sum(not _is_better(solution, other) for other in kept)
            kept.insert(place, solution)
    return kept


def is_same(one: Solution, other: Solution) -> bool:
    """Where the cost is flat, all equally good points are one optimum."""
    distance = abs(one.x - other.x).max()
    if _is_better(one, other) or _is_better(other, one):
        return bool(distance < _SAME_POINT)
    return bool(distance < 1) or not (one.regular and other.regular)


def _is_better(one: Solution, other: Solution) -> bool:
    return one.cost < other.cost - _SAME_COST * (1 + abs(other.cost))


def _pulls(x: Array, box: InputBox, starts: int | None) -> Iterator[_Pull]:
    randomness = stream(_SEED, "starts")
    to_ends = list(_pulls_to_ends(x, box))
    if starts is None:
        most = _MOST_BY_DEFAULT if len(x) <= _LARGE else _FEWEST_SCATTERED
        starts = min(len(to_ends) + _FEWEST_SCATTERED, most)
    scattered = max(starts - len(to_ends), min(starts, _FEWEST_SCATTERED))
    for number in islice(randomness.permutation(len(to_ends)), starts - scattered):
        yield to_ends[number]

    strata = np.column_stack([randomness.permutation(scattered) for _ in box.places])
    for stratum in strata:
        shares = (stratum + randomness.random(len(stratum))) / scattered
        yield _Pull(box.places, box.low + shares * (box.high - box.low))


def _pulls_to_ends(x: Array, box: InputBox) -> Iterator[_Pull]:
    """But for the ends at which x lies already."""
    for place, low, high in zip(box.places, box.low, box.high, strict=True):
        for end, outwards in ((low, -_OVERSHOOT), (high, _OVERSHOOT)):
            if abs(x[place] - end) > _SAME_POINT:
                yield _Pull(np.array([place]), np.array([end]), outwards)


def is_convex(program: Program, p: Array) -> bool:
    """Whether it is a linear or a convex quadratic program, whose local optima are all global."""
    constraints = ca.vertcat(program.equalities, program.inequalities)
    slopes = ca.jtimes(constraints, program.x, ca.SX.sym("direction", program.x.numel()))
    if ca.depends_on(slopes, program.x) or not constraints.is_smooth():
        return False
    hessian, _ = ca.hessian(program.cost, program.x)
    if ca.depends_on(hessian, program.x) or not program.cost.is_smooth():
        return False
    curvatures = np.linalg.eigvalsh(ca.Function("hessian", [program.p], [hessian])(p).full())
    return bool(curvatures.min() > -FLAT)
