"""The running extremum seekers: one moves setpoints, and the other the targets of an SOC design."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from rtoloop.hierarchy.inbox import Inbox
from rtoloop.hierarchy.messages import ActiveSet, Conditions, Measurement, Setpoints, SocTargets
from rtoloop.hierarchy.named import Array, Vector
from rtoloop.layers.rto.feedback.coordinates import Coordinates, combinations_as_coordinates
from rtoloop.layers.rto.feedback.dither import DitherSearch
from rtoloop.layers.rto.feedback.limits import setpoints_within_bounds
from rtoloop.plants.analysis.optimum import Optimum
from rtoloop.plants.analysis.sensed import Sensed


class Seeker(ABC):
    """Feeds each new measurement to a search, and turns its position into a message."""

    def __init__(self, design_point: Optimum, sensed: Sensed) -> None:
        self._design_point = design_point
        self._sensed = sensed
        self._known = design_point.model.guess.values
        """The model's parameters, and the prices and limits as announced."""
        self._last_time = -1

    def step(self, inbox: Inbox) -> Setpoints | SocTargets | None:
        if inbox[Measurement].time == self._last_time:
            return None
        self._last_time = inbox[Measurement].time
        if Conditions in inbox:
            self._known = self._known.updated(inbox[Conditions].values)
        return self._message(inbox)

    @abstractmethod
    def _message(self, inbox: Inbox) -> Setpoints | SocTargets:
        """The answer to a new measurement."""

    def _advance(self, search: DitherSearch, inbox: Inbox) -> Array:
        profit, excess = self._sensed(inbox[Measurement], self._known)
        return search.next_position(inbox.now, profit, excess)


class SetpointSeeker(Seeker):
    """Starts from the first readings. Other inputs and sensors follow with the model's gains."""

    def __init__(self, design_point: Optimum, sensed: Sensed, search: DitherSearch) -> None:
        super().__init__(design_point, sensed)
        self.search = search
        self._origin: Vector | None = None

    def _message(self, inbox: Inbox) -> Setpoints:
        if self._origin is None:
            self._origin = self._first_setpoints(inbox[Measurement])
        origin, coordinates = self._origin, self.search.coordinates
        gain = coordinates.gain.take(origin.names, coordinates.names)
        values = Vector(origin.names, origin.array + gain @ self._advance(self.search, inbox))
        return setpoints_within_bounds(self._design_point.model, values, self._known)

    def _first_setpoints(self, measurement: Measurement) -> Vector:
        """The model's optimum stands in for a missing reading."""
        model, readings = self._design_point.model, measurement.values
        sent = dict.fromkeys(model.inputs + model.measurements)
        optimal = self._design_point.values.only(x for x in sent if x not in model.conditions)
        present = readings.only(name for name in readings if np.isfinite(readings[name]))
        return optimal.updated(present).updated(measurement.inputs)


class SocTargetSeeker(Seeker):
    """Starts from the targets c, and starts again whenever new ones arrive."""

    def __init__(
        self,
        design_point: Optimum,
        sensed: Sensed,
        new_search: Callable[[Coordinates], DitherSearch],
    ) -> None:
        super().__init__(design_point, sensed)
        self._new_search = new_search
        self._targets: SocTargets | None = None
        self._search: DitherSearch | None = None

    def _message(self, inbox: Inbox) -> SocTargets:
        targets = inbox[SocTargets]
        if not targets.c:  # The active limits leave nothing to adjust.
            return targets
        if self._search is None or targets is not self._targets:
            held = inbox[ActiveSet].limits if ActiveSet in inbox else ()
            coordinates = combinations_as_coordinates(self._design_point, targets.H, held)
            self._search = self._new_search(coordinates)
            self._targets = targets
        coordinates = self._search.coordinates
        c = targets.c.array + coordinates.scale * self._advance(self._search, inbox)
        return SocTargets(targets.H, Vector(coordinates.names, c), revision=targets.revision)
