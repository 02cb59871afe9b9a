"""Back-off from the scatter that is measured at a limit."""

import numpy as np

from rtoloop.hierarchy.named import Array, Vector
from rtoloop.layers.predictive.zones import ON_LIMIT, Zones
from rtoloop.layers.soc.reduction import errors_of
from rtoloop.plants.modelling.model import Model

_MEMORY = 100
"""In samples. It gives the standard deviation to about 5 %."""
_OUTLIER = 3.0
"""In standard deviations. A larger deviation is the answer to a step, and no scatter."""


class ScatterBackOff:
    """Keeps `deviations` standard deviations inside each limit on an output.

    While the target lies on a limit, each sample's deviation v from the target adds to

        mean += (v - mean) / memory,    variance += ((v - mean)^2 - variance) / memory

    v is that of the reading where there is a sensor, and of the estimate otherwise. The variance
    starts at zero, so the back-off grows too slowly to add to the scatter itself.
    """

    def __init__(self, model: Model, zones: Zones, deviations: float) -> None:
        self._deviations = deviations
        self._variables = zones.variables[: zones.soft]
        self._scale = model.scale.take(self._variables)
        self._noise = errors_of(model, self._variables) / self._scale
        self._mean = np.zeros(zones.soft)
        self._variance = np.zeros(zones.soft)

    def update(self, zones: Zones, estimated: Array, readings: Vector, target: Array) -> None:
        """Take in one sample, and set the zones' margins for the next."""
        rows = zones.rows[: zones.soft]
        pairs = zip(self._variables, estimated[rows], strict=True)
        seen = np.array([readings.get(name, estimate) for name, estimate in pairs])
        from_mean = (seen - target[rows]) / self._scale - self._mean
        binds = zones.margins(target)[: zones.soft] < ON_LIMIT
        counts = binds & (abs(from_mean) < _OUTLIER * (np.sqrt(self._variance) + self._noise))

        self._mean[counts] += from_mean[counts] / _MEMORY
        self._variance[counts] += (from_mean[counts] ** 2 - self._variance[counts]) / _MEMORY
        zones.back_off_at_least(self._deviations * np.sqrt(self._variance))
