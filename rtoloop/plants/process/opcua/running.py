"""A server's plant during a run: write what has changed, wait for the step's end, and read."""

import math
import time
from collections.abc import Mapping

from rtoloop.hierarchy.clock import SECOND
from rtoloop.hierarchy.errors import SolveError
from rtoloop.hierarchy.named import Names, Vector
from rtoloop.hierarchy.wall_clock import (
    BAD_QUALITY,
    CONNECTION_LOST,
    LONGEST_NAP,
    MISSED_DEADLINE,
    REJECTED_WRITE,
    WallClock,
)
from rtoloop.plants.modelling.model import Model
from rtoloop.plants.process.opcua.connection import Connection, ConnectionLost, Reading
from rtoloop.plants.process.running_box import RunningBox

_SOURCE = "opcua"


class RunningServer(RunningBox):
    """The server has the last word on every value. Where it gives none, the last one stands."""

    answers_at_once = False

    def __init__(self, connection: Connection, model: Model, writable: Names, speed: float) -> None:
        super().__init__()
        self._connection = connection
        self._model = model
        self._writable = writable
        try:
            first = _first_readings(connection)
        except BaseException:
            connection.close()
            raise
        self._values = {name: reading.value for name, reading in first.items()}
        self._faults: dict[str, str] = {}
        """Why the newest reading is not to be trusted, by name."""
        self._moved_in_vain: set[str] = set()
        """The inputs that a layer has moved, and that may not be written."""
        self._is_connected = True
        self._now = 0
        self._longest_step = 0
        self._clock = WallClock(speed)
        self._take(first)

    def step(self, values: Mapping[str, float], seconds: float) -> Mapping[str, float]:
        self._write(self._changes(values))
        if seconds > 0:
            self._wait(round(seconds * SECOND))
            self._read()
        return dict(self._values)

    def held(self, values: Vector) -> Vector:
        return values.updated(self._values)

    def unreadable(self) -> Names:
        return tuple(self._faults if self._is_connected else self._values)

    def close(self) -> None:
        self._connection.close()

    def _changes(self, values: Mapping[str, float]) -> dict[str, float]:
        """What is to be written. No value goes outside its limits."""
        changes = {}
        for name in self._model.inputs:
            if name not in self._writable and values[name] != self._values[name]:
                self._warn_of_unwritten(name)
        low, high = self._model.bounds(self._writable, values)
        for name, lowest, highest in zip(self._writable, low, high, strict=True):
            if values[name] != self._values[name]:
                changes[name] = float(min(max(values[name], lowest), highest))
        return changes

    def _write(self, changes: Mapping[str, float]) -> None:
        """Without a connection a move is dropped. It would be out of date when it arrived."""
        if not changes or not self._is_connected:
            return
        try:
            refused = self._connection.write(changes)
        except ConnectionLost as error:
            self._lose(error)
            return
        for name, value in changes.items():
            if name in refused:
                text = f"the server refused {name} = {value:g} ({refused[name]}), so it holds"
                self.note(_SOURCE, REJECTED_WRITE, text)
            else:
                self._values[name] = value

    def _wait(self, length: int) -> None:
        """The server's plant does not wait, so a run that is late catches up."""
        self._now += length
        self._longest_step = max(self._longest_step, length)
        self._clock.wait(self._now)
        late = -self._clock.until(self._now)
        if late > self._clock.seconds(self._longest_step):
            text = f"the server is read {late:.3g} s late, more than a step: lower its speed"
            self.note(_SOURCE, MISSED_DEADLINE, text)

    def _read(self) -> None:
        try:
            readings = self._connection.read()
        except ConnectionLost as error:
            self._lose(error)
            return
        if not self._is_connected:
            self._is_connected = True
            self.note(_SOURCE, "reconnected", f"{self._connection.url} answers again")
        self._take(readings)

    def _take(self, readings: Mapping[str, Reading]) -> None:
        faults = {name: reading.fault for name, reading in readings.items() if reading.fault}
        for name, reading in readings.items():
            if not reading.fault:
                self._values[name] = reading.value
            elif name not in self._faults:
                text = f"{name} gives no reading ({reading.fault}): the accounts use its last one"
                self.note(_SOURCE, BAD_QUALITY, text)
        self._faults = faults

    def _lose(self, error: ConnectionLost) -> None:
        if self._is_connected:
            self._is_connected = False
            text = (
                f"{self._connection.url}: {error}. Until it is back, the inputs hold, the layers "
                "get no readings, and the accounts use the last ones"
            )
            self.note(_SOURCE, CONNECTION_LOST, text)

    def _warn_of_unwritten(self, name: str) -> None:
        if name not in self._moved_in_vain:
            self._moved_in_vain.add(name)
            text = f"{name} follows the server and no layer, for the plant's `write` lacks it"
            self.warn(_SOURCE, text)


def _first_readings(connection: Connection) -> dict[str, Reading]:
    """The accounts need a number for each node. A server that has just started gets some time."""
    connection.check_nodes()
    give_up = time.monotonic() + connection.timeout
    while True:
        readings = connection.read()
        empty = [name for name, reading in readings.items() if math.isnan(reading.value)]
        if not empty:
            return readings
        if time.monotonic() > give_up:
            name = empty[0]
            raise SolveError(
                f'{name} ("{connection.nodes[name]}") has no value ({readings[name].fault}): '
                f'mend it, or leave a sensor out with names = {{ {name} = "" }}'
            )
        time.sleep(LONGEST_NAP)
