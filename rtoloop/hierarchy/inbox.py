"""What a layer sees in a step: the time, and the newest messages of the types it reads."""

from typing import Any, TypeVar, cast

from rtoloop.hierarchy.clock import SECOND
from rtoloop.hierarchy.messages import Message

M = TypeVar("M", bound=Message)
_REVISIONS_KEPT = 16
"""Of each type. One type may lag another by fewer than this, and `whole` still pairs them."""


class Inbox:
    """`inbox[Type]` is the newest message of that type."""

    def __init__(self) -> None:
        self.now = 0
        """The time, in ticks."""
        self.notes: list[tuple[str, str]] = []
        """The scheduler collects them, so that nothing here leads back to it or to the plant."""
        self._newest: dict[type, Message] = {}
        self._revisions: dict[type, dict[int, Message]] = {}

    def __getitem__(self, kind: type[M]) -> M:
        try:
            return cast(M, self._newest[kind])
        except KeyError:
            text = f"no {kind.__name__} has arrived: list it in the layer's `reads`"
            raise KeyError(text) from None

    def __contains__(self, kind: type[Message]) -> bool:
        return kind in self._newest

    def get(self, kind: type[M]) -> M | None:
        """The newest message of this type, or None if none has arrived."""
        return cast("M | None", self._newest.get(kind))

    def age(self, kind: type[Message]) -> float:
        """Seconds since the newest message of this type was made."""
        return (self.now - self[kind].time) / SECOND

    def whole(self, *kinds: type[Message]) -> tuple[Any, ...] | None:
        """One message of each type, from the newest revision of which all have arrived."""
        held = [self._revisions.get(kind, {}) for kind in kinds]
        for revision in reversed(held[0]):
            if all(revision in messages for messages in held):
                return tuple(messages[revision] for messages in held)
        return None

    def note(self, text: str, kind: str = "note") -> None:
        """Write a line in the run's event log, such as the reason for a skipped step."""
        self.notes.append((kind, text))

    def put(self, message: Message) -> bool:
        """Take a message in, unless a newer one has overtaken it."""
        kind = type(message)
        if kind in self._newest and self._newest[kind].time > message.time:
            return False
        self._newest[kind] = message
        revisions = self._revisions.setdefault(kind, {})
        revisions[message.revision] = message
        if len(revisions) > _REVISIONS_KEPT:
            oldest = next(iter(revisions))
            del revisions[oldest]
        return True
