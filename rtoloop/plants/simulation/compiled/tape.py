"""A model's equations as tables that rosenbrock.c runs at the speed of generated code, with no compiling.

Each distinct operation gets one slot in an array of numbers. Operations of the same kind that do not depend on each
other form a batch, which is one tight loop. A plant of many like stages gives few and long batches.
"""

from collections.abc import Sequence
from itertools import groupby
from typing import NamedTuple

import casadi as ca
import numpy as np

from rtoloop.hierarchy.named import Array

_AS_IN_C = "sqrt exp expm1 log log1p sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh erf fabs floor ceil"
OPERATIONS = {
    "add": "a + b",
    "sub": "a - b",
    "mul": "a * b",
    "div": "a / b",
    "neg": "-a",
    "sq": "a * a",
    "twice": "2 * a",
    "inv": "1 / a",
    "assign": "a",
    "lt": "a < b",
    "le": "a <= b",
    "eq": "a == b",
    "ne": "a != b",
    "not": "!a",
    "and": "a && b",
    "or": "a || b",
    "if_else_zero": "a ? b : 0",
    "sign": "a < 0 ? -1 : a > 0 ? 1 : a",
    "fmin": "a < b || b != b ? a : b",
    "fmax": "a > b || b != b ? a : b",
    "constpow": "b == 1.5 ? a * sqrt(a) : pow(a, b)",
    **{
        name: f"{name}(a, b)" for name in ("pow", "atan2", "hypot", "fmod", "remainder", "copysign")
    },
    **{name: f"{name}(a)" for name in _AS_IN_C.split()},
}
"""CasADi's operations in C. Their order gives their codes."""
_CODES = {getattr(ca, f"OP_{name.upper()}"): code for code, name in enumerate(OPERATIONS)}
_GIVEN = -1


class Tape(NamedTuple):
    slots: Array
    """The arguments, then the constants, then room for each operation's result in the order of `operands`."""
    batches: Array
    """Rows of operation code, first slot and end slot."""
    operands: Array
    """Two slots for each slot."""
    ends: Array
    """For each output, how many batches must have run."""
    results: Array
    """The slots of the outputs' entries, one output after the other."""


class _Node(NamedTuple):
    depth: int
    code: int
    left: int = 0
    right: int = 0
    value: float = 0.0


def record(function: ca.Function) -> Tape:
    """The tape of an SX function of one vector. Raises `NotImplementedError` for an operation that it lacks."""
    nodes, outputs = _graph(function)
    needed_by = _first_use(nodes, outputs)
    keys = [
        (_GIVEN, 0, 0) if n.code == _GIVEN else (use, n.depth, n.code)
        for n, use in zip(nodes, needed_by, strict=True)
    ]
    order = sorted(range(len(nodes)), key=keys.__getitem__)
    slot = np.argsort(order)
    batches, uses, start = [], [], 0
    for (use, _, code), members in groupby(order, keys.__getitem__):
        end = start + len(list(members))
        if use != _GIVEN:
            batches.append((code, start, end))
            uses.append(use)
        start = end
    return Tape(
        np.array([nodes[i].value for i in order]),
        np.array(batches, dtype=int).reshape(-1, 3),
        slot[[nodes[i][2:4] for i in order]],
        np.searchsorted(uses, range(len(outputs)), side="right"),
        slot[[node for output in outputs for node in output]],
    )


def _graph(function: ca.Function) -> tuple[list[_Node], list[list[int]]]:
    """CasADi's instructions reuse registers. This undoes that, and merges equal operations."""
    nodes = [_Node(0, _GIVEN)] * function.nnz_in(0)
    outputs = [[0] * function.nnz_out(i) for i in range(function.n_out())]
    known: dict[_Node, int] = {}
    held: dict[int, int] = {}
    for k in range(function.n_instructions()):
        operation, sources, target = (
            function.instruction_id(k),
            function.instruction_input(k),
            function.instruction_output(k),
        )
        if operation == ca.OP_INPUT:
            held[target[0]] = sources[1]
            continue
        if operation == ca.OP_OUTPUT:
            outputs[target[0]][target[1]] = held[sources[0]]
            continue
        if operation == ca.OP_CONST:
            node = _Node(0, _GIVEN, value=function.instruction_constant(k))
        elif operation in _CODES:
            left, right = held[sources[0]], held[sources[-1]]
            node = _Node(
                1 + max(nodes[left].depth, nodes[right].depth), _CODES[operation], left, right
            )
        else:
            raise NotImplementedError(
                next(n for n in dir(ca) if n[:3] == "OP_" and getattr(ca, n) == operation)
            )
        held[target[0]] = known.setdefault(node, len(nodes))
        if held[target[0]] == len(nodes):
            nodes.append(node)
    return nodes, outputs


def _first_use(nodes: Sequence[_Node], outputs: Sequence[Sequence[int]]) -> list[int]:
    """For each node, the first output that depends on it."""
    use = [len(outputs)] * len(nodes)
    for number, output in enumerate(outputs):
        for i in output:
            use[i] = min(use[i], number)
    for i in reversed(range(len(nodes))):
        for operand in nodes[i][2:4]:
            use[operand] = min(use[operand], use[i])
    return use
