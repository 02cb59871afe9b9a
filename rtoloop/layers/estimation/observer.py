"""What tells the linear Kalman filter from the extended one: how each carries its estimate."""

from abc import ABC, abstractmethod

from rtoloop.hierarchy.named import Array
from rtoloop.layers.estimation.error_model import ErrorModel


class Observer(ABC):
    """The mean of a filter. The covariance, and with it the gain, is kept elsewhere."""

    errors: ErrorModel
    """The linear model that describes the estimate's errors at present."""

    @abstractmethod
    def advance(self, inputs: Array, conditions: Array, ticks: int) -> None:
        """Predict over a step. `conditions` are as announced, before any walk is added."""

    @abstractmethod
    def readings(self) -> Array:
        """What the sensors should show, with their biases."""

    @abstractmethod
    def shift(self, change: Array) -> None:
        """Add a correction to the filter's state."""

    @abstractmethod
    def report(self) -> tuple[Array, Array, Array]:
        """Every variable without biases, in a new array; the states' derivatives; the biases."""
