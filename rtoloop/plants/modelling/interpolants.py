"""Write a `casadi.interpolant` out in plain arithmetic.

Linear tables and B-splines are both sums over a grid, with one basis function b for each axis:

    f(x) = sum over i, j, ... of  c[i, j, ...] b_i(x_1) b_j(x_2) ...

CasADi shows a table's grid only in the C code that it generates for it. So the grid is read from
there, and the sum is used only if it agrees with the table itself.
"""

import re
from itertools import pairwise

import casadi as ca
import numpy as np

from rtoloop.hierarchy.named import Array

_MOST_ENTRIES = 5000
"""The sum visits every entry, so a larger table is faster as CasADi's own look-up."""
_CHECKED_POINTS = 50
_AGREEMENT = 1e-10
"""As a share of the table's largest value: rounding, and no more."""

_ARRAY = re.compile(r"static const \w+ (\w+)\[(\d+)\] =\s*\{([^}]*)\}")
_LOOK_UP = re.compile(r"(?:interpn|nd_boor_eval)\)?\(([^;{\n]*)\);")


def written_out(table: ca.Function, point: list[ca.SX]) -> ca.SX | None:
    """The table's results at `point`, as a column. None for any other kind of function."""
    kind = table.class_name()
    if kind not in ("LinearInterpolant", "BSplineInterpolant") or table.n_in() != 1:
        return None
    x = ca.SX.sym("x", len(point))
    try:
        arrays = _look_up_arguments(table)
        axes = np.split(arrays[0], arrays[1][1:-1].astype(int))
        if np.prod([len(knots) for knots in axes]) * table.nnz_out(0) > _MOST_ENTRIES:
            return None
        if kind == "LinearInterpolant":
            results = _linear(x, axes, values=arrays[2])
        else:
            results = spline(x, axes, degrees=arrays[2].astype(int), coefficients=arrays[4])
    except (RuntimeError, ValueError, IndexError):  # This CasADi generates other code.
        return None
    plain = ca.Function("table", [x], [results])
    return plain(ca.vertcat(*point)) if _agree(plain, table, axes) else None


def _look_up_arguments(table: ca.Function) -> list[Array]:
    """The constant arrays that the generated code passes to its look-up routine, in order."""
    generator = ca.CodeGenerator("table")
    generator.add(table)
    code = generator.dump()
    constants = {}
    for name, length, entries in _ARRAY.findall(code):
        numbers = [float(entry) for entry in entries.split(",")]
        constants[name] = np.pad(numbers, (0, int(length) - len(numbers)))  # As in C.
    arguments = [argument.strip() for argument in _LOOK_UP.findall(code)[0].split(",")]
    return [constants[name] for name in arguments if name in constants]


def _linear(x: ca.SX, axes: list[Array], values: Array) -> ca.SX:
    """The first value, plus each interval's rise times the share of it that lies below x."""
    rises = values.reshape([-1, *(len(knots) for knots in axes)], order="F")
    bases = []
    for axis, knots in enumerate(axes):
        rises = np.diff(rises, axis=axis + 1, prepend=0)
        bases.append(ca.vertcat(1, *_ramps(x[axis], knots)))
    return _summed(rises.ravel(order="F"), bases)


def _ramps(x: ca.SX, knots: Array) -> list[ca.SX]:
    """For each interval, from 0 at its start to 1 at its end. The outer two go on outwards."""
    ramps = []
    for start, end in pairwise(knots):
        within = x if start == knots[0] else ca.fmax(x, start)
        within = within if end == knots[-1] else ca.fmin(within, end)
        ramps.append((within - start) / (end - start))
    return ramps


def spline(
    x: ca.SX, axes: list[Array], degrees: Array, coefficients: Array, extrapolates: bool = False
) -> ca.SX:
    """Outside the knots it is zero, as in CasADi, unless the outer polynomials go on."""
    bases = [
        _b_splines(x[axis], knots, degrees[axis], extrapolates) for axis, knots in enumerate(axes)
    ]
    return _summed(coefficients, bases)


def _b_splines(x: ca.SX, knots: Array, degree: int, extrapolates: bool) -> ca.SX:
    """By the recursion of Cox and de Boor."""
    passed = {knot: x > knot if knot == knots[-1] else x >= knot for knot in knots}
    if extrapolates:
        passed |= {knots[0]: 1, knots[-1]: 0}
    splines = [passed[start] - passed[end] for start, end in pairwise(knots)]

    def share(start: float, end: float) -> ca.SX:
        return (x - start) / (end - start) if end != start else 0

    for k in range(1, degree + 1):
        splines = [
            share(knots[i], knots[i + k]) * left + share(knots[i + k + 1], knots[i + 1]) * right
            for i, (left, right) in enumerate(pairwise(splines))
        ]
    return ca.vertcat(*splines)


def _summed(coefficients: Array, bases: list[ca.SX]) -> ca.SX:
    """`coefficients` runs fastest over the table's results, then over each axis in turn."""
    total = ca.DM(coefficients)
    for basis in reversed(bases):
        total = ca.reshape(total, -1, basis.numel()) @ basis
    return total


def _agree(plain: ca.Function, table: ca.Function, axes: list[Array]) -> bool:
    """At the grid's two far corners, and at points scattered within and a little beyond it."""
    low = np.array([knots[0] for knots in axes])
    high = np.array([knots[-1] for knots in axes])
    shares = np.random.default_rng(0).uniform(-0.1, 1.1, (_CHECKED_POINTS, len(axes)))
    points = np.vstack([low, high, low + shares * (high - low)]).T
    ours = plain.map(points.shape[1])(points).full()
    theirs = table.map(points.shape[1])(points).full()
    if ours.shape != theirs.shape:
        return False
    return bool(abs(ours - theirs).max() <= _AGREEMENT * abs(theirs).max())
