"""Say in a modeller's terms why a model's equations failed: which variable, and what to do."""

from collections.abc import Iterable

import casadi as ca
import numpy as np

from rtoloop.hierarchy.named import Array, Names
from rtoloop.plants.analysis.singular import NEGLIGIBLE_SLOPE, usual_slopes, with_unit_rows
from rtoloop.plants.modelling.graph import Graph, operands_of
from rtoloop.plants.modelling.model import Model, Point
from rtoloop.plants.modelling.rewriting import POWERS, declared_base

_MOST_NAMES = 4
_LONGEST_FORMULA = 12
"""In operations. A longer term is described by its variables, not quoted."""
_AT_THE_END = 1e-3
"""A variable within this many scales of an end of its range has run into it."""
_SHARE_TO_NAME = 0.3
"""Of the largest entry in a null vector."""

_LOGARITHMS = (ca.OP_LOG, ca.OP_LOG1P)
_DIVISIONS = (ca.OP_DIV, ca.OP_INV)


def listed(names: Iterable[str]) -> str:
    """The first few, for a message."""
    names = list(names)
    more = " and more" if len(names) > _MOST_NAMES else ""
    return ", ".join(names[:_MOST_NAMES]) + more


def variables_in(expression: ca.SX, model: Model, among: Names) -> Names:
    """Those of `among` that it depends on. They must not be outputs."""
    if not among:
        return ()
    used = ca.which_depends(expression, model.symbols(among), 1, False)
    return tuple(name for name, is_used in zip(among, used, strict=True) if is_used)


def equation_name(model: Model, row: int) -> str:
    """What a row of the residual is called in the declaration."""
    states = len(model.states)
    if row < states:
        return f"the derivative of {model.states[row]}"
    unknowns = variables_in(model.residual[row], model, model.algebraics)
    return f"equation {row - states + 1}" + (f" (in {listed(unknowns)})" if unknowns else "")


def undefined_term(point: Point, outputs: bool = False) -> str:
    """Which term of the equations or the profit has no value here, and the remedy. Or nothing."""
    model = point.model
    failed = np.flatnonzero(~np.isfinite(point.residual))
    if len(failed):
        row = int(failed[0])
        return _blame(point, equation_name(model, row), model.residual[row])
    if not np.isfinite(point.profit):
        return _blame(point, "the profit", model.profit)
    limited = [limit.variable for limit in model.limits.values()]
    for name in model.outputs if outputs else limited:
        if not np.isfinite(point[name]):
            return _blame(point, f"the output {name}", model.symbols([name]))
    return ""


def _blame(point: Point, place: str, expression: ca.SX) -> str:
    """Find the first operation that turns finite operands into a result that is not."""
    model = point.model
    operations = Graph(expression).operations((*POWERS, *_LOGARITHMS, *_DIVISIONS))
    terms = [ca.vertcat(operation, *operands_of(operation)) for operation in operations]
    evaluated = ca.Function("terms", model.arguments, terms).call([point.w, point.u, point.theta])
    for operation, numbers in zip(operations, evaluated, strict=True):
        result, *operands = numbers.nonzeros()
        if np.isfinite(operands).all() and not np.isfinite(result):
            return f"{place} {_fault_of(model, operation, operands[0])}"
    names = variables_in(expression, model, model.internals + model.inputs)
    return f"{place} is not finite: keep {listed(names)} where it is defined, with fmin or fmax"


def _fault_of(model: Model, operation: ca.SX, first_operand: float) -> str:
    if operation.op() in _DIVISIONS:
        term, x = _quoted(model, operands_of(operation)[-1])
        return f"divides by {term}, which reaches zero: divide by fmax({x}, 1e-9) instead"
    if operation.op() in _LOGARITHMS:
        term, x = _quoted(model, operation.dep(0))
        return f"takes the logarithm of {term}, which is not positive: write log(fmax({x}, 1e-9))"
    term, x = _quoted(model, declared_base(operation))
    if operation.is_op(ca.OP_SQRT):
        return f"takes the root of {term}, which turns negative: write sqrt(fmax({x}, 0))"
    if first_operand < 0:
        return f"takes a power of {term}, which turns negative: take it of fmax({x}, 0) instead"
    return f"takes a power of {term} that is not finite: bound it with fmin or fmax"


def _quoted(model: Model, term: ca.SX) -> tuple[str, str]:
    """How to speak of a term, and how to write it in a formula."""
    if ca.n_nodes(term) <= _LONGEST_FORMULA and "@" not in str(term):
        is_bracketed = str(term).startswith("(")
        formula = str(term)[1:-1] if is_bracketed else str(term)
        return formula, formula
    names = variables_in(term, model, model.internals + model.inputs + model.conditions)
    return f"a term in {listed(names)}", "..."


def fastest_state(point: Point) -> tuple[str, float]:
    """The state that moves by the most scales in a given time, and its derivative."""
    model = point.model
    rates = np.nan_to_num(point.residual[: len(model.states)])
    fastest = int(np.argmax(abs(rates) / model.scale.take(model.states)))
    return model.states[fastest], float(rates[fastest])


def end_of_range(point: Point, names: Names) -> str:
    """Which of these variables has run into an end of its physical range. Or nothing."""
    for name in names:
        for end in point.model.variables[name].range:
            if abs(point[name] - end) < _AT_THE_END * point.model.scale[name]:
                return f"{name} runs into the end of its range at {end:g}"
    return ""


def open_variables(model: Model, slopes: Array) -> Names:
    """The algebraic variables that these scaled slopes of the algebraic equations leave open."""
    _, sigma, Vt = np.linalg.svd(with_unit_rows(slopes))
    shares = np.linalg.norm(Vt[sigma < NEGLIGIBLE_SLOPE], axis=0)
    named = np.flatnonzero(shares > _SHARE_TO_NAME * shares.max())
    return tuple(model.algebraics[i] for i in named)


def higher_index(model: Model) -> str:
    """Which algebraic variables the equations fail to determine, and the remedy. Or nothing."""
    states = len(model.states)
    names = open_variables(model, usual_slopes(model)[states:, states:].toarray())
    if not names:
        return ""
    return (
        f"its equations do not determine {listed(names)}, so it is not of index 1: "
        "give each algebraic variable an equation that fixes it once the states are known"
    )


def unmet_equation(point: Point) -> str:
    """Why no algebraic variables were found from `point`, and the remedy."""
    model, states = point.model, len(point.model.states)
    if fault := undefined_term(point) or higher_index(model):
        return fault
    sizes = abs(usual_slopes(model)[states:, states:].toarray()).max(axis=1)
    row = states + int(np.argmax(abs(point.residual[states:]) / sizes))
    unknowns = variables_in(model.residual[row], model, model.algebraics)
    others = variables_in(model.residual[row], model, model.states + model.inputs)
    values = listed(f"{name} = {point[name]:.4g}" for name in others)
    where = f" at {values}" if values else ""
    return (
        f"{equation_name(model, row)} cannot be met{where}: check that it has a solution there, "
        f"and the guess and the range of {listed(unknowns)}"
    )
