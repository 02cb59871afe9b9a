"""The shutdown system of the true plant. It sees true values, without noise or delay."""

import numpy as np

from rtoloop.hierarchy.named import Vector, locate
from rtoloop.hierarchy.scheduler import HaltError
from rtoloop.plants.modelling.model import Model
from rtoloop.plants.modelling.variables import Trip


class TripError(HaltError):
    """The plant has crossed a shutdown limit. That ends a strategy, and is one of its results."""

    def __init__(self, cause: str, trip: Trip) -> None:
        super().__init__(cause)
        self.trip = trip

    def __reduce__(self) -> tuple[object, ...]:
        return TripError, (str(self), self.trip)


class ShutdownSystem:
    def __init__(self, model: Model) -> None:
        self._model = model
        self._places = locate(model.names, tuple(trip.variable for trip in model.trips))
        self._signs = np.array([trip.sign for trip in model.trips])
        self._bounds = np.array([trip.bound for trip in model.trips])

    def crossed(self, values: Vector) -> Trip | None:
        """The first trip that these values of all the model's variables lie beyond."""
        if not self._model.trips:
            return None
        beyond = self._signs * (values.array[self._places] - self._bounds) > 0
        return self._model.trips[beyond.argmax()] if beyond.any() else None

    def cause(self, trip: Trip) -> str:
        """Such as "P above 30 bar"."""
        side = "above" if trip.side == "max" else "below"
        unit = self._model.variables[trip.variable].unit
        return f"{trip.variable} {side} {trip.bound:.5g} {unit}".rstrip()
