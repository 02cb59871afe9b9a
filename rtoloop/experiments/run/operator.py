"""The layer through which the world outside acts on the plant."""

from collections.abc import Iterator, Mapping

from rtoloop.experiments.run.accounting import Ledger
from rtoloop.hierarchy.inbox import Inbox
from rtoloop.hierarchy.layer import Layer
from rtoloop.hierarchy.messages import Conditions
from rtoloop.hierarchy.named import Vector
from rtoloop.plants.process.process import Process

Changes = Iterator[tuple[int, dict[str, float]]]
"""Each time at which conditions change, with their values from then on."""


class Operator(Layer):
    """Applies the disturbances, and announces prices and limits at the start and on a change."""

    stage = "disturb"
    writes = (Conditions,)

    def attach(self, process: Process, ledger: Ledger, changes: Changes) -> Iterator[int]:
        """Connect it to the plant. Returns its clock."""
        self._process = process
        self._ledger = ledger
        self._due_values: Mapping[str, float] = {}
        self._announced: Vector | None = None
        return self._clock(changes)

    def _clock(self, changes: Changes) -> Iterator[int]:
        """Time zero, and the time of each change. It readies the values for the step then."""
        upcoming = next(changes, None)
        if upcoming is None or upcoming[0] > 0:
            yield 0
        while upcoming is not None:
            time, self._due_values = upcoming
            yield time
            upcoming = next(changes, None)

    def step(self, inbox: Inbox) -> Conditions | None:
        process = self._process
        process.advance(inbox.now)
        process.change(self._due_values)
        if reason := self._ledger.open(process.now):
            text = f"no loss is counted from here, for the plant has no optimum: {reason}"
            inbox.note(text, "unscored")
        announced = process.now.values.only(process.model.announced)
        if announced == self._announced:
            return None
        self._announced = announced
        return Conditions(announced)
