"""Check the matrices that a user gives, with errors that name them."""

import numpy as np
from numpy.typing import ArrayLike

from rtoloop.hierarchy.errors import InputError
from rtoloop.hierarchy.named import Array

_ASYMMETRY = 0.01
"""What a Hessian from finite differences may have, as a share of sqrt(Juu[i, i] Juu[j, j])."""
_ROUNDING = 1e-9
"""As a share of the greatest entry."""


def real_array(name: str, values: ArrayLike) -> Array:
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError(f"the rows of {name} differ in length") from None
    if array.dtype.kind not in "iuf" or not np.isfinite(array).all():
        raise InputError(
            f"{name} must hold finite real numbers only: look for NaN, infinity or text in it"
        )
    return array.astype(float)


def matrix(name: str, values: ArrayLike) -> Array:
    """A vector is taken as a column."""
    array = real_array(name, values)
    if array.ndim > 2:
        raise InputError(f"mismatched shapes: {name} has shape {array.shape}, but must be a matrix")
    return array if array.ndim == 2 else array.reshape(-1, 1)


def shaped(name: str, values: ArrayLike, shape: tuple[int, int], rule: str) -> Array:
    """A single row or column may be given as a vector. `rule` says why it needs this shape."""
    array = real_array(name, values)
    fits_as_vector = array.ndim < 2 and min(shape) < 2 and array.size == shape[0] * shape[1]
    if array.shape != shape and not fits_as_vector:
        raise InputError(
            f"mismatched shapes: {name} has shape {array.shape}, but needs {shape}: {rule}"
        )
    return array.reshape(shape)


def symmetric(Juu: Array) -> Array:
    roots = np.sqrt(abs(np.diag(Juu)))
    allowed = _ASYMMETRY * np.outer(roots, roots) + _ROUNDING * abs(Juu).max(initial=0)
    if (abs(Juu - Juu.T) > allowed).any():
        raise InputError("Juu is not symmetric, so it is no Hessian: check its entries")
    return (Juu + Juu.T) / 2


def weights(name: str, values: ArrayLike, count: int, each: str) -> Array:
    """As a vector, from a vector or a diagonal matrix."""
    array = real_array(name, values)
    if array.shape == (count, count):
        if np.count_nonzero(array) > np.count_nonzero(np.diag(array)):
            raise InputError(
                f"{name} has entries off its diagonal: give a vector or a diagonal matrix"
            )
        array = np.diag(array)
    elif array.size != count or array.squeeze().ndim > 1:
        raise InputError(
            f"mismatched shapes: {name} has shape {array.shape}, "
            f"but needs {count} entries, one a {each}"
        )
    if (array < 0).any():
        raise InputError(f"{name} has a negative entry: weights are magnitudes")
    return array.ravel()
