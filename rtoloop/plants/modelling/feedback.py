"""Change a finished declaration, so that feedback laws can be closed around it."""

import math
from collections.abc import Mapping
from dataclasses import replace

import casadi as ca

from rtoloop.plants.modelling.declaration import Declaration
from rtoloop.plants.modelling.model import Point
from rtoloop.plants.modelling.variables import ANY, Expression, Statement, column


def start_from(m: Declaration, point: Point) -> dict[str, Expression]:
    """Take the declared values from a point of the same plant. Returns the variables by name.

    The scales stay as they were. Inventories are found anew, since a loop may now hold them.
    """
    for name, variable in m._variables.items():
        value = math.nan if variable.kind == "output" else point[name]
        scale = point.model.scale[name]
        m._variables[name] = replace(variable, value=value, scale=scale, inventory=False)
    return {name: variable.expression for name, variable in m._variables.items()}


def drive(m: Declaration, laws: Mapping[str, Expression]) -> None:
    """Let these inputs follow their laws. Each becomes an output, and keeps its limits.

    Where laws depend on each other in a circle, as they do through a sensor that answers at once,
    the inputs become algebraic variables. An input whose law is a constant needs no limits.
    """
    waiting = {name: ca.SX(law) for name, law in laws.items()}
    symbols = {name: m._variables[name].expression for name in laws}
    _drop_requirements_on(m, column(list(symbols.values())))
    for name, law in waiting.items():
        if law.is_constant():
            _drop_limits_of(m, name)

    while True:
        unknown = column([symbols[name] for name in waiting])
        ready = [name for name, law in waiting.items() if not ca.depends_on(law, unknown)]
        if not ready:
            break
        old = column([symbols[name] for name in ready])
        new = column([waiting.pop(name) for name in ready])
        for name in ready:
            m._variables[name] = replace(m._variables[name], kind="output", range=ANY)
        waiting = {name: ca.substitute(law, old, new) for name, law in waiting.items()}
        _substitute(m, old, new)

    for name, law in waiting.items():
        m._variables[name] = replace(m._variables[name], kind="algebraic", range=ANY)
        m.equation(symbols[name] - law)


def _drop_requirements_on(m: Declaration, inputs: ca.SX) -> None:
    """A requirement is checked before a solve, when a driven input is not yet known."""
    for text, requirement in list(m._requirements.items()):
        if ca.depends_on(requirement.expression, inputs):
            del m._requirements[text]


def _drop_limits_of(m: Declaration, variable: str) -> None:
    for name, limit in list(m._limits.items()):
        if limit.variable == variable:
            del m._limits[name], m._variables[name]


def _substitute(m: Declaration, old: ca.SX, new: ca.SX) -> None:
    """In all expressions at once, so that they still share their common terms."""
    assert m._profit is not None
    outputs = [variable for variable in m._variables.values() if variable.kind == "output"]
    statements = [*m._derivatives.values(), *m._equations]
    rows = [m._profit.expression, *(output.expression for output in outputs)]
    rows += [statement.expression for statement in statements]
    results = iter(ca.vertsplit(ca.substitute(column(rows), old, new)))

    def renewed(statement: Statement) -> Statement:
        return replace(statement, expression=next(results))

    m._profit = replace(m._profit, expression=next(results))
    for output in outputs:
        m._variables[output.name] = replace(output, expression=next(results))
    m._derivatives = {name: renewed(row) for name, row in m._derivatives.items()}
    m._equations = [renewed(row) for row in m._equations]
