"""Which measurements to combine."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Literal, get_args

import numpy as np

from rtoloop.hierarchy.errors import InputError, require_known
from rtoloop.hierarchy.named import Array, Names
from rtoloop.layers.soc.bounds import Bounds
from rtoloop.layers.soc.combinations import METHODS, Method, null_space
from rtoloop.layers.soc.losses import Loss, loss
from rtoloop.layers.soc.problem import SocProblem
from rtoloop.layers.soc.search import Rows, Search

Criterion = Literal["worst", "average", "singular-value", "unscaled-gain"]
NONE_SHOWS_ALL = (
    "H Gy is singular for every subset: the measurements do not show every free input; "
    "add or change some"
)
_ROUNDING = 1e-9
"""Singular values of F below this share of its greatest entry add nothing to its rank."""


@dataclass(frozen=True, eq=False)
class Candidate:
    """Hold c = H y, where y are these measurements."""

    measurements: Names
    H: Array
    loss: Loss


@dataclass(frozen=True)
class Ranking:
    candidates: tuple[Candidate, ...]
    """Best first."""
    proven: bool
    """False if the time limit ended the search, so that better subsets may exist."""

    def __repr__(self) -> str:
        lines = ["rank  worst loss  average loss  measurements"]
        for rank, found in enumerate(self.candidates, start=1):
            losses = f"{found.loss.worst:10.4g}  {found.loss.average:12.4g}"
            lines.append(f"{rank:4}  {losses}  {', '.join(found.measurements)}")
        if not self.proven:
            lines.append("UNPROVEN: the time limit ended the search, so better sets may exist.")
        return "\n".join(lines)


def best_subsets(
    problem: SocProblem,
    size: int,
    best: int = 1,
    *,
    criterion: Criterion = "worst",
    method: Method = "exact-local",
    include: Iterable[str] = (),
    exclude: Iterable[str] = (),
    time_limit: float = math.inf,
    progress: Callable[[float], None] = lambda share: None,
) -> Ranking:
    """The `best` subsets of `size` measurements, by branch and bound.

    `criterion` is a loss of the H that `method` gives; or "singular-value", the minimum singular
    value rule; or "unscaled-gain", the minimum singular value of [Gy Gyd]. `time_limit` is in
    seconds. Subsets with no usable H are left out.
    """
    require_known("criterion", [criterion], get_args(Criterion))
    require_known("method", [method], METHODS)
    if best < 1 or not time_limit >= 0:
        raise InputError(
            "ask for at least one subset, and give a time limit of zero seconds or more"
        )
    fixed, free = fixed_and_free(problem, size, include, exclude)
    bounds = _bounds(problem, size, criterion)
    if method == "null-space":
        _require_null_space(problem, size, fixed | free)
    bounds_are_exact = method == "exact-local" and criterion in ("worst", "average")
    true_cost = partial(_true_cost, problem, bounds, criterion, method)
    search = Search(bounds, best, None if bounds_are_exact else true_cost)
    proven = search.run(fixed, free, time_limit, progress)

    candidates = [_usable(problem, rows, method) for _, rows in search.found]
    usable = tuple(found for found in candidates if found)
    if not usable and not proven:
        raise InputError("no usable subset was found in time: raise the time limit")
    if not usable:
        raise InputError(NONE_SHOWS_ALL)
    return Ranking(usable, proven)


def fixed_and_free(
    problem: SocProblem, size: int, include: Iterable[str], exclude: Iterable[str]
) -> tuple[Array, Array]:
    """Masks of the rows that are forced in, and of those that are left to choose from."""
    if not problem.Gy.shape[1]:
        raise InputError(
            "no input is free: the active limits use them all, so there is nothing to select"
        )
    fixed, excluded = _mask(problem, problem.rows(include)), _mask(problem, problem.rows(exclude))
    if (fixed & excluded).any():
        both = problem.measurements[(fixed & excluded).argmax()]
        raise InputError(f"{both} is both included and excluded: choose one")
    available = int((~excluded).sum())
    problem.require_enough(min(size, available))
    if size > available:
        raise InputError(f"too few measurements: {available} to choose {size} from; lower the size")
    if size < fixed.sum():
        raise InputError(
            f"{fixed.sum()} measurements are included, more than the size {size}: raise the size"
        )
    return fixed, ~fixed & ~excluded


def candidate(
    problem: SocProblem, rows: Sequence[int] | Array, method: Method = "exact-local"
) -> Candidate:
    """The design for these rows alone."""
    part = _subset(problem, rows)
    H = METHODS[method](part)
    return Candidate(part.measurements, H, loss(part, H))


def _subset(problem: SocProblem, rows: Sequence[int] | Array) -> SocProblem:
    return problem.subset(problem.measurements[row] for row in rows)


def _mask(problem: SocProblem, rows: Sequence[int] | Array) -> Array:
    return np.isin(np.arange(len(problem.measurements)), rows)


def _bounds(problem: SocProblem, size: int, criterion: Criterion) -> Bounds:
    """With no S, the cost of a subset is 1 / sigma_min(G)^2, which serves the two gain rules."""
    G, S = problem.whitened
    no_disturbances = S[:, :0]
    if criterion == "singular-value":
        span = abs(S).sum(axis=1, keepdims=True) + 1  # (|F| Wd + Wn) / Wn
        return Bounds(G / span, no_disturbances, size, summed=False)
    if criterion == "unscaled-gain":
        gains = np.hstack([problem.Gy, problem.Gyd])
        needed = gains.shape[1]
        if size < needed or np.linalg.matrix_rank(gains) < needed:
            raise InputError(
                f"too few measurements: this criterion needs {needed} independent ones"
            )
        return Bounds(gains, no_disturbances, size, summed=False)
    return Bounds(G, S, size, summed=criterion == "average")


def _require_null_space(problem: SocProblem, size: int, available: Array) -> None:
    """H F = 0 takes nu + rank(F) measurements. If all rows together fail, every subset does."""
    null_space(_subset(problem, np.flatnonzero(available)))
    S = problem.whitened[1][available]
    needed = problem.Gy.shape[1] + np.linalg.matrix_rank(S, _ROUNDING * abs(S).max(initial=1))
    if size < needed:
        raise InputError(
            f"too few measurements for the null-space method: {size}, where it needs {needed}; "
            "raise the size, or use the exact local method"
        )


def _usable(problem: SocProblem, rows: Rows, method: Method) -> Candidate | None:
    try:
        return candidate(problem, rows, method)
    except InputError:
        return None


def _true_cost(
    problem: SocProblem, bounds: Bounds, criterion: Criterion, method: Method, rows: Rows
) -> float:
    """No H loses less than the exact local one, so its bounds hold for every method."""
    found = _usable(problem, rows, method)
    if found is None:
        return math.inf
    if criterion == "worst":
        return 2 * found.loss.worst
    if criterion == "average":
        return 2 * found.loss.gaussian
    return float(bounds.cost(_mask(problem, rows)[None])[0])
