"""The running RTO cycle."""

from dataclasses import replace

import numpy as np

from rtoloop.hierarchy.deferred import Deferred
from rtoloop.hierarchy.inbox import Inbox
from rtoloop.hierarchy.messages import Measurement, Message
from rtoloop.hierarchy.named import Array, Vector
from rtoloop.layers.estimation.early_step import first_sample
from rtoloop.layers.rto.optimiser import SteadyOptimiser, announced_conditions, output_biases
from rtoloop.layers.rto.shutdown import frozen_sensors
from rtoloop.layers.rto.steady.detection import SteadyStateDetector, new_window
from rtoloop.layers.rto.steady.updating import ModelUpdater
from rtoloop.plants.analysis.optimal_path import optimal_path


class RtoCycle:
    """Detects a steady state, updates the model, and optimises.

    With `retries`, a run that is skipped is tried again at each measurement.
    """

    def __init__(
        self,
        detector: SteadyStateDetector,
        updater: ModelUpdater,
        optimiser: SteadyOptimiser,
        period: int,
        retries: bool,
    ) -> None:
        self._model = optimiser.model
        self._detector = detector
        self._optimiser = optimiser
        self._period = period
        self._retries = retries
        self._postponed = False
        self._trusted_biases = Vector((), ())
        """Of the last run. Those of frozen sensors are carried on."""
        self.updater = updater
        self.window = new_window(detector, self._model, period)
        self.due = 0
        """A period after the last run that was not skipped, in ticks."""

    def step(self, inbox: Inbox) -> list[Message] | None:
        model, inputs = self._model, self.window.mean_inputs()
        frozen = frozen_sensors(self.updater.state, inputs, self._period)
        self.window.ignored = frozen
        if reason := self._detector.reason_to_skip(inbox, self.window, model, self._period):
            if not self._postponed:
                inbox.note(reason, "skipped")
            self._postponed = self._retries
            return None
        self._postponed = False
        self.due = inbox.now + self._period

        announced = announced_conditions(model, inbox)
        readings, early_step = self._steady_readings(inbox, inputs, announced)
        result = self.updater.update(readings, inputs, announced, inbox)
        theta = np.clip(result.fit.point.theta + early_step, *model.ranges(model.conditions))
        conditions = Vector(model.conditions, theta)
        kept = {name: bias for name, bias in self._trusted_biases.items() if name in frozen}
        biases = output_biases(model, Vector.of({**result.biases(readings), **kept}))

        # A faulty sensor's bias says nothing about a limit, but its setpoint must carry it.
        trusted = biases.only(name for name in biases if name not in result.faulty)
        self._trusted_biases = trusted
        optimum = self._optimiser.solve_or_compromise(inbox, conditions, trusted, inputs)
        disturbances = tuple(dict.fromkeys(model.disturbances + self.updater.estimated))
        setpoints, active_set, local = self._optimiser.decide(optimum, biases, disturbances)
        path = Deferred(lambda: optimal_path(optimum, disturbances))
        return [setpoints, active_set, replace(local, path=path)]

    def _steady_readings(
        self, inbox: Inbox, inputs: Vector, announced: Vector
    ) -> tuple[Vector, Array]:
        """The mean readings, and the step of the estimated conditions that they do not show.

        There is such a step only at the first sample, where the detector cannot see it.
        """
        model, readings = self._model, self.window.mean()
        if inbox[Measurement].time > 0:
            return readings, np.zeros(len(model.conditions))
        readings, step = first_sample(readings, model.point({**announced, **inputs}))
        return readings, step.array * np.isin(model.conditions, self.updater.estimated)
