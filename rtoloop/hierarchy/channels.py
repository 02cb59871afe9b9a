"""Typed connections between layers, and what can go wrong on them."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from pydantic import Field

from rtoloop.hierarchy.clock import ticks
from rtoloop.hierarchy.layer import Kinds
from rtoloop.hierarchy.messages import Message
from rtoloop.hierarchy.options import Interval, Options, Time, during
from rtoloop.hierarchy.randomness import TimedStream


class ChannelFault(Options):
    """Spoils each channel that matches `source`, `target` and `message`, where they are given."""

    source: str | None = None
    """The writer's label. The plant's side has "sensors", "operator" and "actuators"."""
    target: str | None = None
    """The reader's label."""
    message: str | None = None
    """A message type, such as "Setpoints"."""
    delay: Time = "0 s"
    """The time that a message takes."""
    jitter: Time = "0 s"
    """A further delay, uniform between zero and this."""
    loss: float = Field(default=0.0, ge=0, le=1)
    """The chance that a message is lost."""
    outages: list[Interval] = []
    """Whatever is sent in these intervals is lost."""

    def matches(self, writer: str, reader: str, kind: type[Message]) -> bool:
        return (
            self.source in (None, writer)
            and self.target in (None, reader)
            and self.message in (None, kind.__name__)
        )


@dataclass(frozen=True)
class Channel:
    """Carries messages of the types `kinds` between two layers. Those of a step travel together."""

    writer: str
    reader: str
    kinds: Kinds
    faults: tuple[tuple[ChannelFault, TimedStream], ...] = ()

    def transit(self, now: int) -> int | None:
        """How many ticks the messages sent now take to arrive, or None if they are lost."""
        total = 0
        for fault, randomness in self.faults:
            chance, lateness = randomness.at(now).random(2)
            if chance < fault.loss or during(fault.outages, now):
                return None
            total += ticks(fault.delay) + int(lateness * ticks(fault.jitter))
        return total


def with_faults(
    channels: Iterable[Channel], faults: Sequence[ChannelFault], seed: int
) -> Iterator[Channel]:
    """The channels with their faults. One is split where its types meet different faults.

    A fault's random numbers depend on the time alone, so every strategy loses the same samples.
    """
    streams = [TimedStream(seed, f"channel {number}") for number in range(len(faults))]
    for channel in channels:
        kinds_by_faults: dict[tuple[int, ...], list[type[Message]]] = defaultdict(list)
        for kind in channel.kinds:
            kinds_by_faults[_matching(faults, channel, kind)].append(kind)
        for numbers, kinds in kinds_by_faults.items():
            own_faults = tuple((faults[number], streams[number]) for number in numbers)
            yield Channel(channel.writer, channel.reader, tuple(kinds), own_faults)


def _matching(
    faults: Sequence[ChannelFault], channel: Channel, kind: type[Message]
) -> tuple[int, ...]:
    """The numbers of the faults that apply to this type of message on this channel."""
    link = (channel.writer, channel.reader, kind)
    return tuple(number for number, fault in enumerate(faults) if fault.matches(*link))
