"""What every model of one result has in common: Kriging, splines, networks and their reductions."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from rtoloop.hierarchy.errors import InputError
from rtoloop.hierarchy.named import Array

_FOLDS = 5
"""The usual number, where each fold costs a fit."""


@dataclass(frozen=True)
class Validation:
    """For each sample, the error of a model that was fitted without it."""

    errors: Array
    standardised: Array
    """In standard deviations: those that Kriging predicts, or else that of all the errors. A sound
    model keeps nearly all within 3."""
    relative: float
    """The root mean square error, as a share of the values' standard deviation."""


class Regressor(ABC):
    """A model of `values` at the rows of `sites`. Call it on a point, or on rows of points.

    A subclass fits itself in its constructor. Its values and derivatives follow from `expression`.
    """

    def __init__(self, sites: ArrayLike, values: ArrayLike) -> None:
        self.sites, self.values = checked_samples(sites, values)
        self._site_mean = self.sites.mean(axis=0)
        self._site_deviation = self.sites.std(axis=0)
        self._value_mean = self.values.mean()
        self._value_deviation = self.values.std() or 1.0

    @abstractmethod
    def expression(self, point: Any) -> Any:
        """The prediction at a column of CasADi symbols."""

    @abstractmethod
    def cross_validate(self, folds: int | None = None) -> Validation:
        """How well it predicts samples that it was not fitted to."""

    def __call__(self, points: ArrayLike) -> Any:
        rows = self._rows(points)
        answers = self._value(rows.T).full().ravel() if len(rows) else np.zeros(0)
        return shaped_like(points, answers)

    def gradient(self, point: ArrayLike) -> Array:
        """The prediction's first derivatives at one point."""
        (row,) = self._rows(point)
        return self._derivatives(row)[1].full().ravel()

    def hessian(self, point: ArrayLike) -> Array:
        """The prediction's second derivatives at one point."""
        (row,) = self._rows(point)
        return self._derivatives(row)[0].full()

    @cached_property
    def _value(self) -> ca.Function:
        x = ca.SX.sym("x", self.sites.shape[1])
        return ca.Function("value", [x], [self.expression(x)])

    @cached_property
    def _derivatives(self) -> ca.Function:
        """The Hessian and the gradient."""
        x = ca.SX.sym("x", self.sites.shape[1])
        return ca.Function("derivatives", [x], list(ca.hessian(self.expression(x), x)))

    def _rows(self, points: ArrayLike) -> Array:
        """With a row for each point."""
        array, inputs = np.asarray(points, dtype=float), self.sites.shape[1]
        is_list_of_numbers = inputs == 1 and array.ndim <= 1
        if array.shape[-1:] != (inputs,) and not is_list_of_numbers:
            raise InputError(
                f"mismatched shapes: a point needs {inputs} entries, "
                f"but these have shape {array.shape}"
            )
        return array.reshape(-1, inputs)

    def _standardised(self, points: ArrayLike) -> Array:
        return (self._rows(points) - self._site_mean) / self._site_deviation

    def _validated_by_refitting(self, fit: "Fitter", folds: int | None) -> Validation:
        """Sample i is in fold i mod `folds`."""
        count = len(self.values)
        folds = min(_FOLDS, count) if folds is None else folds
        if not 2 <= folds <= count:
            raise InputError(f"cannot validate {count} samples in {folds} folds: take other folds")
        errors = np.zeros(count)
        for fold in range(folds):
            left_out = np.arange(count) % folds == fold
            model = fit(self.sites[~left_out], self.values[~left_out])
            errors[left_out] = self.values[left_out] - model(self.sites[left_out])
        return self._validation(errors)

    def _validation(self, errors: Array) -> Validation:
        size = float(np.sqrt(np.mean(errors**2)))
        return Validation(errors, errors / (size or 1.0), float(size / self._value_deviation))


Fitter = Callable[[Array, Array], Regressor]
"""From sites and values to a model: a class such as `Network`, or a `functools.partial` of one."""


def shaped_like(points: ArrayLike, answers: Array) -> Any:
    """A number for a single point."""
    return float(answers[0]) if np.ndim(points) < 2 and len(answers) == 1 else answers


def checked_samples(sites: ArrayLike, values: ArrayLike) -> tuple[Array, Array]:
    """Copies, with a row of the sites for each value."""
    x, y = np.array(sites, dtype=float), np.array(values, dtype=float)
    if x.ndim == 1:
        x = x[:, None]
    if x.ndim != 2 or y.shape != (len(x),):
        raise InputError(
            f"mismatched shapes: sites {x.shape} and values {y.shape}; give one value for each row"
        )
    if len(x) < 2:
        raise InputError(f"too few samples: a fit takes at least 2, not {len(x)}")
    failed = ~np.isfinite(np.column_stack([x, y])).all(axis=1)
    if failed.any():
        raise InputError(
            f"failed samples: row {failed.argmax()} is not finite ({failed.sum()} in all); "
            "leave them out"
        )
    constant = np.ptp(x, axis=0) == 0
    if constant.any():
        raise InputError(f"column {constant.argmax()} of the sites never varies: leave it out")
    return x, y
