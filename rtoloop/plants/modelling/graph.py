"""Look into CasADi expressions, and replace some of their operations."""

from collections.abc import Callable, Collection, Sequence

import casadi as ca

Rule = Callable[[ca.SX, list[ca.SX]], ca.SX | None]
"""From an operation and its rewritten operands to what replaces it. None keeps the operation."""


class Graph:
    """The operations of a column of expressions, in the order of their evaluation.

    An operation is known by its code, such as `casadi.OP_SQRT`.
    """

    def __init__(self, column: ca.SX) -> None:
        self._column = ca.densify(column)
        symbols = ca.vertcat(ca.SX(0, 1), *ca.symvar(self._column))
        self._function = ca.Function("graph", [symbols], [self._column])
        count = self._function.n_instructions()
        self._codes = [self._function.instruction_id(k) for k in range(count)]
        self._operations = self._function.instructions_sx()

    def operations(self, codes: Collection[int]) -> list[ca.SX]:
        """Those with one of these codes."""
        return [self._operations[k] for k, code in enumerate(self._codes) if code in codes]

    def rewritten(self, codes: Collection[int], rule: Rule) -> ca.SX:
        """The column, with `rule` applied to each operation that has one of these codes.

        Whatever does not depend on a replaced operation remains the same object.
        """
        column = ca.SX(self._column)
        # CasADi evaluates into numbered registers. These hold a rewritten value at the moment.
        changed: dict[int, ca.SX] = {}
        for k, code in enumerate(self._codes):
            if not changed and code not in codes:
                continue
            sources = self._function.instruction_input(k)
            targets = self._function.instruction_output(k)
            if code == ca.OP_OUTPUT:
                if sources[0] in changed:
                    column[targets[1]] = changed[sources[0]]
                continue
            affected = code != ca.OP_INPUT and any(source in changed for source in sources)
            results = None
            if affected or code in codes:
                operation = self._operations[k]
                operands = [changed.get(at, operation.dep(i)) for i, at in enumerate(sources)]
                if code in codes:
                    results = rule(operation, operands)
                if results is None and affected:
                    results = applied(operation, operands)
            for position, target in enumerate(targets):
                if results is None or target < 0:  # A call may have results that nothing uses.
                    changed.pop(target, None)
                else:
                    changed[target] = results[position]
        return column


def operands_of(operation: ca.SX) -> list[ca.SX]:
    return [operation.dep(i) for i in range(operation.n_dep())]


def applied(operation: ca.SX, operands: Sequence[ca.SX]) -> ca.SX:
    """The same operation on other operands. A call gives all its results, as a column."""
    if operation.is_call():
        function = operation.which_function()
        remaining = iter(operands)
        arguments = []
        for i in range(function.n_in()):
            entries = [next(remaining) for _ in range(function.nnz_in(i))]
            arguments.append(ca.SX(function.sparsity_in(i), ca.vertcat(*entries)))
        results = function.call(arguments)
        return ca.vertcat(*(entry for result in results for entry in result.nonzeros()))
    if len(operands) == 1:
        return ca.SX.unary(operation.op(), operands[0])
    return ca.SX.binary(operation.op(), *operands)
