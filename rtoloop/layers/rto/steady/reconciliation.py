"""Data reconciliation with gross-error detection by serial elimination."""

from collections.abc import Callable

import numpy as np
from pydantic import Field, NonNegativeInt
from scipy.special import chdtri

from rtoloop.hierarchy.named import Names, Vector
from rtoloop.hierarchy.options import Options
from rtoloop.layers.estimation.fitting import Fit


class Reconciler(Options):
    """Drops sensors only if the others then agree with the model. Otherwise the model is what is wrong."""

    significance: float = Field(default=0.001, gt=0, lt=1)
    """Of the chi-squared test on the weighted residuals."""
    max_faults: NonNegativeInt = 2
    """The most sensors to drop. Zero turns the search off."""

    def reconcile(self, readings: Vector, fit: Callable[[Vector], Fit]) -> tuple[Fit, Names]:
        """The fit to use, and the sensors that it leaves out as faulty."""
        first = trial = fit(readings)
        dropped: Names = ()
        while not self.agrees(trial):
            if len(dropped) == self.max_faults or _redundancy(trial) < 2:
                return first, ()
            standardised = abs(trial.residuals.array) / np.sqrt(
                np.maximum(1 - trial.leverage, 1e-9)
            )
            dropped += (trial.residuals.names[standardised.argmax()],)
            trial = fit(readings.only(name for name in readings if name not in dropped))
        # A poor model is misfitted a little everywhere, whereas a fault accounts for nearly all the misfit.
        return (trial, dropped) if _misfit(trial) < _misfit(first) / 10 else (first, ())

    def agrees(self, fit: Fit) -> bool:
        return _redundancy(fit) < 1 or bool(
            _misfit(fit) <= chdtri(_redundancy(fit), self.significance)
        )


def _misfit(fit: Fit) -> float:
    return float(fit.residuals.array @ fit.residuals.array)


def _redundancy(fit: Fit) -> int:
    return round(float((1 - fit.leverage).sum()))
