"""Back-off from the scatter that is measured at a limit."""

import numpy as np

from rtoloop.hierarchy.named import Array, Vector
from rtoloop.layers.predictive.zones import Zones
from rtoloop.plants.modelling.model import Model

_MEMORY = 100
"""In samples. It gives the standard deviation to about 5 %."""
_OUTLIER = 3.0
"""In standard deviations. A larger deviation is the answer to a step, and no scatter."""
_ON_LIMIT = 1e-3
"""In scales."""


class ScatterBackOff:
    """Keeps `deviations` standard deviations inside each limit on an output.

    While the target lies on a limit, each sample's deviation v from the target adds to

        variance += (v^2 - variance) / min(samples so far, memory)

    v is that of the reading where there is a sensor, and of the estimate otherwise.
    """

    def __init__(self, model: Model, zones: Zones, deviations: float) -> None:
        self._deviations = deviations
        self._variables = zones.variables[: zones.soft]
        self._scale = model.scale.take(self._variables)
        noise = Vector(self._variables, self._scale / 100).updated(model.noise)
        self._noise = np.array([noise[name] for name in self._variables]) / self._scale
        self._variance = np.zeros(zones.soft)
        self._samples = np.zeros(zones.soft)

    def update(self, zones: Zones, estimated: Array, readings: Vector, target: Array) -> None:
        """Take in one sample, and set the zones' margins for the next."""
        rows = zones.rows[: zones.soft]
        pairs = zip(self._variables, estimated[rows], strict=True)
        seen = np.array([readings.get(name, estimate) for name, estimate in pairs])
        v = (seen - target[rows]) / self._scale
        binds = zones.margins(target)[: zones.soft] < _ON_LIMIT
        counts = binds & (abs(v) < _OUTLIER * (np.sqrt(self._variance) + self._noise))

        self._samples[counts] = np.minimum(self._samples[counts] + 1, _MEMORY)
        self._variance[counts] += (v[counts] ** 2 - self._variance[counts]) / self._samples[counts]
        zones.back_off_at_least(self._deviations * np.sqrt(self._variance))
