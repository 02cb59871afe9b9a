"""Transfer functions of low order with dead time, one output at a time.

Every entry starts as one lag and a dead time, from a grid. Richer and simpler shapes are then
tried in turn. A richer one stays if it earns its parameters, and the held-back data agree.
"""

import math
from collections.abc import Collection, Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from rtoloop.hierarchy.named import Array
from rtoloop.plants.fitting.identification.fitted import Fitted
from rtoloop.plants.fitting.identification.output_error import (
    OutputError,
    Solution,
    Structure,
    independent_samples,
)
from rtoloop.plants.fitting.identification.record import Record
from rtoloop.plants.fitting.identification.responses import shifted
from rtoloop.plants.fitting.identification.shapes import Shape, richer, simpler

_GRID_LAGS, _GRID_DEAD_TIMES = 8, 40
_LONGEST_IN_GRID = 0.2
"""As a share of the test, for lags and for dead times."""
_GRID_PASSES, _SHAPE_PASSES = 3, 3
_EXACT = 0.002
"""An error of this share of the output's deviation is as good as none, so data without noise do
not call for ever more parameters."""
_CHANCE = 4.0
"""Chi-squared at two standard deviations."""
_LONG_LAG = 0.03
"""As a share of the test: where the search for a slow part of a response starts."""
_UNSETTLED = 1 / 3
"""A lag of this share of the test is not seen to settle."""
_NOTABLE_DRIFT = 0.2
"""Over the test, as a share of the output's range."""


def fit_transfers(record: Record, integrating: Collection[str] = ()) -> Fitted:
    gain = np.zeros((len(record.outputs), len(record.drivers)))
    gain_error = np.zeros_like(gain)
    transfer: dict[str, dict[str, Any]] = {}
    steady_outputs, validation, remarks = [], [], []
    for i, output in enumerate(record.outputs):
        y, integrates = record.Y[:, i], output in integrating
        chosen = _Search(record, y, integrates).run()
        whole = OutputError(record, y, np.ones(len(record), bool), integrates)
        final = whole.refine(chosen.structure)

        transfer[output] = {}
        for j, error in whole.gain_errors(final).items():
            shape, coefficients = final.structure.shapes[j], final.coefficients[j]
            assert shape is not None
            transfer[output][record.drivers[j]] = shape.transfer(coefficients, record.period)
            gain[i, j], gain_error[i, j] = (
                (np.nan, np.nan) if integrates else (coefficients[0], error)
            )
        steady_outputs.append(final.offset)
        validation.append(chosen.simulated)
        remarks += _remarks(record, i, final)
    return Fitted(
        "transfer",
        {"transfer": transfer},
        gain,
        np.array(steady_outputs),
        np.column_stack(validation),
        gain_error,
        remarks,
    )


class _Search:
    """For the shapes of one output. Only `_earns` looks at the held-back data."""

    def __init__(self, record: Record, y: Array, integrates: bool) -> None:
        self._record = record
        self._y = y
        self._integrates = integrates
        self._problem = OutputError(record, y, ~record.held_back, integrates)
        self._is_read = np.isfinite(y)
        self._exact = _EXACT**2 * float(np.nanvar(y))
        self._best = self._problem.refine(self._from_the_grid())

    def run(self) -> Solution:
        drivers = range(len(self._record.drivers))
        long_lag = _LONG_LAG * len(self._record)
        for _ in range(_SHAPE_PASSES):
            before = self._best
            self._try_the_other_start()
            for driver in drivers:
                if shape := self._best.structure.shapes[driver]:
                    self._try(driver, richer(shape, long_lag))
            if self._best is before:
                break
        for driver in drivers:
            while (shape := self._best.structure.shapes[driver]) and self._try(
                driver, simpler(shape)
            ):
                pass
        return self._best

    def _from_the_grid(self) -> Structure:
        """Each driver in turn gets its best lag and dead time, given those of the others."""
        record = self._record
        longest = _LONGEST_IN_GRID * len(record)
        dead_times = np.unique(np.geomspace(1, longest + 1, _GRID_DEAD_TIMES).astype(int)) - 1
        undelayed = [Shape(1, lag) for lag in np.geomspace(0.5, longest, _GRID_LAGS)]
        if self._integrates:
            undelayed = [Shape(0, integrates=True)]
        grid = [replace(shape, dead_time=float(d)) for shape in undelayed for d in dead_times]

        structure = Structure((None,) * len(record.drivers))
        for _ in range(_GRID_PASSES):
            before = structure
            for driver, u in enumerate(record.moves.T):
                prompt = [shape.columns(u)[:, 0] for shape in undelayed]
                responses = np.array([shifted(x, d) for x in prompt for d in dead_times]).T
                best = self._problem.best_of(structure, driver, responses)
                structure = structure.with_shape(driver, grid[best])
            if structure == before:
                break
        return structure

    def _try_the_other_start(self) -> None:
        structure = self._best.structure
        other = self._problem.refine(replace(structure, starts_steady=not structure.starts_steady))
        if self._prefers(other, self._best):
            self._best = other

    def _try(self, driver: int, shapes: Iterable[Shape | None]) -> bool:
        """Whether one of these takes the place of the driver's shape."""
        present = winner = self._best
        for shape in shapes:
            trial = self._problem.refine(present.structure.with_shape(driver, shape), [driver])
            if self._prefers(trial, winner):
                winner = trial
        if winner is not present:
            self._best = self._problem.refine(winner.structure)
        return winner is not present

    def _prefers(self, new: Solution, old: Solution) -> bool:
        if new.structure.size < old.structure.size:
            return not self._earns(old, new)
        return self._earns(new, old)

    def _earns(self, rich: Solution, plain: Solution) -> bool:
        """With the errors' variances V, and n independent samples:

            n ln(V_plain / V_rich)  >  added parameters * ln(n) + chance

        That is Schwarz's criterion. On the held-back samples, the richer model may be worse by no
        more than chance.
        """
        is_read = self._is_read
        is_held = is_read & self._record.held_back
        n = independent_samples((self._y - rich.simulated)[is_read])
        n_held = n * is_held.sum() / is_read.sum()
        price = (rich.structure.size - plain.structure.size) * math.log(n) + _CHANCE
        if n * self._log_ratio(plain, rich, is_read) <= price:
            return False
        return bool(n_held * self._log_ratio(rich, plain, is_held) < _CHANCE)

    def _log_ratio(self, first: Solution, second: Solution, rows: Array) -> float:
        def variance(solution: Solution) -> float:
            return float(np.mean((self._y - solution.simulated)[rows] ** 2)) + self._exact

        return math.log(variance(first) / variance(second))


def _remarks(record: Record, i: int, solution: Solution) -> list[str]:
    output, remarks = record.outputs[i], []
    unsettled = [
        driver
        for driver, shape in zip(record.drivers, solution.structure.shapes, strict=True)
        if shape and shape.order and -1 / shape.poles[0].real > _UNSETTLED * len(record)
    ]
    if unsettled:
        remarks.append(
            f"the response of {output} to {', '.join(unsettled)} does not settle within the test, "
            "so its gain is a guess: test for longer, or if it is a level, list it as integrating"
        )
    y = record.Y[:, i]
    if abs(solution.drift) * len(record) > _NOTABLE_DRIFT * (np.nanmax(y) - np.nanmin(y)):
        remarks.append(
            f"{output} drifts by {solution.drift / record.period:.3g} per time unit at the inputs' "
            "first values, which the model takes as in balance: correct an input's `value`"
        )
    return remarks
