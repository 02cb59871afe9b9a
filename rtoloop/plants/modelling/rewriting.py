"""Rewrite declared equations so that every solver can work with them. No value changes.

The slope of a root is infinite at zero, so that of sqrt(fmax(x, 0)) is 0 * inf wherever x < 0.
Here a root or a fractional power gets the slope zero at zero. And a `casadi.interpolant` becomes
plain arithmetic, which the compiled integrator can run, and whose knots the optimiser can see.
"""

from dataclasses import replace

import casadi as ca

from rtoloop.plants.modelling.graph import Graph, applied, operands_of
from rtoloop.plants.modelling.interpolants import written_out
from rtoloop.plants.modelling.variables import Variable

POWERS = (ca.OP_SQRT, ca.OP_POW, ca.OP_CONSTPOW)
_REWRITTEN = (*POWERS, ca.OP_CALL)


def rewritten(
    residual: ca.SX, profit: ca.SX, variables: dict[str, Variable]
) -> tuple[ca.SX, ca.SX, dict[str, Variable]]:
    """A model's expressions, rewritten together so that they still share their common terms."""
    outputs = [variable for variable in variables.values() if variable.kind == "output"]
    graph = Graph(ca.vertcat(profit, *(output.expression for output in outputs), residual))
    operations = graph.operations(_REWRITTEN)
    if not any(operation.is_call() or _is_steep_at_zero(operation) for operation in operations):
        return residual, profit, variables
    column = graph.rewritten(_REWRITTEN, _rewrite)
    variables = dict(variables)
    for row, output in enumerate(outputs, start=1):
        variables[output.name] = replace(output, expression=column[row])
    _, residual = ca.vertsplit(column, [0, 1 + len(outputs), column.numel()])
    return residual, column[0], variables


def guard_of(power: ca.SX) -> ca.SX:
    """The test for zero that `rewritten` has added to the base of a root or a power, or else 0."""
    base = power.dep(0)
    is_guarded = base.is_op(ca.OP_ADD) and base.dep(1).op() in (ca.OP_EQ, ca.OP_AND)
    return base.dep(1) if is_guarded else ca.SX(0)


def declared_base(power: ca.SX) -> ca.SX:
    """The base of a root or a power, without that test."""
    base = power.dep(0)
    return base if guard_of(power).is_zero() else base.dep(0)


def _rewrite(operation: ca.SX, operands: list[ca.SX]) -> ca.SX | None:
    if operation.is_call():
        return written_out(operation.which_function(), operands)
    if _is_steep_at_zero(operation):
        return _guarded(operation, operands)
    return None


def _is_steep_at_zero(power: ca.SX) -> bool:
    """Whether its base may be zero, with a first or second derivative that is not finite there."""
    base, *exponent = operands_of(power)
    if _is_positive(base):
        return False
    if not exponent or not exponent[0].is_constant():
        return True
    return 0 < float(exponent[0]) < 2


def _is_positive(expression: ca.SX) -> bool:
    """As far as its form shows."""
    if expression.is_constant():
        return float(expression) > 0
    if expression.is_op(ca.OP_FMAX):
        return any(_is_positive(operand) for operand in operands_of(expression))
    return bool(expression.is_op(ca.OP_EXP))


def _guarded(power: ca.SX, operands: list[ca.SX]) -> ca.SX:
    """Where the base is zero, the power is taken of one instead, and its result is not used."""
    base, *exponent = operands
    at_zero = ca.eq(base, 0)
    near_zero = 0
    if exponent and not exponent[0].is_constant():
        order = exponent[0]
        at_zero = ca.logic_and(at_zero, order > 0)
        near_zero = ca.eq(order, 1) * base + ca.eq(order, 2) * base**2
    return ca.if_else(at_zero, near_zero, applied(power, [base + at_zero, *exponent]))
