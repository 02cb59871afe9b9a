"""Plants without equations: anything that can take a step."""

import copy
from abc import abstractmethod
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any, ClassVar, Self

import numpy as np

from rtoloop.hierarchy.clock import SECOND, format_time, ticks
from rtoloop.hierarchy.constructors import Constructor
from rtoloop.hierarchy.errors import InputError, SolveError
from rtoloop.hierarchy.named import Array, Names, Vector, locate
from rtoloop.hierarchy.options import Options, Period, Time
from rtoloop.hierarchy.scheduler import HaltError
from rtoloop.plants.modelling.model import Model
from rtoloop.plants.process.process import Process, Snapshot
from rtoloop.plants.process.running_box import EndRequested, RunningBox, RunningObject

_SHORTER_AFTER_CHANGE = 10
"""A step whose profit rate is known only at its end is this many times shorter, if it can be."""


class BlackBox(Options):
    """A simulator. The experiment's model gives its names, limits and sensors."""

    name: ClassVar[str] = ""
    stand_in: ClassVar[str] = ""
    is_live: ClassVar[bool] = False
    """Whether it is one plant that runs on by itself, and cannot be copied or started afresh."""

    max_step: Period | None = None
    """The longest step, over which profit is integrated. By default, a sample."""
    warm_up: Time = "0 s"
    """How long it runs at the starting inputs before time zero."""
    parameters: dict[str, float] = {}
    """The true values of parameters, prices, disturbances, inputs or limits."""

    @abstractmethod
    def open(self, model: Model, values: Mapping[str, float]) -> Any:
        """A fresh object with a method `step(values, seconds)`, and optionally `close()`."""

    def true_values(self, model: Model) -> dict[str, float]:
        """The inputs and conditions at the start, where the model's declared ones do not hold."""
        return self.parameters

    def check_changes(self, model: Model, changes: Iterable[tuple[str, float]]) -> None:
        """Raise `InputError` for a new value of a condition that cannot reach the simulator."""

    def starting_from(self, model: Model, states: Mapping[str, float]) -> Self:
        """A copy whose simulator starts with these values of the model's states."""
        raise InputError(
            f"a Python black box starts from its own state: set {', '.join(states)} in its class"
        )

    def paced(self, model: Model, common_period: int | None = None) -> Self:
        """With `max_step` filled in. All events fall on multiples of `common_period` ticks."""
        if self.max_step:
            return self
        step = self._default_step(model.sample_time, common_period or model.sample_time)
        return self.model_copy(update={"max_step": format_time(step)})

    def _default_step(self, sample_time: int, common_period: int) -> int:
        return sample_time


class Stepper(BlackBox):
    """Wraps an object with `step(values, seconds)`.

    `values` holds every input and condition. The step may last zero seconds. It returns variables
    by the model's names, and "profit" unless the model's profit follows from them. Each run steps
    a deep copy.
    """

    simulator: Any
    options: dict[str, Any] = {}
    """What an experiment file built it with, for the record."""

    @classmethod
    def of_class(cls, simulator: type, options: Mapping[str, Any]) -> Self:
        """Options that are not a black box's go to the simulator's constructor.

        So does `parameters`, where the constructor can take it.
        """
        constructor = Constructor(simulator)
        own_keys = set(BlackBox.model_fields)
        if constructor.takes("parameters"):
            own_keys.remove("parameters")
        own = {key: value for key, value in options.items() if key in own_keys}
        keywords = {key: value for key, value in options.items() if key not in own_keys}
        constructor.check((), keywords)
        return cls(simulator=simulator(**keywords), options=keywords, **own)

    def to_keywords(self) -> dict[str, Any]:
        keywords = super().to_keywords()
        if not self.parameters:  # The key may be the constructor's.
            del keywords["parameters"]
        return keywords

    def open(self, model: Model, values: Mapping[str, float]) -> RunningObject:
        try:
            return RunningObject(copy.deepcopy(self.simulator))
        except TypeError as error:
            raise InputError(
                f"each run steps a copy of {type(self.simulator).__name__}, which cannot be made "
                f"({error}): open files, locks and connections in its first step"
            ) from None


class BlackBoxProcess(Process):
    """Profit and violations are integrated by the trapezoid rule, step by step.

    `drivers` are the inputs and conditions at the start. A simulator that ends the simulation
    halts the run, unless that happens at `duration`, in ticks.
    """

    def __init__(
        self, box: BlackBox, model: Model, drivers: Vector, duration: int | None = None
    ) -> None:
        self.model = model
        self._duration = duration
        self._max_step = ticks(box.paced(model).max_step)
        self._unknown = Vector(model.names, np.full(len(model.names), np.nan))
        limits = model.limits.values()
        self._limited = locate(model.names, tuple(limit.variable for limit in limits))
        self._signs = np.array([limit.sign for limit in limits])
        self._may_jump = {"profit", *model.algebraics, *(limit.variable for limit in limits)}
        self._may_jump -= set(model.states)
        """What the accounts depend on, and a change of the inputs can move at once."""
        self._jump_is_unseen = False

        opened = box.open(model, drivers)
        self._box = opened if isinstance(opened, RunningBox) else RunningObject(opened)
        self._drivers = self._box.held(self._box.accepted(drivers))
        try:
            self._warm_up(ticks(box.warm_up))
            values, rate, excess = self._observed(self._outputs_after(0))
        except BaseException:
            with suppress(Exception):
                self._box.close()
            raise
        super().__init__(model, Snapshot(0, values, rate, excess, 0.0, np.zeros(len(excess))))

    @property
    def sensors(self) -> Names:
        values, for_now = self.now.values, self._box.unreadable()
        measurements = self.model.measurements
        return tuple(name for name in measurements if np.isfinite(values[name]) or name in for_now)

    def peek(self, time: int) -> Snapshot:
        """A simulator cannot step back, so this is its last state."""
        return self.now

    def _release(self) -> None:
        self._log_events()
        self._box.close()

    def _warm_up(self, duration: int) -> None:
        done = 0
        while done < duration:
            length = self._box.step_length(min(self._max_step, duration - done))
            try:
                self._outputs_after(length)
            except SolveError as error:
                raise SolveError(f"during the warm-up, {error}") from None
            done += length

    def _advanced(self, time: int) -> Snapshot:
        while self.now.time < time:
            remaining = time - self.now.time
            wanted = min(self._max_step, remaining)
            if self._jump_is_unseen:
                wanted = max(wanted // _SHORTER_AFTER_CHANGE, 1)
            self._step(min(self._box.step_length(wanted), remaining))
        return self.now

    def _step(self, length: int) -> None:
        try:
            outputs = self._outputs_after(length)
        except EndRequested as end:
            self._commit(self._integrated(end.outputs, end.elapsed))
            self.note(self.now.time, "plant", "terminated", str(end))
            if self.now.time != self._duration:
                raise HaltError(f"at {format_time(self.now.time)}, {end}") from None
        else:
            self._commit(self._integrated(outputs, length))
        self._jump_is_unseen = False
        self._log_events()

    def _changed(self, values: Mapping[str, float]) -> Snapshot:
        before = self._drivers
        self._drivers = self._box.accepted(before.updated(values))
        outputs = self._outputs_after(0)
        if not self._box.answers_at_once and (self._drivers.array != before.array).any():
            self._jump_is_unseen = not self._may_jump.isdisjoint(outputs)
        return self._integrated(outputs, 0)

    def _outputs_after(self, length: int) -> Mapping[str, float]:
        outputs = self._box.step(dict(self._drivers), length / SECOND)
        self._drivers = self._box.held(self._drivers)
        return outputs

    def _observed(self, outputs: Mapping[str, float]) -> tuple[Vector, float, Array]:
        """Every variable, the profit rate and the limits' excess. The model fills in the gaps."""
        model = self.model
        reported = _as_vector(outputs)
        inputs = self._drivers.only(model.inputs)
        point = model.point(self._unknown.updated(self._drivers).updated(reported).updated(inputs))
        values = point.values.updated(reported)
        rate = reported.get("profit", point.profit)
        if np.isnan(rate):
            raise InputError(
                'the black box must report "profit", or every state on which the model\'s '
                "profit depends"
            )
        excess = self._signs * (values.array[self._limited] - values.take(model.limits))
        gaps = {name: np.nan for name in self._box.unreadable() if name not in self._drivers}
        return values.updated(gaps) if gaps else values, rate, excess

    def _integrated(self, outputs: Mapping[str, float], length: int) -> Snapshot:
        """The plant after a step:  integral += length (rate at its start + rate at its end) / 2.

        Where the rate at the start is not known, that at the end stands in for it.
        """
        now = self.now
        values, rate, excess = self._observed(outputs)
        first_rate, first_excess = now.profit_rate, now.excess
        if self._jump_is_unseen:
            first_rate, first_excess = rate, excess
        half = length / self.model.time_unit / 2
        profit = now.profit + half * (first_rate + rate)
        violation = now.violation + half * (np.maximum(first_excess, 0) + np.maximum(excess, 0))
        return Snapshot(now.time + length, values, rate, excess, profit, violation)

    def _log_events(self) -> None:
        for source, kind, text in self._box.events:
            self.note(self.now.time, source, kind, text)
        self._box.events.clear()


def _as_vector(outputs: Mapping[str, float]) -> Vector:
    try:
        reported = Vector.of(outputs)
    except (AttributeError, TypeError, ValueError):
        raise InputError(
            "a black box's step must return a dict from variable names to values, "
            f"each one number, not {outputs!r:.80}"
        ) from None
    if broken := [name for name, value in reported.items() if not np.isfinite(value)]:
        raise SolveError(f"the black box gave no finite value for {', '.join(broken)}")
    return reported
