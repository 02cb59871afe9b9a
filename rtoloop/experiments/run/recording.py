"""Write a run's series, messages and events as they happen."""

from collections import Counter
from collections.abc import Iterable
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from rtoloop.experiments.results.tables import NumberTable, Table
from rtoloop.experiments.run.accounting import Ledger
from rtoloop.hierarchy.inbox import Inbox
from rtoloop.hierarchy.layer import Layer
from rtoloop.hierarchy.messages import ActiveSet, Estimate, Message, Readings, Setpoints, SocTargets
from rtoloop.hierarchy.named import Array, Names, Vector, locate, overlap
from rtoloop.plants.modelling.declaration import RATES, TOTALS
from rtoloop.plants.modelling.model import Model
from rtoloop.plants.process.process import Process, Snapshot

_FEW_STATES = 50
"""Up to here, every state is logged."""
_MESSAGE_COLUMNS = {
    "time": float,
    "made": float,
    "source": str,
    "type": str,
    "revision": int,
    "detail": str,
}
_EVENT_COLUMNS = {"time": float, "source": str, "kind": str, "text": str}
_TARGET_COLUMNS = {
    "time": float,
    "source": str,
    "revision": int,
    "variable": str,
    "c": float,
    "measurement": str,
    "H": float,
}


def visible(model: Model) -> Names:
    """What is logged: everything, except the unmeasured and unlimited states of a large plant."""
    if len(model.internals) <= _FEW_STATES:
        return model.names
    limited = {limit.variable for limit in model.limits.values()}
    hidden = set(model.internals) - set(model.measurements) - limited
    return tuple(name for name in model.names if name not in hidden)


class Logbook:
    """The tables of a result folder. Times are in the plant's time unit."""

    def __init__(self, folder: Path, model: Model) -> None:
        logged = visible(model)
        self._time_unit = model.time_unit
        self._logged_places = locate(model.names, logged)
        self._estimable = tuple(name for name in logged if name not in model.announced)
        """The variables that have a column for their estimate, and one for their setpoint."""
        self._unknown = np.full(len(self._estimable), np.nan)

        estimates = [f"estimate:{name}" for name in self._estimable]
        setpoints = [f"setpoint:{name}" for name in self._estimable]
        columns = ("time", *TOTALS, *RATES, *logged, *estimates, *setpoints)
        self._series = NumberTable(folder / "series.parquet", columns)
        self._messages = Table(folder / "messages.parquet", _MESSAGE_COLUMNS)
        self._events = Table(folder / "events.parquet", _EVENT_COLUMNS)
        self._targets = Table(folder / "soc_targets.parquet", _TARGET_COLUMNS)
        self._tables = [self._series, self._messages, self._events, self._targets]
        self._readings_file = folder / "readings.parquet"
        self._readable = tuple(dict.fromkeys(model.measurements + model.inputs))
        self._readings: NumberTable | None = None
        """Only a run that sends `Readings` has this table."""

        # The rest is about the present strategy.
        self._strategy = ""
        self.counts: Counter[str] = Counter()
        """Events by kind."""
        self.first: dict[tuple[str, str], tuple[int, str]] = {}
        """The time and text of the first event of each kind and source."""
        self.last_row = -1
        """The time of the last row of the series."""
        self.senders: set[str] = set()
        self._estimates: dict[str, Vector] = {}
        self._setpoints: dict[str, Setpoints] = {}

    def begin(self, strategy: str) -> None:
        """Turn to the next strategy."""
        self._strategy = strategy
        for table in self._tables:
            table.begin(strategy)
        self.last_row = -1
        for memory in (self.counts, self.first, self.senders, self._estimates, self._setpoints):
            memory.clear()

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
            self._log_targets(time, message)
        elif isinstance(message, Readings):
            self._log_readings(message)
        sent = time / self._time_unit
        made = message.time / self._time_unit
        kind = type(message).__name__
        self._messages.add((sent, made, message.source, kind, message.revision, detail))

    def _log_targets(self, time: int, targets: SocTargets) -> None:
        """A row for each entry of H."""
        stamp = (time / self._time_unit, targets.source, targets.revision)
        for variable, row in zip(targets.H.rows, targets.H.array.tolist(), strict=True):
            c = targets.c.get(variable, np.nan)
            for measurement, entry in zip(targets.H.columns, row, strict=True):
                self._targets.add((*stamp, variable, c, measurement, entry))

    def _log_readings(self, readings: Readings) -> None:
        if self._readings is None:
            self._readings = NumberTable(self._readings_file, ("time", *self._readable))
            self._readings.begin(self._strategy)
            self._tables.append(self._readings)
        row = Vector(self._readable, np.full(len(self._readable), np.nan))
        row = row.updated(readings.values).updated(readings.inputs)
        self._readings.add(np.concatenate([[readings.time / self._time_unit], row.array]))

    def event(self, time: int, source: str, kind: str, text: str) -> None:
        self.counts[kind] += 1
        self.first.setdefault((kind, source), (time, text))
        self._events.add((time / self._time_unit, source, kind, text))

    def row(self, time: int, now: Snapshot, ledger: Ledger) -> None:
        """Add a row to the series."""
        self.last_row = time
        parts: list[ArrayLike] = [
            [time / self._time_unit],
            ledger.totals(now),
            ledger.rates(now),
            now.values.array[self._logged_places],
            self._merged(self._estimates.values()),
            self._merged([message.at(time) for message in self._setpoints.values()]),
        ]
        self._series.add(np.concatenate(parts))

    def _merged(self, vectors: Iterable[Vector]) -> Array:
        """One value for each estimable variable, from whichever layer sent it."""
        row = self._unknown.copy()
        for vector in vectors:
            in_row, in_vector = overlap(self._estimable, vector.names)
            row[in_row] = vector.array[in_vector]
        return row

    def append(self, folder: Path) -> None:
        """Add the tables of another logbook, which is closed."""
        for table in self._tables:
            table.append(folder)

    def close(self) -> None:
        for table in self._tables:
            table.close()


class Recorder(Layer):
    """Logs the true plant on its own clock, without moving it."""

    stage = "record"

    def attach(self, process: Process, ledger: Ledger, logbook: Logbook) -> None:
        self._process = process
        self._ledger = ledger
        self._logbook = logbook

    def step(self, inbox: Inbox) -> None:
        self._logbook.row(inbox.now, self._process.peek(inbox.now), self._ledger)
