"""When an MPC looks for its steady target again."""

import numpy as np

from rtoloop.hierarchy.clock import ticks
from rtoloop.hierarchy.named import Vector, locate
from rtoloop.layers.control.mpc.options import MpcOptions
from rtoloop.layers.control.mpc.unit import Estimated, Unit

_RENEWALS_IN_A_HORIZON = 50
_LONGEST = 10
"""In samples. By then the target costs a small share of the controller's time."""
_NOTABLE_CHANGE = 0.1
"""In scales. A filter's estimate of a disturbance wanders by less with the noise alone."""


class TargetRenewal:
    """The moves are planned at every sample, but a slow plant's target need not be.

    It is renewed every `target_every`. It is also renewed at once when there are new setpoints,
    when a price or a limit changes, and when an estimated disturbance, parameter or bias moves by
    a tenth of its scale.
    """

    def __init__(self, unit: Unit, options: MpcOptions, horizon: int) -> None:
        """`horizon` is in samples."""
        model = unit.model
        if options.target_every:
            self._interval = max(ticks(options.target_every) // options.period, 1)
        elif unit.is_whole_plant:
            self._interval = min(max(horizon // _RENEWALS_IN_A_HORIZON, 1), _LONGEST)
        else:  # What the other units do moves this one's target too.
            self._interval = 1
        self._conditions = locate(model.names, model.conditions)
        self._tolerance = _NOTABLE_CHANGE * model.scale.array
        self._tolerance[locate(model.names, model.announced)] = 0
        self._age = 0
        self._setpoints: Vector | None = None
        self._causes = np.zeros(len(model.names))
        """What the last target was found for: each condition, and each other variable's bias."""

    def is_due(self, estimated: Estimated, setpoints: Vector, at_once: bool) -> bool:
        """Ask once in each sample. If the answer is yes, the target counts as renewed."""
        if self._interval == 1:
            return True
        causes = estimated.values - estimated.unbiased
        causes[self._conditions] = estimated.unbiased[self._conditions]
        self._age += 1
        if (
            at_once
            or self._age >= self._interval
            or setpoints is not self._setpoints
            or np.count_nonzero(abs(causes - self._causes) > self._tolerance)
        ):
            self._age, self._setpoints, self._causes = 0, setpoints, causes
            return True
        return False
