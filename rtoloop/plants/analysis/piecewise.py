"""Solve a nonlinear program whose optimum may lie on a kink, such as a knot of a lookup table.

No derivative vanishes there, so a smooth solver steps to and fro without end. Instead, each kink
is held to one side, which makes it an inequality of a smooth program: a piece (see kinks.py). When
a piece's optimum lies on its border, the pieces beyond are solved too, until none is better.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space

from rtoloop.hierarchy.errors import SolveError
from rtoloop.hierarchy.named import Array
from rtoloop.plants.analysis.kinks import Kinks
from rtoloop.plants.analysis.kkt import Program, Solution
from rtoloop.plants.analysis.nlp import Nlp, SearchError
from rtoloop.plants.analysis.singular import NEGLIGIBLE_SLOPE

# Distances from a kink are in scales of the variable that moves it most.
_MARGIN = 1e-7
"""How far within its piece a search stays: more than IPOPT oversteps an inequality."""
_FINAL_MARGIN = 1e-10
"""How far within its piece an optimum lies, so that rounding does not pick the other branch."""
_ON_KINK = 1e-6
_ACROSS = 1e-4
"""How far beyond a kink the search of the next piece starts."""
_MOST_WITHOUT_SOLUTION = 2
"""After so many pieces with no solution, x is taken to lie far from any. Each takes long."""
_NEAR_KINK = 1e-2
"""A search that failed this close to a kink may have failed because of it."""

_SAME_COST = 1e-10
_WORTH_A_CHANGE = 1e-6
"""In the scaled cost: more than two searches for the same optimum differ by."""
_PARALLEL = 1 - 1e-9
"""The cosine above which two kinks are one, as are the two ramps that meet in a table's knot."""
_MOST_COMBINED = 3
"""Where more kinks meet, they are crossed one at a time, and not in every combination."""
_LEAST_MULTIPLIER = 1e-6
"""With less, the optimum would stay if the kink were not there, as at a knot of a spline."""


@dataclass(frozen=True, kw_only=True)
class PieceSolution(Solution):
    """Its inequalities are the program's own, and then one for each kink."""

    sides: Array
    margin: float


class HeldKinks(NamedTuple):
    """The kinks that hold an optimum as limits would, written as c(x, p) <= 0."""

    multipliers: Array
    jacobian: Array
    """Of c, by (x, p)."""
    hessian: Array
    """Of multipliers' c, by (x, p)."""


class _Start(NamedTuple):
    x: Array
    sides: Array


class PiecewiseNlp:
    """Solves a `Program` as `Nlp` does. Only an optimum on a kink costs more."""

    def __init__(self, program: Program) -> None:
        self._program = program
        self._smooth = Nlp(program)
        self._kinks = Kinks(program)
        self._own = program.inequalities.numel()

    @cached_property
    def _pieces(self) -> Nlp:
        return Nlp(self._kinks.pieces())

    def solve(
        self,
        p: Array,
        guess: Array,
        near: Solution | None = None,
        rule_out: Callable[[], None] | None = None,
    ) -> Solution:
        """Start from `near` if given, and from `guess` otherwise or if that fails.

        `rule_out` may raise an error, before a failed search is taken up again piece by piece.
        """
        if not len(self._kinks):
            return self._smooth.solve(p, guess, near)
        if isinstance(near, PieceSolution):
            found = self._walk(p, near.x, near)
            if found is not None and not self._smooth.is_shutdown(p, found):
                return found
            near = _with_inequalities(near, self._own)
        try:
            smooth = self._smooth.solve(p, guess, near)
        except SearchError as error:
            if rule_out is not None:
                rule_out()
            return self._rescue(p, guess, error)
        if not self._touches(p, smooth.x, _ON_KINK):
            return smooth
        return self._walk(p, smooth.x, smooth) or smooth

    def plain_optimum(self, p: Array, guess: Array) -> Solution | None:
        """By one short search, if that ends on the piece of the guess and clear of its kinks."""
        with suppress(SearchError):
            found = self._smooth.search(p, guess, hasty=True)
            before, after = (np.sign(self._kinks.at(x, p)[0]) for x in (guess, found.x))
            if (before == after).all() and not self._touches(p, found.x, _NEAR_KINK):
                return found
        return None

    def refine(self, p: Array, near: Solution) -> Solution | None:
        """By Newton's method alone, which finds no optimum on a kink."""
        return self._smooth.refine(p, _with_inequalities(near, self._own))

    def by_short_steps(self, p: Array, start: Array) -> Solution:
        """As `Nlp.by_short_steps`, which finds no optimum on a kink."""
        return self._smooth.by_short_steps(p, start)

    def pulled(self, p: Array, near: Solution, weights: Array, target: Array) -> Solution:
        """As `Nlp.pulled`. It is only a start, so kinks get no special care."""
        return self._smooth.pulled(p, _with_inequalities(near, self._own), weights, target)

    def released(self, p: Array, start: Solution, origin: Solution) -> Solution:
        """The optimum from a `start` that was pulled away from the optimum `origin`.

        Where that lies on a kink, a smooth search would most likely return there, and fail slowly.
        """
        if isinstance(origin, PieceSolution):
            return self._walk(p, start.x, start) or origin
        return self.solve(p, start.x, start)

    def held_kinks(self, p: Array, solution: Solution) -> HeldKinks | None:
        """None unless the solution is held by a kink."""
        if not isinstance(solution, PieceSolution):
            return None
        multipliers = solution.inequality_multipliers[self._own :]
        held = multipliers > _LEAST_MULTIPLIER
        if not held.any():
            return None
        weights = np.where(held, -solution.sides * multipliers, 0)
        jacobian, hessian = self._kinks.derivatives(solution.x, p, weights)
        return HeldKinks(multipliers[held], -solution.sides[held, None] * jacobian[held], hessian)

    def _rescue(self, p: Array, guess: Array, error: SearchError) -> Solution:
        """Go on piece by piece from where the smooth search failed, and from the guess.

        The search may have strayed onto the flat side of a guard, such as a tank that is less than
        empty. All points there are local optima, so the better of the two results counts.
        """
        starts = [guess] if error.x is None else [error.x, guess]
        if error.infeasible and not self._touches(p, starts[0], _NEAR_KINK):
            raise error
        best: Solution | None = None
        for start in starts:
            found = self._walk(p, start, None)
            if found is not None and (best is None or found.cost < best.cost - _WORTH_A_CHANGE):
                best = found
        if best is None:
            raise error
        return best

    def _touches(self, p: Array, x: Array, distance: float) -> bool:
        s, sizes = self._kinks.at(x, p)
        return bool((abs(s) < distance * sizes).any())

    def _walk(self, p: Array, x: Array, near: Solution | None) -> Solution | None:
        """From the pieces around x to ever better neighbours. None if those have no solution."""
        best: PieceSolution | None = None
        tried: set[bytes] = set()
        preferred = x
        while True:
            for start in self._pieces_around(p, x):
                signs = np.sign(start.sides).astype(int).tobytes()
                if signs in tried:
                    continue
                if best is None and len(tried) == _MOST_WITHOUT_SOLUTION:
                    return None
                tried.add(signs)
                found = self._solve_piece(p, start, best or near)
                if found is not None and (best is None or self._is_better(p, found, best)):
                    best, x = found, found.x
                    break
            else:
                return None if best is None else self._finished(p, best, preferred)

    def _pieces_around(self, p: Array, x: Array) -> Iterator[_Start]:
        """A point in each piece that touches x, with that of x itself first."""
        s, sizes = self._kinks.at(x, p)
        distances = s / sizes
        touched = np.flatnonzero(abs(distances) < _ON_KINK)
        if not len(touched):
            yield _Start(x, np.nan_to_num(np.sign(s)) / sizes)
            return
        Z = self._steady_moves(p, x)
        normals = self._kinks.slopes(x, p)[touched] / sizes[touched, None] @ Z
        # No input moves the plant off such a kink as fabs(x - y), if x = y at every steady state.
        movable = np.linalg.norm(normals, axis=1) > NEGLIGIBLE_SLOPE
        distinct = _distinct(normals, np.flatnonzero(movable))
        here = distances[touched[distinct]]
        for signs in _sign_patterns(np.where(here < 0, -1.0, 1.0)):
            move = np.linalg.lstsq(normals[distinct], _ACROSS * signs - here)[0]
            across = x + Z @ move
            s, sizes = self._kinks.at(across, p)
            sides = np.nan_to_num(np.sign(s)) / sizes
            sides[touched[~movable]] = 0
            yield _Start(across, sides)

    def _steady_moves(self, p: Array, x: Array) -> Array:
        """Z: an orthonormal basis of the moves that keep the equalities."""
        slopes = self._smooth.equality_slopes(p, x)
        return null_space(slopes) if len(slopes) else np.eye(len(x))

    def _solve_piece(self, p: Array, start: _Start, near: Solution | None) -> PieceSolution | None:
        """With no margin if need be: a piece may be a single point, as for an empty tank."""
        if near is not None:
            near = replace(_with_inequalities(near, self._own + len(self._kinks)), x=start.x)
        for margin in (_MARGIN, 0.0):
            parameters = np.r_[p, start.sides, margin]
            found = None if near is None else self._pieces.refine(parameters, near)
            with suppress(SolveError):
                found = found or self._pieces.search(parameters, start.x)
                return PieceSolution(**vars(found), sides=start.sides, margin=margin)
        return None

    def _is_better(self, p: Array, one: PieceSolution, other: PieceSolution) -> bool:
        """Two pieces that end at the same kink tie. Then that wins where the inputs do more.

        Its gains are those that controllers can use: those before a valve saturates, not after.
        """

        def cost_without_margin(solution: PieceSolution) -> float:
            price = solution.inequality_multipliers[self._own :].sum()
            return solution.cost - price * solution.margin

        def response(solution: Solution) -> float:
            Z = self._steady_moves(p, solution.x)
            return float(np.linalg.norm(Z[self._program.dependent]))

        saving = cost_without_margin(other) - cost_without_margin(one)
        if abs(saving) > _SAME_COST * (1 + abs(other.cost)):
            return saving > 0
        if one.margin != other.margin:
            return one.margin > other.margin
        return response(one) > response(other) + _ACROSS

    def _finished(self, p: Array, best: PieceSolution, preferred: Array) -> Solution:
        """Take the margin away. Where a limit lies on a kink, it is the limit that binds."""

        def parameters(margin: float) -> Array:
            return np.r_[p, best.sides, margin]

        def limits_held(solution: Solution) -> int:
            return int(solution.active[: self._own].sum())

        found = self._pieces.nearest(parameters(best.margin), best, preferred)
        if best.margin and found.active[self._own :].any():
            # With a margin below zero, such a limit is met before the kink.
            widened = self._pieces.refine(parameters(-_MARGIN), replace(found, regular=False))
            if widened is not None and limits_held(widened) > limits_held(found):
                found = widened
            if found.active[self._own :].any():
                found = self._pieces.refine(parameters(_FINAL_MARGIN), found) or best
        return replace(best, **vars(found))


def _with_inequalities(solution: Solution, count: int) -> Solution:
    """With its inequalities cut down to `count`, or filled up with inactive ones."""
    missing = max(count - len(solution.active), 0)
    return Solution(
        solution.x,
        solution.cost,
        solution.equality_multipliers,
        np.pad(solution.inequality_multipliers[:count], (0, missing)),
        np.pad(solution.active[:count], (0, missing)),
        solution.regular,
    )


def _distinct(normals: Array, candidates: Array) -> Array:
    """Of these rows, the first of each set of parallel ones."""
    kept: list[int] = []
    lengths = np.linalg.norm(normals, axis=1)
    for row in candidates:
        cosines = normals[kept] @ normals[row] / (lengths[kept] * lengths[row])
        if not (abs(cosines) > _PARALLEL).any():
            kept.append(row)
    return np.array(kept, dtype=int)


def _sign_patterns(signs: Array) -> list[Array]:
    """These signs, and then those of the neighbouring pieces."""
    if len(signs) <= _MOST_COMBINED:
        return [signs * flips for flips in product((1, -1), repeat=len(signs))]
    one_flipped = 1 - 2 * np.eye(len(signs))
    return [signs, *(signs * one_flipped)]
