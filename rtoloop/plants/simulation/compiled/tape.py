"""A model's equations as tables, which rosenbrock.c runs about as fast as generated code.

Each distinct operation gets one slot in an array of numbers. Operations of the same kind that do
not depend on each other form a batch, which is one tight loop. A plant of many like stages gives
few and long batches.
"""

from collections.abc import Sequence
from itertools import groupby
from typing import NamedTuple

import casadi as ca
import numpy as np

from rtoloop.hierarchy.named import Array
from rtoloop.plants.simulation.compiled.building import OPERATIONS

_CODES = {getattr(ca, f"OP_{name.upper()}"): code for code, name in enumerate(OPERATIONS)}
_GIVEN = -1
"""The code of an argument or a constant, which no operation computes."""


class UnknownOperationError(Exception):
    """Names what a function does that a tape cannot."""


class Tape(NamedTuple):
    slots: Array
    """The arguments, then the constants, then a place for each operation's result."""
    batches: Array
    """For each batch: its operation's code, its first slot and its end slot."""
    operands: Array
    """For each slot: the two slots that it is computed from."""
    ends: Array
    """For each output, how many batches must have run."""
    results: Array
    """The slots of the outputs' entries, one output after the other."""


class _Node(NamedTuple):
    depth: int
    """The length of the longest chain of operations that leads to it."""
    code: int
    left: int = 0
    right: int = 0
    value: float = 0.0


class _Batch(NamedTuple):
    """Batches run in the order of these fields."""

    output: int
    """The first that needs it."""
    depth: int
    code: int


def record(function: ca.Function) -> Tape:
    """The tape of an SX function of one vector."""
    nodes, outputs = _graph(function)
    batch_of = []
    for node, output in zip(nodes, _first_use(nodes, outputs), strict=True):
        batch_of.append(_Batch(_GIVEN if node.code == _GIVEN else output, node.depth, node.code))
    order: list[int] = []
    batches, served = [], []
    in_turn = sorted(range(len(nodes)), key=lambda i: batch_of[i])
    for batch, members in groupby(in_turn, key=lambda i: batch_of[i]):
        start = len(order)
        order += members
        if batch.code != _GIVEN:
            if (len(order) - start) % 2:  # Operations run in pairs, so the last is done twice.
                order.append(order[-1])
            batches.append((batch.code, start, len(order)))
            served.append(batch.output)
    _, slot_of = np.unique(order, return_index=True)
    return Tape(
        slots=np.array([nodes[i].value for i in order]),
        batches=np.array(batches, dtype=int).reshape(-1, 3),
        operands=slot_of[[(nodes[i].left, nodes[i].right) for i in order]],
        ends=np.searchsorted(served, range(len(outputs)), side="right"),
        results=slot_of[[node for output in outputs for node in output]],
    )


def _graph(function: ca.Function) -> tuple[list[_Node], list[list[int]]]:
    """The nodes, and the numbers of those that are each output's entries.

    CasADi's instructions reuse registers. This undoes that, and merges equal operations.
    """
    nodes = [_Node(0, _GIVEN)] * function.nnz_in(0)
    outputs = [[0] * function.nnz_out(i) for i in range(function.n_out())]
    number_of: dict[_Node, int] = {}
    in_register: dict[int, int] = {}
    for k in range(function.n_instructions()):
        operation = function.instruction_id(k)
        sources, target = function.instruction_input(k), function.instruction_output(k)
        if operation == ca.OP_INPUT:
            in_register[target[0]] = sources[1]
            continue
        if operation == ca.OP_OUTPUT:
            output, entry = target
            outputs[output][entry] = in_register[sources[0]]
            continue
        if operation == ca.OP_CONST:
            node = _Node(0, _GIVEN, value=function.instruction_constant(k))
        elif operation in _CODES:
            left, right = in_register[sources[0]], in_register[sources[-1]]
            depth = 1 + max(nodes[left].depth, nodes[right].depth)
            node = _Node(depth, _CODES[operation], left, right)
        else:
            raise UnknownOperationError(_described(function, k))
        if node not in number_of:
            number_of[node] = len(nodes)
            nodes.append(node)
        in_register[target[0]] = number_of[node]
    return nodes, outputs


def _described(function: ca.Function, instruction: int) -> str:
    operation = function.instruction_id(instruction)
    if operation == ca.OP_CALL:
        called = function.instructions_sx()[instruction].which_function()
        return f"look-up or call of {called.name()!r}"
    codes = {getattr(ca, name): name for name in dir(ca) if name.startswith("OP_")}
    return codes[operation]


def _first_use(nodes: Sequence[_Node], outputs: Sequence[Sequence[int]]) -> list[int]:
    """For each node, the first output that depends on it."""
    first = [len(outputs)] * len(nodes)
    for number, output in enumerate(outputs):
        for i in output:
            first[i] = min(first[i], number)
    for i in reversed(range(len(nodes))):
        for operand in (nodes[i].left, nodes[i].right):
            first[operand] = min(first[operand], first[i])
    return first
