"""What each method of identification returns."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rtoloop.hierarchy.named import Array
from rtoloop.plants.fitting.identification.record import Record


@dataclass(frozen=True, eq=False)
class Fitted:
    """A model whose order was chosen with held-back data, and that was then fitted to all."""

    method: str
    dynamics: dict[str, Any]
    """The options of a `LinearPlant`: `transfer`, or else the matrices."""
    gain: Array
    """Outputs by drivers. NaN where the output integrates."""
    steady_outputs: Array
    """With the drivers at their first values."""
    validation: Array
    """The outputs as simulated by the model that never saw the held-back data."""
    gain_error: Array | None = None
    """One standard error, where the method gives it."""
    remarks: list[str] = field(default_factory=list)


def held_back_errors(record: Record, simulated: Array) -> Array:
    """For each output, |y - simulated| / |y - mean(y)| over the held-back samples."""
    Y = record.Y[record.held_back]
    errors = np.nansum((Y - simulated[record.held_back]) ** 2, axis=0)
    spread = np.nansum((Y - np.nanmean(Y, axis=0)) ** 2, axis=0)
    spread = np.where(spread > 0, spread, len(Y) * np.nanvar(record.Y, axis=0))
    return np.sqrt(errors / spread)


def least_squares_of(columns: Array, y: Array) -> Array:
    """With each column scaled, so that what is nearly dependent is left out whatever its unit."""
    sizes = np.linalg.norm(columns, axis=0)
    sizes[sizes == 0] = 1
    return np.linalg.lstsq(columns / sizes, y, rcond=1e-9)[0] / sizes
