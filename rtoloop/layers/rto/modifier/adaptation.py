"""The running layer: sample the plant, ask the form what to do, and do it."""

from rtoloop.hierarchy.inbox import Inbox
from rtoloop.hierarchy.messages import Message
from rtoloop.hierarchy.named import Array
from rtoloop.layers.rto.modifier.comparison import Sample
from rtoloop.layers.rto.modifier.forms.base import Form
from rtoloop.layers.rto.modifier.forms.request import Request, Steps
from rtoloop.layers.rto.modifier.iteration import Iteration
from rtoloop.layers.rto.modifier.sampling import Sampler
from rtoloop.layers.rto.optimiser import announced_conditions
from rtoloop.layers.rto.shutdown import frozen_sensors
from rtoloop.layers.rto.steady.detection import SteadyStateDetector
from rtoloop.layers.rto.steady.window import Window

_PATIENCE = 4
"""How many runs wait for a silent sensor, before the form begins again without it."""
_DISTURBANCE_MOVED = 0.05
"""In scales of a measured disturbance: about the shortest probe, whose effect it would mask."""
_SAME_JUMP = 0.1
"""In scales of a fitted disturbance: the least change that the sampler calls a jump."""
_FEWEST_READINGS = 3
"""With fewer, a sample's noise cannot be measured."""


class Adaptation:
    """Begins the form again whenever its past samples no longer describe the plant."""

    def __init__(
        self,
        detector: SteadyStateDetector,
        window: Window,
        sampler: Sampler,
        form: Form,
        iteration: Iteration,
        period: int,
    ) -> None:
        self._model = form.comparison.model
        self._detector = detector
        self._iteration = iteration
        self._period = period
        self.window = window
        self.sampler = sampler
        self.form = form
        self._steps: Steps[None] | None = None
        """The form under way, if it has begun."""
        self._reference: Sample | None = None
        """The sample at which it last began."""
        self._runs_without_sensor = 0
        self._last_jump: Array | None = None
        """The disturbances as they were fitted then, in scales."""

    def step(self, inbox: Inbox) -> list[Message] | None:
        inputs = self.window.mean_inputs()
        self.window.ignored = frozen_sensors(self.sampler.state, inputs, self._period)
        if reason := self._reason_to_skip(inbox):
            inbox.note(reason, "skipped")
            return None
        announced = announced_conditions(self._model, inbox)
        sample = self.sampler.sample(inbox.now, self.window, announced)
        if self._reference is None and (hidden := self.sampler.undetermined(sample)):
            inbox.note(
                f"the sensors do not determine {', '.join(hidden)}: the fitted model fills the gap"
            )
        self._iteration.present = sample.point
        request = self._next_request(sample)
        if request is None:
            return None
        return list(self._iteration.carry_out(request, inbox, afresh=self._steps is None))

    def _reason_to_skip(self, inbox: Inbox) -> str:
        if reason := self._detector.reason_to_skip(inbox, self.window, self._model, self._period):
            return reason
        alive = (*self.window.mean(), *self.window.ignored)
        if not alive:
            return "no sensor has given a reading"
        expected = self._reference.sensors if self._reference else ()
        silent = [name for name in expected if name not in alive]
        self._runs_without_sensor = self._runs_without_sensor + 1 if silent else 0
        if silent and self._runs_without_sensor <= _PATIENCE:
            return f"no reading of {', '.join(silent)}"
        return ""

    def _next_request(self, sample: Sample) -> Request | None:
        if self._offsets_only(sample):
            self._reference = sample
            self._steps = None
            return Request(sample)
        steps = self._steps
        self._steps = None  # A form that raises is spent, and begins again in the next run.
        if steps is None:
            self._reference = sample
            steps = self.form.steps(sample)
            request = next(steps)
        else:
            request = steps.send(sample)
        self._steps = steps
        return request

    def _offsets_only(self, sample: Sample) -> bool:
        """In a first run with hardly any readings, and after a change that voids the samples.

        Also while a vessel is shut, if the form would difference across its singular steady state.
        """
        reference, model = self._reference, self._model
        if self.window.ignored and self.form.takes_differences:
            return True
        if reference is None:
            times, _ = self.window.table()
            return len(times) < _FEWEST_READINGS
        prices = [name for name in model.announced if name not in model.limits]
        if (sample.point.values.take(prices) != reference.point.values.take(prices)).any():
            return True
        if sample.sensors != reference.sensors:
            return True
        change = abs(sample.disturbances - reference.disturbances).max(initial=0)
        disturbed = self._is_new_jump(sample) or bool(change > _DISTURBANCE_MOVED)
        return disturbed and self.form.takes_differences

    def _is_new_jump(self, sample: Sample) -> bool:
        """A jump to where the last one went is the model's error, which the same probe shows again.

        To begin afresh for it would repeat that probe for ever.
        """
        if not sample.jumped:
            return False
        names = self._model.disturbances
        fitted = sample.point.values.take(names) / self._model.scale.take(names)
        last, self._last_jump = self._last_jump, fitted
        return last is None or bool(abs(fitted - last).max() > _SAME_JUMP)
