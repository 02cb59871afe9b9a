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
from rtoloop.layers.soc.combinations import METHODS, Method
from rtoloop.layers.soc.losses import Loss, loss
from rtoloop.layers.soc.problem import SocProblem
from rtoloop.layers.soc.search import Rows, Search

Criterion = Literal["worst", "average", "singular-value", "unscaled-gain"]
NONE_SHOWS_ALL = "H Gy is singular for every subset: the measurements do not show every free input; add or change some"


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
    """The `best` subsets of `size` measurements, by branch and bound. Those with no usable H are left out.

    `criterion` is a loss of the H that `method` gives; or "singular-value", the minimum singular value rule;
    or "unscaled-gain", the minimum singular value of [Gy Gyd]. `time_limit` is in seconds.
    """
    require_known("criterion", [criterion], get_args(Criterion))
    require_known("method", [method], METHODS)
    if best < 1 or not time_limit >= 0:
        raise InputError(
            "ask for at least one subset, and give a time limit of zero seconds or more"
        )
    fixed, free = choices(problem, size, include, exclude)
    bounds = _bounds(problem, size, criterion)
    if (
        method == "null-space"
    ):  # It fails on every subset if it fails on all rows, and then it says why.
        METHODS[method](problem.subset(names_of(problem, np.flatnonzero(fixed | free))))
        _require_rank(problem, size, fixed | free)
    true_cost = partial(_true_cost, problem, bounds, criterion, method)
    search = Search(
        bounds,
        best,
        None if method == "exact-local" and criterion in ("worst", "average") else true_cost,
    )
    proven = search.run(fixed, free, time_limit, progress)
    found = [c for _, rows in search.found if (c := _usable(problem, rows, method))]
    if not found:
        raise InputError(
            NONE_SHOWS_ALL if proven else "no usable subset was found in time: raise the time limit"
        )
    return Ranking(tuple(found), proven)


def choices(
    problem: SocProblem, size: int, include: Iterable[str], exclude: Iterable[str]
) -> tuple[Array, Array]:
    """Which rows are forced in, and which are left to choose from."""
    if not problem.Gy.shape[1]:
        raise InputError(
            "no input is free: the active limits use them all, so there is nothing to select"
        )
    count = len(problem.measurements)
    fixed, barred = (np.isin(np.arange(count), problem.rows(names)) for names in (include, exclude))
    if (both := fixed & barred).any():
        raise InputError(
            f"{problem.measurements[both.argmax()]} is both included and excluded: choose one"
        )
    problem.require_enough(min(size, available := count - int(barred.sum())))
    if size > available:
        raise InputError(f"too few measurements: {available} to choose {size} from; lower the size")
    if size < fixed.sum():
        raise InputError(
            f"{fixed.sum()} measurements are included, more than the size {size}: raise the size"
        )
    return fixed, ~fixed & ~barred


def names_of(problem: SocProblem, rows: Sequence[int] | Array) -> Names:
    return tuple(problem.measurements[row] for row in rows)


def candidate(
    problem: SocProblem, measurements: Names, method: Method = "exact-local"
) -> Candidate:
    part = problem.subset(measurements)
    H = METHODS[method](part)
    return Candidate(measurements, H, loss(part, H))


def _bounds(problem: SocProblem, size: int, criterion: Criterion) -> Bounds:
    gain, spread = problem.whitened
    if (
        criterion == "singular-value"
    ):  # Each row over its span: its optimal variation plus its error.
        return Bounds(
            gain / (abs(spread).sum(axis=1, keepdims=True) + 1), spread[:, :0], size, summed=False
        )
    if criterion == "unscaled-gain":
        gains = np.hstack([problem.Gy, problem.Gyd])
        if size < gains.shape[1] or np.linalg.matrix_rank(gains) < gains.shape[1]:
            raise InputError(
                f"too few measurements: this criterion needs {gains.shape[1]} independent ones"
            )
        return Bounds(gains, spread[:, :0], size, summed=False)
    return Bounds(gain, spread, size, summed=criterion == "average")


def _require_rank(problem: SocProblem, size: int, available: Array) -> None:
    gain, spread = (matrix[available] for matrix in problem.whitened)
    if size < (
        needed := gain.shape[1] + np.linalg.matrix_rank(spread, 1e-9 * abs(spread).max(initial=1))
    ):
        raise InputError(
            f"too few measurements for the null-space method: {size}, where it needs {needed}; "
            "raise the size, or use the exact local method"
        )


def _usable(problem: SocProblem, rows: Rows, method: Method) -> Candidate | None:
    try:
        return candidate(problem, names_of(problem, rows), method)
    except InputError:
        return None


def _true_cost(
    problem: SocProblem, bounds: Bounds, criterion: Criterion, method: Method, rows: Rows
) -> float:
    """No H loses less than the exact local one, so its bounds hold for every method."""
    if (found := _usable(problem, rows, method)) is None:
        return math.inf
    if criterion in ("worst", "average"):
        return 2 * (found.loss.worst if criterion == "worst" else found.loss.gaussian)
    return float(bounds.cost(np.isin(np.arange(len(problem.Gy)), rows)[None])[0])
