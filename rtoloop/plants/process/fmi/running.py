"""Step an FMU from one event of a run to the next."""

from collections import defaultdict
from collections.abc import Mapping

from rtoloop.hierarchy.clock import SECOND, format_time
from rtoloop.hierarchy.named import Vector
from rtoloop.plants.process.fmi.connection import Connection
from rtoloop.plants.process.fmi.grid import Grid
from rtoloop.plants.process.fmi.instance import Instance
from rtoloop.plants.process.fmi.variables import Variable
from rtoloop.plants.process.running_box import EndRequested, RunningBox


class RunningFmu(RunningBox):
    """FMI forbids a get after a set until a step has passed. So new values are kept back until
    the next communication step begins, and until it ends the outputs are those last read.
    """

    answers_at_once = False

    def __init__(
        self, instance: Instance, connection: Connection, grid: Grid, values: Mapping[str, float]
    ) -> None:
        super().__init__()
        self._instance = instance
        self._connection = connection
        self._grid = grid
        self._reader = _Reader(connection)
        self._time = 0
        """In ticks since the FMU started. It may lie between two points of the grid."""
        self._point = 0
        """The point of the grid at which the FMU stands."""
        self._has_left_grid = False
        self._sent = dict(values)
        """The inputs and conditions that the FMU was last told of."""
        self._held = dict(values)
        """Those at the point where it stands, which hold for the step from there."""
        self._outputs: dict[str, float] | None = None
        """None until they are read at this point."""
        instance.start(connection.start_with(values))

    def accepted(self, values: Vector) -> Vector:
        accepted = [self._connection.as_accepted(name, value) for name, value in values.items()]
        return Vector(values.names, accepted)

    def step_length(self, wanted: int) -> int:
        point = max(self._grid.last_point(self._time + wanted), self._point + 1)
        return self._grid.time_of(point) - self._time

    def step(self, values: Mapping[str, float], seconds: float) -> dict[str, float]:
        began = self._time
        end = began + round(seconds * SECOND)
        last_point = self._grid.last_point(end)
        while self._time < end:
            at_point = self._time == self._grid.time_of(self._point)
            if at_point:
                self._held = dict(values)
            if self._point == last_point:
                self._wait_between_points(end)
            elif at_point and self._grid.may_skip:
                self._step_to(last_point, began)
            else:
                self._step_to(self._point + 1, began)
        return self._read()

    def close(self) -> None:
        self._instance.close()

    def _step_to(self, point: int, began: int) -> None:
        """One communication step. `began` is when the caller's step did."""
        grid = self._grid
        self._send_changes()
        time = float(self._point * grid.step)
        length = float((point - self._point) * grid.step)
        reached = self._instance.do_step(time, length)
        self._outputs = None
        if reached is not None:
            end = round(reached * grid.spacing / grid.step)
            end = min(max(end, self._time), grid.time_of(point))
            raise EndRequested("the FMU asked to end the simulation", end - began, self._read())
        self._point = point
        self._time = grid.time_of(point)

    def _wait_between_points(self, end: int) -> None:
        self._time = end
        if not self._has_left_grid:
            self._has_left_grid = True
            step = format_time(round(self._grid.spacing))
            self.warn(
                "plant.step",
                f"the FMU takes steps of {step}, and this event falls between two. There its "
                "outputs hold, and a change waits for the next step: make the experiment's "
                f"times and periods multiples of {step}",
            )

    def _send_changes(self) -> None:
        connection = self._connection
        changed: list[Variable] = []
        for name, value in self._held.items():
            if value == self._sent[name]:
                continue
            connection.check_change(name, value)
            if element := connection.written.get(name):
                connection.settings.set(element, connection.as_accepted(name, value))
                changed.append(element.variable)
        for variable in dict.fromkeys(changed):
            self._instance.set(variable, connection.settings.of(variable))
        self._sent = self._held

    def _read(self) -> dict[str, float]:
        if self._outputs is None:
            self._outputs = self._reader.read(self._instance)
        while self._instance.log:
            self.warn("plant.log", f"the FMU says: {self._instance.log.popleft()}")
        return dict(self._outputs)


class _Reader:
    """Gets all that the model reads, in one call for each type."""

    def __init__(self, connection: Connection) -> None:
        self._references: dict[str, list[int]] = defaultdict(list)
        self._sizes: dict[str, int] = defaultdict(int)
        self._places: dict[str, tuple[str, int]] = {}
        """For each of the model's names, the type and the place in that call's answer."""
        offsets: dict[Variable, int] = {}
        for name, element in connection.read.items():
            variable = element.variable
            if variable not in offsets:
                offsets[variable] = self._sizes[variable.type]
                self._references[variable.type].append(variable.reference)
                self._sizes[variable.type] += connection.settings.size(variable)
            self._places[name] = (variable.type, offsets[variable] + element.index)

    def read(self, instance: Instance) -> dict[str, float]:
        answers = {
            kind: instance.get(kind, references, self._sizes[kind])
            for kind, references in self._references.items()
        }
        if "Boolean" in answers:  # In FMI 2 it is an int, and true is anything but zero.
            answers["Boolean"] = [bool(value) for value in answers["Boolean"]]
        return {name: float(answers[kind][place]) for name, (kind, place) in self._places.items()}
