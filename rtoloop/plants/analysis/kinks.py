"""The kinks and jumps of a nonlinear program: its fmin, fmax, fabs, sign and comparisons.

Each has a switching function s(x, p), such as a - b for fmax(a, b), and is smooth on either side
of s = 0. A choice of sides is a *piece* of the program, and is itself a smooth program.
"""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import casadi as ca
import numpy as np

from rtoloop.hierarchy.named import Array
from rtoloop.plants.analysis.kkt import Program
from rtoloop.plants.modelling.graph import Graph, applied, operands_of
from rtoloop.plants.modelling.kernel import Kernel

_CODES = (ca.OP_FMAX, ca.OP_FMIN, ca.OP_FABS, ca.OP_SIGN, ca.OP_LT, ca.OP_LE)


class _Branches(NamedTuple):
    switch: ca.SX
    above: ca.SX
    below: ca.SX


def _branches(operation: ca.SX, operands: list[ca.SX]) -> _Branches:
    """s, and the operation's value where s is above and below zero."""
    a, b = operands[0], operands[-1]
    match operation.op():
        case ca.OP_FMAX:
            return _Branches(a - b, a, b)
        case ca.OP_FMIN:
            return _Branches(a - b, b, a)
        case ca.OP_FABS:
            return _Branches(a, a, -a)
        case ca.OP_SIGN:
            return _Branches(a, 1, -1)
        case _:  # a < b, or a <= b.
            return _Branches(a - b, 0, 1)


class Kinks:
    """Those that move with x."""

    def __init__(self, program: Program) -> None:
        self._program = program
        self._graph = Graph(program.column)
        operations = self._graph.operations(_CODES)
        switches = [_branches(each, operands_of(each)).switch for each in operations]
        s = ca.vertcat(ca.SX(0, 1), *switches)
        self._moves = ca.which_depends(s, program.x, 1, True) if operations else []
        moving = [switch for switch, moves in zip(switches, self._moves, strict=True) if moves]
        self._s = ca.vertcat(ca.SX(0, 1), *moving)

    def __len__(self) -> int:
        return int(self._s.numel())

    @cached_property
    def _switches(self) -> Kernel:
        x, p = self._program.x, self._program.p
        slopes = ca.jacobian(self._s, x)
        return Kernel.of([x, p], [self._s], [slopes])

    def at(self, x: Array, p: Array) -> tuple[Array, Array]:
        """s, and its size: the most that it changes with a unit of any x, or else one."""
        s, slopes = self._switches(x, p)
        sizes = np.zeros(len(s))
        np.fmax.at(sizes, slopes.indices, abs(slopes.data))
        return s, np.where(np.isfinite(sizes) & (sizes > 0), sizes, 1)

    def slopes(self, x: Array, p: Array) -> Array:
        """ds/dx."""
        return np.nan_to_num(self._switches(x, p)[1].toarray())

    @cached_property
    def _derivatives(self) -> Kernel:
        x, p = self._program.x, self._program.p
        weights = ca.SX.sym("weights", len(self))
        both = ca.vertcat(x, p)
        hessian, _ = ca.hessian(ca.dot(weights, ca.if_else(ca.ne(weights, 0), self._s, 0)), both)
        return Kernel.of([x, p, weights], matrices=[ca.jacobian(self._s, both), hessian])

    def derivatives(self, x: Array, p: Array, weights: Array) -> tuple[Array, Array]:
        """By (x, p): the Jacobian of s, and the Hessian of weights' s."""
        jacobian, hessian = self._derivatives(x, p, weights)
        return jacobian.toarray(), np.nan_to_num(hessian.toarray())

    def pieces(self) -> Program:
        """The program with further parameters: `sides`, one for each kink, and then a `margin`.

        A kink takes the branch that the sign of its side picks, and adds the inequality
        side s >= margin.  A side of zero leaves the kink as it was declared.
        """
        sides, margin = ca.SX.sym("sides", len(self)), ca.SX.sym("margin")
        moves = iter(self._moves)
        borders: list[ca.SX] = []

        def choose(operation: ca.SX, operands: list[ca.SX]) -> ca.SX | None:
            if not next(moves):
                return None
            side = sides[len(borders)]
            switch, above, below = _branches(operation, operands)
            is_chosen = ca.ne(side, 0)
            borders.append(ca.if_else(is_chosen, margin - side * switch, -1))
            branch = ca.if_else(side > 0, above, below)
            return ca.if_else(is_chosen, branch, applied(operation, operands))

        chosen = self._program.with_column(self._graph.rewritten(_CODES, choose))
        return replace(
            chosen,
            p=ca.vertcat(chosen.p, sides, margin),
            inequalities=ca.vertcat(chosen.inequalities, *borders),
        )
