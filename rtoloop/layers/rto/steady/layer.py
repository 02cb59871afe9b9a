"""The industrial RTO cycle: detect a steady state, reconcile, estimate, optimise."""

from contextlib import suppress
from functools import partial
from typing import Literal

from rtoloop.hierarchy.errors import SolveError
from rtoloop.hierarchy.inbox import Inbox
from rtoloop.hierarchy.messages import Measurement, Message
from rtoloop.hierarchy.named import Names, Vector
from rtoloop.layers.estimation.fitting import Fit, ParameterEstimator
from rtoloop.layers.rto.base import Rto
from rtoloop.layers.rto.steady.detection import SteadyStateDetector
from rtoloop.layers.rto.steady.reconciliation import Reconciler
from rtoloop.layers.rto.steady.window import Window
from rtoloop.plants.analysis.steady import nominal_state
from rtoloop.plants.modelling.model import Model, Point


class SteadyStateRTO(Rto):
    """Waits for a steady state, fits the model to it, and optimises (the two-step method)."""

    name = "steady-state-rto"
    reads = (Measurement,)

    trigger: Literal["periodic", "once", "message", "steady"] = "periodic"  # type: ignore[assignment]
    """"periodic" skips a run if the plant is moving; "steady" runs as soon as it is steady and `every` has passed."""
    detector: SteadyStateDetector = SteadyStateDetector()
    reconciler: Reconciler = Reconciler()
    estimator: ParameterEstimator = ParameterEstimator()
    calibrate: list[str] = []
    """Parameters to fit as well when the model does not fit otherwise. They are kept if it then does."""

    def start(self, model: Model) -> None:
        super().start(model)
        self._estimated = self.estimator.unknowns(model)
        self._wider = self.estimator.widened(model, self.calibrate)
        self._kept = self._wider.unknowns(model)
        self._window = Window(
            model.measurements, min(self.detector.window * model.sample_time, self.period // 2)
        )
        self._state = nominal_state(model)
        self._due, self._postponed = 0, False

    def receive(self, message: Message) -> bool:
        if isinstance(message, Measurement):
            self._window.add(message)
            if self.trigger == "steady":
                return message.time >= self._due
        return super().receive(message)

    def step(self, inbox: Inbox) -> list[Message] | None:
        if reason := self.detector.reason_to_skip(inbox, self._window, self._model, self.period):
            if not self._postponed:
                inbox.note(reason, "skipped")
            self._postponed = self.trigger == "steady"
            return None
        self._due, self._postponed = inbox.now + self.period, False
        model, readings, inputs = self._model, self._window.mean(), self._window.mean_inputs()
        conditions = self._announced(inbox).updated(self._state.values.only(self._kept))
        start = model.point({**conditions, **inputs})
        fit, faulty = self._fit(start, readings, inbox)
        self._state = fit.point
        biases = Vector(readings.names, readings.array - fit.point.values.take(readings))
        for name in faulty:
            inbox.note(
                f"dropped the sensor {name}: it reads {biases[name]:+.3g} off the others",
                "gross-error",
            )
        if not self.reconciler.agrees(fit):
            worst = fit.residuals.names[abs(fit.residuals.array).argmax()]
            inbox.note(
                f"the model does not fit the readings; {worst} is off by {biases[worst]:+.3g}",
                "misfit",
            )
        trusted = biases.only(name for name in biases if name not in faulty)
        optimum = self._optimise(Vector(model.conditions, fit.point.theta), trusted, inputs)
        return self._publish(
            optimum, biases, tuple(dict.fromkeys(model.disturbances + self._estimated))
        )

    def _fit(self, start: Point, readings: Vector, inbox: Inbox) -> tuple[Fit, Names]:
        fit, faulty = self.reconciler.reconcile(
            readings, partial(self.estimator.fit, start, self._state)
        )
        if self.calibrate and not self.reconciler.agrees(fit):
            with suppress(SolveError):
                wider, dropped = self.reconciler.reconcile(
                    readings, partial(self._wider.fit, fit.point, fit.point)
                )
                if self.reconciler.agrees(wider):
                    inbox.note(
                        ", ".join(f"{name} = {wider.point[name]:.4g}" for name in self.calibrate),
                        "calibrated",
                    )
                    return wider, dropped
        return fit, faulty
