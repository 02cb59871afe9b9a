"""The moving-horizon estimator's options."""

from pydantic import Field, NonNegativeFloat

from rtoloop.hierarchy.named import Names
from rtoloop.layers.estimation.augmentation import Augmentation
from rtoloop.layers.estimation.error_model import ErrorModel
from rtoloop.layers.estimation.extended import NonlinearObserver
from rtoloop.layers.estimation.filter import Filter
from rtoloop.layers.estimation.moving_horizon.bounds import Bounds
from rtoloop.layers.estimation.moving_horizon.window import Window
from rtoloop.layers.estimation.observer import Observer
from rtoloop.layers.estimation.recursion import Refinement
from rtoloop.plants.modelling.model import Model

_LONGEST_HORIZON = 200
"""The algebra is dense, and grows with the cube of the horizon."""


class MovingHorizonEstimator(Filter):
    """Fits the nonlinear model to the last readings, and keeps its estimates within bounds."""

    name = "moving-horizon-estimator"

    horizon: int = Field(default=10, ge=1, le=_LONGEST_HORIZON)
    """How many measurements it fits. The earlier ones count through the arrival cost."""
    bounds: dict[str, tuple[float, float]] = {}
    """[lower, upper] for estimated conditions, states and outputs, besides their physical
    ranges."""
    iterations: int = Field(default=5, ge=1)
    """The most Gauss-Newton steps in one sample."""
    relinearise: NonNegativeFloat = 0.3
    """Differentiate again where a variable has moved by this many scales. Zero does so at every
    sample of every iteration."""

    def _observer(self, errors: ErrorModel, walks: Augmentation) -> Observer:
        return NonlinearObserver(errors, walks, self.relinearise)

    def _refinement(self, model: Model, estimated: Names) -> Refinement:
        return Window(self.horizon, Bounds(model, estimated, self.bounds), self.iterations)
