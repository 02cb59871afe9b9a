"""The industrial RTO cycle: detect a steady state, reconcile, estimate, optimise."""

from typing import Any, Literal

from rtoloop.hierarchy.inbox import Inbox
from rtoloop.hierarchy.messages import Measurement, Message
from rtoloop.layers.estimation.fitting import ParameterEstimator
from rtoloop.layers.rto.base import Rto
from rtoloop.layers.rto.steady.cycle import RtoCycle
from rtoloop.layers.rto.steady.detection import SteadyStateDetector
from rtoloop.layers.rto.steady.reconciliation import Reconciler
from rtoloop.layers.rto.steady.updating import ModelUpdater
from rtoloop.plants.modelling.model import Model

_Trigger = Literal["periodic", "once", "message", "steady"]


class SteadyStateRTO(Rto):
    """Waits for a steady state, fits the model to it, and optimises (the two-step method)."""

    name = "steady-state-rto"
    reads = (Measurement,)

    trigger: _Trigger = "periodic"  # type: ignore[assignment]
    """"periodic" skips a run if the plant is moving; "steady" runs as soon as it is steady and
    `every` has passed."""
    detector: SteadyStateDetector = SteadyStateDetector()
    reconciler: Reconciler = Reconciler()
    estimator: ParameterEstimator = ParameterEstimator()
    calibrate: list[str] | None = None
    """Parameters to fit as well when the model does not fit otherwise. They are kept if it then
    does. By default the first run fits all, but only if it would need implausible disturbances
    otherwise. [] fits none."""

    def start(self, model: Model) -> None:
        optimiser = self._new_optimiser(model)
        updater = ModelUpdater(model, self.reconciler, self.estimator, self.calibrate)
        retries = self.trigger == "steady"
        self._cycle = RtoCycle(self.detector, updater, optimiser, self.period, retries)

    def chosen_defaults(self) -> dict[str, Any]:
        chosen = {}
        if self.estimator.estimate is None:
            chosen["estimator"] = {"estimate": list(self._cycle.updater.estimated)}
        if self.reconciler.uncertain is None:
            chosen["reconciler"] = {"uncertain": list(self._cycle.updater.uncertain)}
        return chosen

    def receive(self, message: Message) -> bool:
        if isinstance(message, Measurement):
            self._cycle.window.add(message)
            if self.trigger == "steady":
                return message.time >= self._cycle.due
        return super().receive(message)

    def step(self, inbox: Inbox) -> list[Message] | None:
        return self._cycle.step(inbox)
