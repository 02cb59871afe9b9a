"""Data reconciliation with gross-error detection by serial elimination.

With r the residuals of a fit in noise levels, and h their leverages:

    global test         the readings agree with the model if r'r <= chi2(redundancy)
    measurement test    the likeliest faulty sensor has the largest |r| / sqrt(1 - h)
"""

from collections.abc import Callable

import numpy as np
from pydantic import Field, NonNegativeInt
from scipy.special import chdtri

from rtoloop.hierarchy.named import Names, Vector
from rtoloop.hierarchy.options import Options
from rtoloop.layers.estimation.fitting import Fit

_FAULT_TO_REST = 10
"""A fault accounts for nearly all the misfit, whereas a poor model is off a little everywhere.
Dropping sensors must cut the misfit by this factor."""
_LEAST_VARIANCE = 1e-9
"""Of a residual. A sensor with no redundancy has none, and must not cause a division by zero."""


class Reconciler(Options):
    """Drops sensors only if the others then agree with the model, and errors in the model's
    parameters are a less likely cause."""

    significance: float = Field(default=0.001, gt=0, lt=1)
    """Of the chi-squared test on the weighted residuals."""
    max_faults: NonNegativeInt = 2
    """The most sensors to drop. Zero turns the search off."""
    uncertain: list[str] | None = None
    """The parameters that may be wrong, each by about its scale, and so clear a suspect sensor.
    By default, all parameters and disturbances that are not fitted. [] trusts the model."""

    def reconcile(self, readings: Vector, fit: Callable[[Vector], Fit]) -> tuple[Fit, Names]:
        """The fit to use, and the suspect sensors that it leaves out.

        `fit` fits the model to any subset of the readings.
        """
        with_all = trial = fit(readings)
        suspects: Names = ()
        while not self.agrees(trial):
            # With a redundancy of one, dropping any sensor at all would remove the misfit.
            if len(suspects) == self.max_faults or trial.redundancy < 2:
                return with_all, ()
            suspects += (_worst_sensor(trial),)
            trial = fit(readings.only(name for name in readings if name not in suspects))
        if trial.misfit < with_all.misfit / _FAULT_TO_REST:
            return trial, suspects
        return with_all, ()

    def agrees(self, fit: Fit) -> bool:
        """The global test. A fit with no redundancy fails it only if a bound holds it back."""
        return bool(fit.misfit <= chdtri(max(fit.redundancy, 1), self.significance))


def _worst_sensor(fit: Fit) -> str:
    variance = np.maximum(1 - fit.leverage, _LEAST_VARIANCE)
    standardised = abs(fit.residuals.array) / np.sqrt(variance)
    return fit.residuals.names[standardised.argmax()]
