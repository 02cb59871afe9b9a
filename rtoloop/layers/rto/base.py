"""The options that the optimising RTO layers share."""

from typing import ClassVar, Literal

from pydantic import NonNegativeFloat, PositiveFloat

from rtoloop.hierarchy.clock import round_period
from rtoloop.hierarchy.layer import Kinds, Layer
from rtoloop.hierarchy.messages import ActiveSet, Conditions, Sensitivities, Setpoints
from rtoloop.layers.rto.optimiser import SteadyOptimiser
from rtoloop.plants.analysis.optimum import Amendment
from rtoloop.plants.analysis.timescales import controlled_settling_time
from rtoloop.plants.modelling.model import Model


class Rto(Layer):
    """A layer that sends down setpoints, the active set and sensitivities, as one revision."""

    name = "rto"
    family = True
    stage = "optimise"
    may_read: ClassVar[Kinds] = (Conditions,)
    writes: ClassVar[Kinds] = (Setpoints, ActiveSet, Sensitivities)

    back_off: dict[str, NonNegativeFloat] = {}
    """How far to stay inside limits, such as {"Xt:min": 0.001}. The MPCs beneath keep it too."""
    max_move: dict[str, PositiveFloat] = {}
    """The most that one run may change each input."""
    if_infeasible: Literal["hold", "least-violation"] = "hold"
    """When the limits conflict: log a failure and keep the last setpoints, or log a conflict and
    send the point that breaks them least. A run with no setpoints to keep does the latter."""

    def default_period(self, model: Model) -> int:
        return round_period(controlled_settling_time(model))

    def _owned_inputs(self, model: Model) -> tuple[str, ...]:
        return model.inputs if self.inputs is None else tuple(self.inputs)

    def _new_optimiser(self, model: Model, amendment: Amendment | None = None) -> SteadyOptimiser:
        return SteadyOptimiser(
            model,
            self._owned_inputs(model),
            self.back_off,
            self.max_move,
            holds_if_infeasible=self.if_infeasible == "hold",
            amendment=amendment,
        )
