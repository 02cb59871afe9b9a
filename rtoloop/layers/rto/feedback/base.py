"""The options that the feedback optimisers share."""

from typing import Any, Literal

from pydantic import Field, NonNegativeFloat, PositiveFloat

from rtoloop.hierarchy.errors import InputError, SolveError, require_known
from rtoloop.hierarchy.layer import Layer
from rtoloop.hierarchy.messages import Setpoints
from rtoloop.layers.rto.feedback.coordinates import Coordinates, variables_as_coordinates
from rtoloop.layers.rto.feedback.limits import Limits
from rtoloop.plants.analysis.design_point import design_optimum
from rtoloop.plants.analysis.linear import linearise
from rtoloop.plants.analysis.optimum import Optimum
from rtoloop.plants.analysis.steady import inventories
from rtoloop.plants.modelling.model import Model

PerVariable = PositiveFloat | dict[str, PositiveFloat]
"""One number for all adjusted variables, or one for each by name."""


class FeedbackOptimiser(Layer):
    """Sends the setpoints of all variables that go with its adjustments, so any controller can
    follow."""

    stage = "optimise"
    writes = (Setpoints,)

    adjust: list[str] | None = Field(default=None, min_length=1)
    """The variables to move: inputs, or what the controller beneath holds. By default, the
    inputs."""
    back_off: dict[str, NonNegativeFloat] = {}
    """How far to stay inside limits, such as {"Xt:min": 0.001}."""
    ignore: list[str] | Literal["all"] = []
    """Limits that do not hold the search back, or "all". An input is still never sent past its
    own."""

    def _limits(self, model: Model) -> Limits:
        ignored = list(model.limits) if self.ignore == "all" else self.ignore
        require_known("limit", [*self.back_off, *ignored], model.limits)
        kept = tuple(name for name in model.limits if name not in ignored)
        return Limits(model, kept, self.back_off)

    def _design_point(self, model: Model) -> Optimum:
        """The nominal optimum, from which the default gains follow."""
        require_known("input or sensor", self.adjust or (), model.inputs + model.measurements)
        if levels := inventories(model):
            raise InputError(
                f"{levels[0]} integrates, so the profit has no steady gradient: use hybrid-rto"
            )
        try:
            return design_optimum(model)
        except SolveError as error:
            raise InputError(
                f"it takes its default gains from the model's nominal optimum, but {error}"
            ) from None

    def _coordinates(self, optimum: Optimum) -> Coordinates:
        model = optimum.model
        if self.adjust is None and not linearise(optimum).stable:
            raise InputError(
                f"{model.name} is unstable: "
                "put a controller beneath, and name what it holds in `adjust`"
            )
        return variables_as_coordinates(optimum, tuple(self.adjust or self.inputs or model.inputs))

    def _left_open(self, worked_out: dict[str, Any]) -> dict[str, Any]:
        """Those of the options in `worked_out` that were not given."""
        return {key: value for key, value in worked_out.items() if getattr(self, key) is None}
