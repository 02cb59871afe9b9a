"""The interface of every layer."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import count
from typing import Any, ClassVar, Literal, Self, get_args

from rtoloop.hierarchy.clock import ticks
from rtoloop.hierarchy.errors import InputError, WiringError
from rtoloop.hierarchy.inbox import Inbox
from rtoloop.hierarchy.messages import Message
from rtoloop.hierarchy.options import Options, Period, Time

Stage = Literal[
    "disturb", "measure", "estimate", "optimise", "coordinate", "control", "actuate", "record"
]
STAGES: tuple[Stage, ...] = get_args(Stage)
"""The order in which layers run at equal times."""

Kinds = tuple[type[Message], ...]
Output = Message | Sequence[Message] | None


@dataclass(frozen=True)
class Ports:
    """The message types that a layer needs, can use, and sends."""

    reads: Kinds
    may_read: Kinds
    writes: Kinds


class Layer(Options):
    """Something that runs on its own clock, reads messages and writes messages.

    Annotated attributes are options. The object that a user builds is never changed: each run
    works on a copy, on which `start` and `step` may set any attribute.
    """

    name: ClassVar[str] = ""
    """What `use` calls it in an experiment file, and its key in a plant's `tuning`."""
    family: ClassVar[bool] = False
    """Set beside `name` by a base class that cannot run, whose name is only a key of `tuning`."""
    stage: ClassVar[Stage] = "control"
    reads: ClassVar[Kinds] = ()
    """`step` is first called when one message of each of these types has arrived."""
    may_read: ClassVar[Kinds] = ()
    writes: ClassVar[Kinds] = ()

    every: Period | None = None
    """The period. By default it follows from the model."""
    offset: Time = "0 s"
    """The time of the first step."""
    delay: Time = "0 s"
    """Computing time: a step's messages leave this much later."""
    trigger: Literal["periodic", "once", "message"] = "periodic"
    """Run every period, once, or whenever a message of a type in `reads` arrives."""
    source: str | list[str] = []
    """The layers to listen to, by label, where several write the same type of message."""
    inputs: list[str] | None = None
    """The plant inputs that this layer decides. By default, all."""
    model: Any = None
    """A plant to use as this layer's model, in place of the experiment's."""

    def model_post_init(self, context: Any) -> None:
        """A period that is given overrides a class's default of running on each message."""
        trigger_is_default = "trigger" not in self.model_fields_set
        if self.every is not None and trigger_is_default and self.trigger == "message":
            self.trigger = "periodic"

    def __setattr__(self, name: str, value: Any) -> None:
        """Any attribute may be set, unchecked, so that a layer can keep its state."""
        object.__setattr__(self, name, value)

    def start(self, model: Any) -> None:
        """Build solvers and state. Raise `InputError` to refuse a model, with the reason."""

    def step(self, inbox: Inbox) -> Output:
        """Return the messages to send. A `SolveError` is recorded, and the last messages hold."""
        raise WiringError(f"{type(self).__name__} needs a method step(self, inbox)")

    def receive(self, message: Message) -> bool:
        """See each message as it arrives, also between steps. Return True to run at once."""
        return self.trigger == "message" and isinstance(message, self.reads)

    def ports(self) -> Ports:
        """Override this where what a layer reads or writes depends on its options."""
        return Ports(self.reads, self.may_read, self.writes)

    def companions(self) -> Sequence[Layer]:
        """Layers to add to the strategy if nothing in it writes what they write."""
        return ()

    def due_times(self) -> Iterator[int]:
        """The times, in ticks, at which its own clock makes it run."""
        start = ticks(self.offset)
        if self.trigger == "periodic":
            return count(start, self.period)
        if self.trigger == "once":
            return iter([start])
        return iter([])

    def default_period(self, model: Any) -> int:
        """The period, in ticks, where `every` is not set."""
        return int(model.sample_time)

    def chosen_defaults(self) -> Mapping[str, Any]:
        """The values that `start` worked out for options that were left open, as plain data.

        `rtoloop check` and the report show them.
        """
        return {}

    @property
    def period(self) -> int:
        """The period in ticks. It is known from `start` on."""
        return ticks(self.every)

    @period.setter
    def period(self, value: object) -> None:
        raise InputError(
            f"{type(self).__name__} sets `period`, which follows from the option `every`: "
            "set that, or rename the attribute"
        )

    def tuned(self, tuning: Mapping[str, Mapping[str, Any]]) -> Self:
        """A fresh copy, whose unset options come from the tuning for its name or its bases'."""
        defaults: dict[str, Any] = {}
        for base in reversed(type(self).__mro__):
            own_name = vars(base).get("name", "")
            defaults |= tuning.get(own_name, {})
        return self.with_defaults(defaults)
