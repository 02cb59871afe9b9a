"""Measurement selection as a mixed-integer quadratic program (Straus 2018, eqs. 13.15-13.17).

With the whitened gains G and S, and a binary `used` for each measurement j:

    minimise    |H [S I]|_F^2
    subject to  H G = I / sqrt(known)
                sum(used) = size
                |H[i, j]| <= M used[j]

`known` is the cost of a good subset, which scales that subset's objective to one. No entry of a
better H can then exceed one, so that is the big M.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from rtoloop.hierarchy.errors import InputError, SolveError
from rtoloop.hierarchy.named import Array, Names, locate, shared
from rtoloop.layers.soc.bounds import Bounds
from rtoloop.layers.soc.losses import loss
from rtoloop.layers.soc.problem import SocProblem
from rtoloop.layers.soc.search import Search
from rtoloop.layers.soc.selection import NONE_SHOWS_ALL, Candidate, candidate, fixed_and_free

Blocks = Mapping[int | tuple[int, ...], Sequence[str]]
_BIG_M = 1.001
_MOST_SOLVES = 100
_SOLVER_TOLERANCE = 1e-5
"""By how much SCIP's objective may fall short of the true one. Its own tolerance is 1e-6."""
_ROUNDING = 1e-9


def select_by_miqp(
    problem: SocProblem,
    size: int,
    *,
    include: Iterable[str] = (),
    exclude: Iterable[str] = (),
    blocks: Blocks | None = None,
) -> Candidate:
    """The subset of `size` measurements with the least average loss.

    `blocks` maps inputs (columns of Gy, from 0) to the measurements that their rows of H may use.
    Zeros in H are not convex, so each block is designed alone, with `size` measurements. The loss
    returned is that of the whole H.
    """
    include, exclude = tuple(include), tuple(exclude)
    if blocks is not None:
        return _select_by_blocks(problem, size, include, exclude, blocks)
    fixed, free = fixed_and_free(problem, size, include, exclude)
    return candidate(problem, np.flatnonzero(_best_rows(problem, size, fixed, free)))


def _select_by_blocks(
    problem: SocProblem, size: int, include: Names, exclude: Names, blocks: Blocks
) -> Candidate:
    nu = problem.Gy.shape[1]
    inputs = [np.atleast_1d(key) for key in blocks]
    if sorted(column for columns in inputs for column in columns) != list(range(nu)):
        raise InputError(f"the blocks must name each input from 0 to {nu - 1} exactly once")
    problem.rows(include + exclude)  # It refuses unknown names.
    if strays := set(include).difference(*blocks.values()):
        raise InputError(f"{min(strays)} is included, but belongs to no block: add it to one")

    designs = []
    for columns, members in zip(inputs, blocks.values(), strict=True):
        block = _block(problem, columns, members)
        included = shared(include, block.measurements)
        excluded = shared(exclude, block.measurements)
        designs.append(select_by_miqp(block, size, include=included, exclude=excluded))

    names = tuple(dict.fromkeys(name for design in designs for name in design.measurements))
    H = np.zeros((nu, len(names)))
    for columns, design in zip(inputs, designs, strict=True):
        H[np.ix_(columns, locate(names, design.measurements))] = design.H
    return Candidate(names, H, loss(problem.subset(names), H))


def _block(problem: SocProblem, inputs: Array, measurements: Sequence[str]) -> SocProblem:
    """The gain from these inputs alone. With Jud = 0 and Gyd = F, it keeps the whole plant's F."""
    part = problem.subset(measurements)
    return SocProblem(
        Gy=part.Gy[:, inputs],
        Gyd=part.optimal_sensitivity,
        Juu=part.Juu[np.ix_(inputs, inputs)],
        Jud=np.zeros_like(part.Jud[inputs]),
        Wd=part.Wd,
        Wn=part.Wn,
        measurements=part.measurements,
    )


def _best_rows(problem: SocProblem, size: int, fixed: Array, free: Array) -> Array:
    """SCIP's tolerances let a little of an unused sensor into H, which may mislead it.

    So each answer is costed exactly. If it costs more than SCIP says, it is barred, and SCIP is
    asked again.
    """
    cp = _cvxpy()
    G, S = problem.whitened
    ny, nu = G.shape
    bounds = Bounds(G, S, size, summed=True)
    known = _cost_of_a_good_subset(bounds, fixed, free)

    H, used = cp.Variable((nu, ny)), cp.Variable(ny, boolean=True)
    objective = cp.Minimize(cp.sum_squares(H @ np.hstack([S, np.eye(ny)])))
    constraints = [
        H @ G * math.sqrt(known) == np.eye(nu),
        cp.sum(used) == size,
        used >= fixed.astype(float),
        used <= (fixed | free).astype(float),
        *(cp.abs(row) <= _BIG_M * used for row in H),
    ]

    best, least_cost = fixed, math.inf
    for _ in range(_MOST_SOLVES):
        program = cp.Problem(objective, constraints)
        try:
            program.solve(solver=cp.SCIP)
        except cp.SolverError:
            break
        if program.status == cp.OPTIMAL:
            chosen = used.value.round().astype(bool)
            cost = float(bounds.cost(chosen[None])[0])
            if cost < least_cost:
                best, least_cost = chosen, cost
            lower_bound = program.value + _SOLVER_TOLERANCE
            if least_cost <= known * min(lower_bound, 1 + _ROUNDING):
                return best
            constraints.append(chosen.astype(float) @ used <= size - 1)
        elif program.status == cp.INFEASIBLE and least_cost <= known * (1 + _ROUNDING):
            return best  # Every subset that could be better has been tried.
        else:
            break
    raise SolveError(
        "SCIP proved no subset the best, as the problem is badly scaled: use best_subsets"
    )


def _cost_of_a_good_subset(bounds: Bounds, fixed: Array, free: Array) -> float:
    search = Search(bounds, keep=1)
    search.guess(fixed, free)
    if not search.found:
        raise InputError(NONE_SHOWS_ALL)
    cost, _ = search.found[0]
    return cost


def _cvxpy() -> Any:
    import cvxpy  # It takes a second to import.

    if cvxpy.SCIP not in cvxpy.installed_solvers():
        raise InputError(
            'the MIQP needs SCIP: install rtoloop with its "miqp" extra, or use best_subsets'
        )
    return cvxpy
