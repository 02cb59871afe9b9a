"""Write a run's series, messages and events as they happen."""

from collections import Counter
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from rtoloop.experiments.results.tables import NumberTable, Table
from rtoloop.experiments.run.accounting import Ledger
from rtoloop.hierarchy.inbox import Inbox
from rtoloop.hierarchy.layer import Layer
from rtoloop.hierarchy.messages import ActiveSet, Estimate, Message, Setpoints, SocTargets
from rtoloop.hierarchy.named import Array, Names, Vector, locate, overlap
from rtoloop.plants.modelling.declaration import RATES, TOTALS
from rtoloop.plants.modelling.model import Model
from rtoloop.plants.process.process import Process, Snapshot

_FEW_STATES = 50


def visible(model: Model) -> Names:
    """What is logged: everything, except the unmeasured and unlimited states of a large plant."""
    if len(model.internals) <= _FEW_STATES:
        return model.names
    hidden = set(model.internals) - {
        *model.measurements,
        *(limit.variable for limit in model.limits.values()),
    }
    return tuple(name for name in model.names if name not in hidden)


class Logbook:
    """The three tables of a result folder. Times are in the plant's time unit."""

    def __init__(self, folder: Path, model: Model) -> None:
        self._unit, self._visible = model.time_unit, visible(model)
        self._followed = tuple(name for name in self._visible if name not in model.announced)
        beliefs = [f"{kind}:{name}" for kind in ("estimate", "setpoint") for name in self._followed]
        self._series = NumberTable(
            folder / "series.parquet", ("time", *TOTALS, *RATES, *self._visible, *beliefs)
        )
        self._messages = Table(
            folder / "messages.parquet",
            {
                "time": float,
                "made": float,
                "source": str,
                "type": str,
                "revision": int,
                "detail": str,
            },
        )
        self._events = Table(
            folder / "events.parquet", {"time": float, "source": str, "kind": str, "text": str}
        )
        self._rows = locate(model.names, self._visible)
        self._blank = np.full(len(self._followed), np.nan)
        self.begin("")

    def begin(self, strategy: str) -> None:
        for table in (self._series, self._messages, self._events):
            table.begin(strategy)
        self.counts: Counter[str] = Counter()
        """Events by kind."""
        self.first: dict[tuple[str, str], tuple[int, str]] = {}
        """The first event of each kind and source."""
        self.last_row = -1
        self.senders: set[str] = set()
        self._estimates: dict[str, Vector] = {}
        self._setpoints: dict[str, Setpoints] = {}

    def message(self, time: int, message: Message) -> None:
        self.senders.add(message.source)
        detail = ""
        if isinstance(message, Estimate):
            self._estimates[message.source] = message.values
        elif isinstance(message, Setpoints):
            self._setpoints[message.source] = message
        elif isinstance(message, ActiveSet):
            detail = ", ".join(message.limits)
        elif isinstance(message, SocTargets):
            detail = f"{len(message.c)} variables from {', '.join(message.H.columns)}"
        unit = self._unit
        self._messages.add(
            (
                time / unit,
                message.time / unit,
                message.source,
                type(message).__name__,
                message.revision,
                detail,
            )
        )

    def event(self, time: int, source: str, kind: str, text: str) -> None:
        self.counts[kind] += 1
        self.first.setdefault((kind, source), (time, text))
        self._events.add((time / self._unit, source, kind, text))

    def row(self, time: int, now: Snapshot, ledger: Ledger) -> None:
        estimates = self._merged(self._estimates.values())
        setpoints = self._merged([message.at(time) for message in self._setpoints.values()])
        scores = [time / self._unit], ledger.totals(now), ledger.rates(now)
        self.last_row = time
        self._series.add(
            np.concatenate([*scores, now.values.array[self._rows], estimates, setpoints])
        )

    def _merged(self, vectors: Iterable[Vector]) -> Array:
        row = self._blank.copy()
        for vector in vectors:
            here, there = overlap(self._followed, vector.names)
            row[here] = vector.array[there]
        return row

    def close(self) -> None:
        for table in (self._series, self._messages, self._events):
            table.close()


class Recorder(Layer):
    stage = "record"

    def attach(self, process: Process, ledger: Ledger, logbook: Logbook) -> None:
        self._process, self._ledger, self._logbook = process, ledger, logbook

    def step(self, inbox: Inbox) -> None:
        self._logbook.row(inbox.now, self._process.peek(inbox.now), self._ledger)
