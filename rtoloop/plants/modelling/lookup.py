"""Lookup tables as plain arithmetic, so that every solver and the compiled integrator take them.

On the interval from knot k_i to k_i+1, let t_i = min(max(x, k_i), k_i+1) - k_i. The table is

    y(x) = y_0 + sum over i of (b_i t_i + c_i t_i² + d_i t_i³)

since each interval to the left of x adds its whole rise, and each to the right adds nothing.
Straight lines have c = d = 0. With several axes, each coefficient is a table over the others.
"""

from typing import Any

import casadi as ca
import numpy as np

from rtoloop.hierarchy.errors import InputError
from rtoloop.hierarchy.named import Array
from rtoloop.plants.modelling.entries import scalars
from rtoloop.plants.modelling.variables import Expression, column


def look_up(x: Any, grid: Any, values: Any, smooth: bool) -> Expression:
    """See `Declaration.lookup`."""
    arguments = scalars(x, "the argument of a lookup")
    axes, table = _checked(grid, values)
    if len(axes) > 1 and len(arguments) != len(axes):
        raise InputError(f"this table has {len(axes)} axes: give an argument for each, as (x, y)")
    for axis, knots in enumerate(axes):
        along_axis = _coefficients(knots, np.moveaxis(table, axis, 0), smooth, len(axes))
        table = np.moveaxis(along_axis, 0, axis)
    coefficients = ca.DM(table.ravel())

    def at(point: list[Expression]) -> Expression:
        terms = ca.SX(1)
        for argument, knots in zip(point, axes, strict=True):
            terms = ca.kron(terms, _terms(argument, knots, smooth))
        return ca.dot(coefficients, terms)

    if len(axes) > 1:
        return at(arguments)
    return column([at([argument]) for argument in arguments])


def _terms(x: Expression, knots: Array, smooth: bool) -> Expression:
    """1, then t, and for a smooth table t² and t³."""
    starts, ends = ca.DM(knots[:-1]), ca.DM(knots[1:])
    t = ca.fmin(ca.fmax(x, starts), ends) - starts
    return ca.vertcat(1, t, t**2, t**3) if smooth else ca.vertcat(1, t)


def _coefficients(knots: Array, values: Array, smooth: bool, axes: int) -> Array:
    """Of `_terms`, along the first axis of `values`."""
    if not smooth:
        slopes = (np.diff(values, axis=0).T / np.diff(knots)).T
        return np.concatenate([values[:1], slopes])
    from scipy.interpolate import CubicSpline, PchipInterpolator  # Slow to import.

    # PCHIP never overshoots. But it is not linear in the values, which several axes require.
    interpolator = PchipInterpolator if axes == 1 else CubicSpline
    d, c, b, _ = interpolator(knots, values).c
    return np.concatenate([values[:1], b, c, d])


def _checked(grid: Any, values: Any) -> tuple[list[Array], Array]:
    """The knots of each axis in rising order, and the values to match."""
    table = _array(values, "values")
    has_several_axes = isinstance(grid, list | tuple) and len(grid) and np.ndim(grid[0]) > 0
    axes = [_array(knots, "grid") for knots in (grid if has_several_axes else [grid])]
    if any(knots.ndim != 1 or len(knots) < 2 for knots in axes):
        raise InputError("each axis of a table's grid must be a list of two or more numbers")
    shape = tuple(len(knots) for knots in axes)
    if table.shape != shape:
        raise InputError(f"the grid has the shape {shape}, but the values have {table.shape}")
    for axis, knots in enumerate(axes):
        if (np.diff(knots) < 0).all():
            axes[axis], table = knots[::-1], np.flip(table, axis)
        elif not (np.diff(knots) > 0).all():
            raise InputError(
                "a table's grid must rise or fall throughout: sort it, without repeats"
            )
    return axes, table


def _array(numbers: Any, what: str) -> Array:
    refusal = InputError(f"a table's {what} must be finite numbers, with no gaps or variables")
    try:
        array = np.array(numbers, dtype=float).squeeze()
    except (TypeError, ValueError):
        raise refusal from None
    if not np.isfinite(array).all():
        raise refusal
    return array
