"""Solve a nonlinear program whose optimum has a root of zero, as when a tank is best left empty.

The slope of a root grows without bound there, which defeats every solver that uses slopes. So each
root  r = e^n,  with 0 < n < 1,  becomes a variable of its own, with  r^(1/n) = e  and  r >= 0.
"""

from dataclasses import dataclass, replace

import casadi as ca
import numpy as np

from rtoloop.hierarchy.named import Array
from rtoloop.plants.analysis.kkt import Program, Solution
from rtoloop.plants.analysis.nlp import SearchError
from rtoloop.plants.analysis.piecewise import PiecewiseNlp
from rtoloop.plants.modelling.graph import Graph
from rtoloop.plants.modelling.rewriting import POWERS, guard_of

_TINY = 1e-30
"""Keeps a power's slope finite at r = 0."""


@dataclass(frozen=True)
class LiftedSolution(Solution):
    """One that the program could not reach as it stands."""


class LiftedRoots:
    """Each new variable is a root as a multiple of its value at (`x`, `p`), or of one."""

    def __init__(self, program: Program, x: Array, p: Array) -> None:
        self._program = program
        graph = Graph(program.column)
        roots = [power for power in graph.operations(POWERS) if 0 < _exponent(power) < 1]
        self._count = count = len(roots)
        at_point = ca.Function("roots", [program.x, program.p], [ca.vertcat(ca.SX(0, 1), *roots)])
        values = at_point(x, p).full().ravel()
        sizes = np.where(values > 0, values, 1)
        r = ca.SX.sym("r", count)
        # The tests for zero by which `rewritten` guarded the roots are needless here.
        guards = {guard_of(root).element_hash() for root in roots if not guard_of(root).is_zero()}
        definitions: list[ca.SX] = []

        def lift(operation: ca.SX, operands: list[ca.SX]) -> ca.SX | None:
            if operation.is_op(ca.OP_EQ):
                return ca.SX(0) if operation.element_hash() in guards else None
            n, i = _exponent(operation), len(definitions)
            if not 0 < n < 1:
                return None
            # Through r^2, since the search may overstep r >= 0 a little.
            power = r[i] ** 2 if n == 0.5 else (r[i] ** 2 + _TINY) ** (0.5 / n)
            definitions.append(power - operands[0] / sizes[i] ** (1 / n))
            return sizes[i] * r[i]

        rewritten = program.with_column(graph.rewritten((*POWERS, ca.OP_EQ), lift))
        low, high = program.domain
        unbounded = np.full(count, np.inf)
        lifted = replace(
            rewritten,
            x=ca.vertcat(program.x, r),
            equalities=ca.vertcat(rewritten.equalities, *definitions),
            inequalities=ca.vertcat(rewritten.inequalities, -r),
            domain=(np.r_[low, -unbounded], np.r_[high, unbounded]),
        )
        self._nlp = PiecewiseNlp(lifted)

    def __len__(self) -> int:
        return self._count

    def solve(self, p: Array, guess: Array, near: Solution | None = None) -> Solution:
        """Always from `guess`, since `near` does not hold the roots."""
        try:
            found = self._nlp.solve(p, np.r_[guess, np.ones(self._count)])
        except SearchError as error:
            if error.x is not None:
                error.x = error.x[: len(guess)]
            raise
        inequalities = self._program.inequalities.numel()
        return LiftedSolution(
            found.x[: len(guess)],
            found.cost,
            found.equality_multipliers[: self._program.equalities.numel()],
            found.inequality_multipliers[:inequalities],
            found.active[:inequalities],
        )


def _exponent(power: ca.SX) -> float:
    """NaN if it is not a constant."""
    if power.is_op(ca.OP_SQRT):
        return 0.5
    return float(power.dep(1)) if power.dep(1).is_constant() else np.nan
