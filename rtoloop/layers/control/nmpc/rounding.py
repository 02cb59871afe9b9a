"""Round the kinks of fmin, fmax, fabs and sign, and with them the knots of lookup tables.

No derivative vanishes at an optimum on a kink, so a smooth solver steps to and fro without end.
Let s be the kink's switching function, such as a - b for fmax(a, b), and t = |s| / width. Then

    |s|  becomes  |s| + width (1 - t)^n / n    where t < 1

which has two continuous derivatives, and is exact outside that band. The others follow from it:
fmax(a, b) = (a + b + |s|) / 2, fmin(a, b) = (a + b - |s|) / 2, and sign(s) = d|s| / ds.
A rounded fmax is never below the exact one, so it still guards a root or a logarithm.
"""

import casadi as ca
import numpy as np

from rtoloop.hierarchy.named import Array
from rtoloop.plants.modelling.graph import Graph, operands_of
from rtoloop.plants.modelling.model import Model

_KINKS = (ca.OP_FMAX, ca.OP_FMIN, ca.OP_FABS, ca.OP_SIGN)
_ORDER = 6
"""n. It is high enough that sqrt(fmax(x, 0)) gets two continuous derivatives too."""


def has_kinks(column: ca.SX) -> bool:
    return bool(Graph(column).operations(_KINKS))


def rounded(column: ca.SX, model: Model, width: ca.SX) -> ca.SX:
    """The column with its kinks rounded, over `width` scales of the variables that move them."""
    graph = Graph(column)
    sizes = iter(_sizes(graph, model))

    def round_off(kink: ca.SX, operands: list[ca.SX]) -> ca.SX | None:
        size = next(sizes)
        return _rounded(kink.op(), operands, size * width) if size > 0 else None

    return graph.rewritten(_KINKS, round_off)


def _switch(operands: list[ca.SX]) -> ca.SX:
    return operands[0] - operands[1] if len(operands) == 2 else operands[0]


def _rounded(code: int, operands: list[ca.SX], width: ca.SX) -> ca.SX:
    """By comparisons alone, since CasADi's own fabs would hide the curvature at s = 0."""
    s = _switch(operands)
    above = s > 0
    side = 2 * above - 1
    t = side * s / width
    if code == ca.OP_SIGN:
        return side * ca.if_else(t < 1, 1 - (1 - t) ** (_ORDER - 1), 1)
    fillet = ca.if_else(t < 1, width * (1 - t) ** _ORDER / _ORDER, 0)
    if code == ca.OP_FABS:
        return side * s + fillet
    a, b = operands
    if code == ca.OP_FMAX:
        return ca.if_else(above, a, b) + fillet / 2
    return ca.if_else(above, b, a) - fillet / 2


def _sizes(graph: Graph, model: Model) -> Array:
    """For each kink, the most that s changes with a scale of any variable, at the declared values.

    Slopes pass through the kinks on the way, as if none of them were on its flat side. A kink that
    no variable moves has the size zero.
    """
    kinks = graph.operations(_KINKS)
    declared_values = iter(_as_declared(ca.vertcat(*kinks), model).ravel())
    declared_switches = ca.vertcat(*(_switch(operands_of(kink)) for kink in kinks))
    declared_s = iter(_as_declared(declared_switches, model).ravel())
    switches = []

    def pass_slopes(kink: ca.SX, operands: list[ca.SX]) -> ca.SX:
        switches.append(_switch(operands))
        return next(declared_values) + switches[-1] - next(declared_s)

    graph.rewritten(_KINKS, pass_slopes)
    jacobian = ca.jacobian(ca.vertcat(*switches), ca.vertcat(model.w, model.u))
    slopes = _as_declared(jacobian, model) * model.scale.take(model.internals + model.inputs)
    sizes = np.where(np.isfinite(slopes), abs(slopes), 0).max(axis=1)

    # Some move, but have no slope just there. They are sized in their own unit.
    moves = np.isin(np.arange(len(kinks)), jacobian.sparsity().row())
    return np.where(moves & (sizes == 0), 1.0, sizes)


def _as_declared(expression: ca.SX, model: Model) -> Array:
    function = ca.Function("declared", [model.w, model.u, model.theta], [expression])
    return function(model.guess.w, model.guess.u, model.guess.theta).full()
