"""Fit one output, for given shapes of its transfer functions.

    y = offset + sum over the drivers of G(s) u + transients + error

The error is that of a simulation, not of a prediction from earlier readings, so noise biases
nothing and a missing reading is only a missing row. For given lags and dead times the rest is
linear least squares, and only those are searched for (variable projection).
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy.optimize import least_squares

from rtoloop.hierarchy.named import Array
from rtoloop.plants.fitting.identification.fitted import least_squares_of
from rtoloop.plants.fitting.identification.record import Record
from rtoloop.plants.fitting.identification.responses import shifted
from rtoloop.plants.fitting.identification.shapes import Shape

_TOLERANCE = 1e-5
"""Of the sum of squares. One parameter's worth of it is 1 / samples, which is more."""
_MOST_STEPS = 30
_FEWEST_INDEPENDENT = 20
"""However smooth the errors are, they count as this many samples."""
_SLOPE_STEP = 1e-5
"""In a logarithm, or in samples of dead time."""


@dataclass(frozen=True)
class Structure:
    shapes: tuple[Shape | None, ...]
    """By driver. None has no effect."""
    starts_steady: bool = True
    """If not, the start has transients, as the end of a gap has."""

    @property
    def size(self) -> int:
        shapes = [shape for shape in self.shapes if shape]
        return sum(shape.size for shape in shapes) + (0 if self.starts_steady else len(shapes))

    def with_shape(self, driver: int, shape: Shape | None) -> "Structure":
        return replace(self, shapes=(*self.shapes[:driver], shape, *self.shapes[driver + 1 :]))


@dataclass(frozen=True, eq=False)
class Solution:
    structure: Structure
    offset: float
    drift: float
    """Per sample. Only an integrating output has one."""
    coefficients: dict[int, Array]
    """By driver: gain and lead, and then the sizes of its transients."""
    simulated: Array


class OutputError:
    """The problem for one output, with the readings at `rows`."""

    def __init__(self, record: Record, y: Array, rows: Array, integrates: bool) -> None:
        self._record = record
        self._rows = np.flatnonzero(rows & np.isfinite(y))
        self._y = y[self._rows]
        self._common = np.ones((len(y), 1))
        if integrates:  # A level drifts unless it starts in balance, and jumps over a gap.
            jumps = [shifted(np.ones(len(y)), restart) for restart in record.restarts]
            self._common = np.column_stack([self._common, np.arange(len(y)), *jumps])
        self._integrates = integrates
        self._block = lru_cache(maxsize=4 * len(record.drivers))(self._new_block)

    def solve(self, structure: Structure) -> Solution:
        """With the lags and dead times as they are."""
        blocks = self._blocks(structure)
        columns = np.hstack([self._common, *blocks.values()])
        found = least_squares_of(columns[self._rows], self._y)
        coefficients, first = {}, self._common.shape[1]
        for driver, block in blocks.items():
            coefficients[driver] = found[first : first + block.shape[1]]
            first += block.shape[1]
        drift = float(found[1]) if self._integrates else 0.0
        return Solution(structure, float(found[0]), drift, coefficients, columns @ found)

    def refine(self, structure: Structure, drivers: Sequence[int] | None = None) -> Solution:
        """With the best lags and dead times nearby, for these drivers or for all."""
        free = {
            driver: shape
            for driver, shape in enumerate(structure.shapes)
            if shape and shape.parameters and (drivers is None or driver in drivers)
        }
        if not free:
            return self.solve(structure)
        start = [value for shape in free.values() for value in shape.parameters]
        bounds = [pair for shape in free.values() for pair in shape.bounds(len(self._record))]
        low, high = np.transpose(bounds)
        scale = self._y.std() or 1.0

        def at(parameters: Array) -> Structure:
            changed, first = structure, 0
            for driver, shape in free.items():
                last = first + len(shape.parameters)
                changed = changed.with_shape(driver, shape.at(parameters[first:last]))
                first = last
            return changed

        def errors(parameters: Array) -> Array:
            return (self.solve(at(parameters)).simulated[self._rows] - self._y) / scale

        inside = np.clip(start, low + 0.01, high - 0.01)  # On a bound, the first steps are tiny.
        best = least_squares(
            errors, inside, bounds=(low, high), ftol=_TOLERANCE, max_nfev=_MOST_STEPS
        )
        return self.solve(at(best.x))

    def errors(self, solution: Solution) -> Array:
        return self._y - solution.simulated[self._rows]

    def gain_errors(self, solution: Solution) -> dict[int, float]:
        """Standard errors by driver, from  covariance = variance inv(J'J)."""
        structure = solution.structure
        blocks = self._blocks(structure)
        slopes = []
        for driver, block in blocks.items():
            shape = structure.shapes[driver]
            assert shape is not None
            for step in _SLOPE_STEP * np.eye(len(shape.parameters)):
                moved = shape.at(shape.parameters + step)
                change = self._new_block(driver, moved, structure.starts_steady) - block
                slopes.append(change @ solution.coefficients[driver])
        J = np.column_stack([*blocks.values(), self._common, *slopes])[self._rows]
        sizes = np.linalg.norm(J, axis=0)
        sizes[sizes == 0] = 1
        errors = self.errors(solution)
        variance = np.sum(errors**2) / independent_samples(errors)
        deviations = np.sqrt(variance) * np.linalg.norm(np.linalg.pinv(J / sizes), axis=1) / sizes
        firsts = np.cumsum([0, *(block.shape[1] for block in blocks.values())])
        return dict(zip(blocks, deviations[firsts[:-1]].tolist(), strict=True))

    def best_of(self, structure: Structure, driver: int, responses: Array) -> int:
        """Which column of `responses` would explain most as this driver's, beside the others."""
        others = self._blocks(structure.with_shape(driver, None)).values()
        basis = np.linalg.qr(np.hstack([self._common, *others])[self._rows])[0]
        Z = responses[self._rows]
        Z = Z - basis @ (basis.T @ Z)
        y = self._y - basis @ (basis.T @ self._y)
        sizes = np.sum(Z**2, axis=0)
        return int(np.argmax((y @ Z) ** 2 / (sizes + 1e-12 * sizes.max() + 1e-300)))

    def _blocks(self, structure: Structure) -> dict[int, Array]:
        return {
            driver: self._block(driver, shape, structure.starts_steady)
            for driver, shape in enumerate(structure.shapes)
            if shape
        }

    def _new_block(self, driver: int, shape: Shape, starts_steady: bool) -> Array:
        """What the driver did before a restart is unknown, and fades as a step's response does."""
        record = self._record
        columns = shape.columns(record.moves[:, driver])
        restarts = record.restarts if starts_steady else (0, *record.restarts)
        if not restarts or not shape.order or shape.integrates:
            return columns
        fading = 1 - shape.columns(np.ones(len(record)))[:, 0]
        return np.column_stack([columns, *(shifted(fading, restart) for restart in restarts)])


def independent_samples(errors: Array) -> float:
    """n (1 - r) / (1 + r), where r is the correlation of each error with the next."""
    r = max(float(errors[1:] @ errors[:-1]) / (float(errors @ errors) or 1.0), 0.0)
    fewest = min(len(errors), _FEWEST_INDEPENDENT)
    return max(len(errors) * (1 - r) / (1 + r), fewest)
