"""Run a simulator over a box, at a fixed design or until the samples' PLS weights settle."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product, takewhile

import numpy as np
import pandas as pd

from rtoloop.hierarchy.errors import InputError, SolveError, require_known
from rtoloop.hierarchy.named import Array, Names, Vector
from rtoloop.plants.fitting.pls import pls
from rtoloop.plants.fitting.runs import Simulate
from rtoloop.plants.fitting.samples import listed
from rtoloop.plants.fitting.sampling import latin_hypercube

Bounds = Mapping[str, tuple[float, float]]
_MOST_RUNS = 1_000_000


def sample(
    simulate: Simulate,
    bounds: Bounds,
    *,
    points: int | None = None,
    levels: int | None = None,
    corners: bool = False,
    seed: int = 0,
) -> pd.DataFrame:
    """A table with a row for each run: the sampled variables, and all that `simulate` returns.

    Give either the `points` of a Latin hypercube, to which the box's `corners` may be added, or
    the `levels` of a grid on each axis. A run that raises SolveError has NaN for its results.
    """
    box = box_of(bounds)
    if (points is None) == (levels is None):
        raise InputError("give either `points`, for a Latin hypercube, or `levels`, for a grid")
    if levels is not None and levels < 2:
        raise InputError(f"a grid needs at least 2 levels, not {levels}")
    runs = levels ** len(box) if levels else (points or 0) + corners * 2 ** len(box)
    if runs > _MOST_RUNS:
        raise InputError(f"{runs} runs are too many: take fewer `points`, with no grid or corners")
    if levels is None:
        sites = latin_hypercube(box, points or 0, corners=corners, seed=seed)
    else:
        axes = [np.linspace(low, high, levels) for low, high in box]
        sites = np.array(list(product(*axes)))
    return pd.DataFrame(_run(simulate, bounds, sites))


@dataclass(frozen=True)
class SettledSamples:
    samples: pd.DataFrame
    """As from `sample`."""
    converged: bool
    """False if the budget ran out first."""
    weights: pd.DataFrame
    """A row for each driver, and a column for each significant component."""
    explained: float
    """The share of the results' variance that those explain linearly."""
    changes: Array
    """The change of the weights in each round."""


def sample_until_settled(
    simulate: Simulate,
    bounds: Bounds,
    results: Sequence[str],
    *,
    drivers: Sequence[str] | None = None,
    first: int = 25,
    each_round: int = 5,
    rounds_averaged: int = 5,
    significance: float = 0.02,
    tolerance: float | None = None,
    budget: int = 5000,
    seed: int = 0,
) -> SettledSamples:
    """Add small Latin hypercubes until more samples tell little more (Straus 2018, algorithm 3).

    After each round k, PLS relates all the `results` to the `drivers`: by default the sampled
    variables, but any that `simulate` returns will do. W_k holds the leading weights that each
    explain at least the share `significance`. It stops when the Frobenius norm

        |W_k - W_k-1|,  averaged over the last `rounds_averaged` rounds,

    is below `tolerance`, by default 0.01 for each point of a round. The defaults are table 14.3's.
    """
    from scipy.stats import qmc  # Slow to import.

    box = box_of(bounds)
    drivers, results = listed(bounds if drivers is None else drivers), listed(results)
    tolerance = 0.01 * each_round if tolerance is None else tolerance
    if not len(drivers) + 2 <= first <= budget:
        raise InputError(f"`first` must lie between {len(drivers) + 2} and the budget, {budget}")
    if not (drivers and results) or min(each_round, rounds_averaged, tolerance) <= 0:
        raise InputError(
            "name at least one driver and one result, "
            "and keep `each_round`, `rounds_averaged` and `tolerance` positive"
        )
    designs = qmc.LatinHypercube(len(box), seed=seed)

    rows = _run(simulate, bounds, qmc.scale(designs.random(first), *box.T))
    W, explained = _significant(rows, drivers, results, significance)
    changes: list[float] = []
    converged = False
    while not converged and len(rows) + each_round <= budget:
        added = _run(simulate, bounds, qmc.scale(designs.random(each_round), *box.T), may_fail=True)
        rows += added
        if not len(_finished(added, drivers + results)):
            continue  # The weights stay as they are, but not because they have settled.
        earlier = W
        W, explained = _significant(rows, drivers, results, significance)
        changes.append(_change(earlier, W))
        latest = changes[-rounds_averaged:]
        converged = len(latest) == rounds_averaged and sum(latest) / len(latest) < tolerance
    if not converged:
        message = f"the PLS weights have not settled after {len(rows)} runs: raise the `budget`"
        warnings.warn(message, stacklevel=2)
    weights = pd.DataFrame(W, index=drivers, columns=range(1, W.shape[1] + 1))
    return SettledSamples(pd.DataFrame(rows), converged, weights, explained, np.array(changes))


def _significant(
    rows: list[dict[str, float]], drivers: Names, results: Names, significance: float
) -> tuple[Array, float]:
    """The leading weights, at least one, and what they explain together."""
    require_known("result of the simulator", drivers + results, max(rows, key=len))
    table = _finished(rows, drivers + results)
    if len(table) < len(drivers) + 2:
        raise SolveError(
            f"only {len(table)} of the first {len(rows)} runs succeeded: narrow the bounds"
        )
    found = pls(*np.hsplit(table, [len(drivers)]))
    leading = list(takewhile(lambda share: share >= significance, found.explained))
    count = max(len(leading), 1)
    return found.weights[:, :count], float(found.explained[:count].sum())


def _finished(rows: list[dict[str, float]], names: Names) -> Array:
    table = np.array([[row.get(name, np.nan) for name in names] for row in rows])
    return table[np.isfinite(table).all(axis=1)]


def _change(earlier: Array, later: Array) -> float:
    """Of the weights that both have. A weight's sign means nothing, so they are aligned first."""
    count = min(earlier.shape[1], later.shape[1])
    earlier, later = earlier[:, :count], later[:, :count]
    signs = np.where((earlier * later).sum(axis=0) < 0, -1, 1)
    return float(np.linalg.norm(signs * later - earlier))


def box_of(bounds: Bounds) -> Array:
    if not isinstance(bounds, Mapping) or not bounds:
        raise InputError('give the bounds by name, such as {"T": (40, 80)}')
    for name, ends in bounds.items():
        if np.shape(ends) != (2,) or not np.isfinite(ends).all() or ends[0] >= ends[1]:
            raise InputError(f"give {name} finite bounds (low, high), with low below high")
    return np.array(list(bounds.values()), dtype=float)


def _run(
    simulate: Simulate, bounds: Bounds, sites: Array, may_fail: bool = False
) -> list[dict[str, float]]:
    """A failed run's row holds its site alone. Unless all `may_fail`, one must succeed."""
    rows, failures = [], []
    for site in sites:
        given = dict(Vector(bounds, site))
        try:
            answer = simulate(dict(given))
        except SolveError as error:
            answer = {}
            failures.append(error)
        if not hasattr(answer, "items"):
            raise InputError('the simulator must return its results by name, such as {"y": 1.0}')
        # The site stands as it was asked for, so that a grid stays one to the last digit.
        rows.append(given | {name: value for name, value in answer.items() if name not in given})
    if len(failures) == len(sites) and not may_fail:
        raise SolveError(f"all {len(sites)} runs failed, the first because {failures[0]}")
    return rows
