"""Measurement selection as a mixed-integer quadratic program (Straus 2018, eqs. 13.15-13.17)."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from rtoloop.hierarchy.errors import InputError, SolveError
from rtoloop.hierarchy.named import Array, locate, shared
from rtoloop.layers.soc.bounds import Bounds
from rtoloop.layers.soc.losses import loss
from rtoloop.layers.soc.problem import SocProblem
from rtoloop.layers.soc.search import Search
from rtoloop.layers.soc.selection import NONE_SHOWS_ALL, Candidate, candidate, choices, names_of

Blocks = Mapping[int | tuple[int, ...], Sequence[str]]
_ROUNDS = 100


def select_by_miqp(
    problem: SocProblem,
    size: int,
    *,
    include: Iterable[str] = (),
    exclude: Iterable[str] = (),
    blocks: Blocks | None = None,
) -> Candidate:
    """The subset with the least average loss: minimise |H Y|_F^2 with H Gy = Juu^(1/2) and `size` nonzero columns.

    `blocks` maps inputs (columns of Gy, from 0) to the measurements that their rows of H may use. Zeros in H are
    not convex, so each block is designed alone, with `size` measurements; the loss returned is that of the whole H.
    """
    include, exclude = tuple(include), tuple(exclude)
    if blocks is None:
        return candidate(
            problem,
            names_of(problem, _solve(problem, size, *choices(problem, size, include, exclude))),
        )
    inputs = [np.atleast_1d(key) for key in blocks]
    if sorted(i for block in inputs for i in block) != list(range(count := problem.Gy.shape[1])):
        raise InputError(f"the blocks must name each input from 0 to {count - 1} exactly once")
    problem.rows(include + exclude)
    if strays := set(include).difference(*blocks.values()):
        raise InputError(f"{min(strays)} is included, but belongs to no block: add it to one")
    parts = [
        _block(problem, columns, names)
        for columns, names in zip(inputs, blocks.values(), strict=True)
    ]
    chosen = [
        select_by_miqp(
            part,
            size,
            include=shared(include, part.measurements),
            exclude=shared(exclude, part.measurements),
        )
        for part in parts
    ]
    names = tuple(dict.fromkeys(name for part in chosen for name in part.measurements))
    H = np.zeros((count, len(names)))
    for columns, part in zip(inputs, chosen, strict=True):
        H[np.ix_(columns, locate(names, part.measurements))] = part.H
    return Candidate(names, H, loss(problem.subset(names), H))


def _block(problem: SocProblem, inputs: Array, measurements: Sequence[str]) -> SocProblem:
    """The gain from these inputs alone, but the optimal sensitivity of the whole plant."""
    part = problem.subset(measurements)
    Juu, Jud = part.Juu[np.ix_(inputs, inputs)], 0 * part.Jud[inputs]
    return SocProblem(
        part.Gy[:, inputs], part.optimal_sensitivity, Juu, Jud, part.Wd, part.Wn, part.measurements
    )


def _solve(problem: SocProblem, size: int, fixed: Array, free: Array) -> Array:
    """Scaled so that a known subset costs one. No entry of a better H then exceeds one, which is the big M."""
    cp = _cvxpy()
    gain, spread = problem.whitened
    bounds = Bounds(gain, spread, size, summed=True)
    (search := Search(bounds, 1)).guess(fixed, free)
    if not search.found:
        raise InputError(NONE_SHOWS_ALL)
    known, least, best = search.found[0][0], math.inf, fixed

    H, used = cp.Variable(gain.T.shape), cp.Variable(len(gain), boolean=True)
    cost = cp.sum_squares(H @ np.hstack([spread, np.eye(len(gain))]))
    constraints = [H @ gain * math.sqrt(known) == np.eye(H.shape[0]), cp.sum(used) == size]
    constraints += [
        used >= fixed * 1.0,
        used <= (fixed | free) * 1.0,
        *(cp.abs(row) <= 1.001 * used for row in H),
    ]
    # SCIP's tolerances let a little of an unused sensor into H. If that misled it, bar its answer and ask again.
    for _ in range(_ROUNDS):
        program = cp.Problem(cp.Minimize(cost), constraints)
        try:
            program.solve(solver=cp.SCIP)
        except cp.SolverError:
            break
        if program.status == cp.INFEASIBLE and least <= known * (1 + 1e-9):
            return np.flatnonzero(best)
        if program.status != cp.OPTIMAL:
            break
        chosen = used.value > 0.5
        if (exact := float(bounds.cost(chosen[None])[0])) < least:
            least, best = exact, chosen
        if least <= known * min(program.value + 1e-5, 1 + 1e-9):
            return np.flatnonzero(best)
        constraints.append(chosen * 1.0 @ used <= size - 1)
    raise SolveError(
        "SCIP proved no subset the best, as the problem is badly scaled: use best_subsets"
    )


def _cvxpy() -> Any:
    import cvxpy

    if cvxpy.SCIP not in cvxpy.installed_solvers():
        raise InputError(
            'the MIQP needs SCIP: install rtoloop with its "miqp" extra, or use best_subsets'
        )
    return cvxpy
