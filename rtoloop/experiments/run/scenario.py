"""What an experiment's strategies share: the true plant, its start, disturbances and clocks."""

import math
from collections.abc import Iterator
from dataclasses import asdict
from functools import cached_property
from hashlib import sha256

from rtoloop.experiments.run.accounting import Benchmarks, benchmarks_for
from rtoloop.experiments.run.black_box_truth import black_box_truth, remarks_on_black_box
from rtoloop.experiments.run.start import StartingPoint
from rtoloop.experiments.spec.experiment import Experiment
from rtoloop.hierarchy.clock import format_time, ticks
from rtoloop.hierarchy.errors import InputError, SolveError, require_known
from rtoloop.hierarchy.named import Array
from rtoloop.plants.analysis.models import model_of
from rtoloop.plants.modelling.model import Model, Point
from rtoloop.plants.process.black_box import BlackBox, BlackBoxProcess
from rtoloop.plants.process.disturbances import Disturbance, timeline
from rtoloop.plants.process.draws import wrong_parameters
from rtoloop.plants.process.process import DeclaredProcess, Process
from rtoloop.plants.process.sensors import Sensor
from rtoloop.plants.simulation.simulator import simulator

MOST_EVENTS = 10_000_000
"""On any one clock."""
_MOST_ROWS = 20_000
"""In one strategy's series, unless `log_every` is set."""
_MOST_STEPS_PER_SAMPLE = 100
"""A black box's steps are not cut finer than this to fit odd times."""


def require_few(what: str, events: int) -> None:
    if events > MOST_EVENTS:
        raise InputError(
            f"{what} makes {events:,} events, and the limit is {MOST_EVENTS:,}: "
            "check it and the duration"
        )


class Scenario:
    """Building one checks every name and number that the strategies do not own."""

    def __init__(self, experiment: Experiment) -> None:
        self.experiment = experiment
        self.duration = ticks(experiment.duration)
        written_model = model_of(experiment.layers_model)
        self.drawn_parameters = _drawn_parameters(experiment, written_model)
        """The model's values of the parameters that its `error` makes wrong."""
        self.model = _believing(written_model, self.drawn_parameters)
        """What the layers take the plant to be."""
        self.known = not isinstance(experiment.plant, BlackBox)
        """Whether the plant's equations, and so its optimum, are known."""
        self.plant = self._true_model(written_model)
        """The truth. For a black box, only its names, limits, sensors and conditions."""
        self._check_names()
        self.sensors = self._imperfect_sensors()
        """As the plant declares them, with what the experiment adds."""
        self.disturbances = self._checked_disturbances()
        """As they act on this plant, with each named upset replaced by its parts."""

        self.measure_every = self.model.sample_time
        if experiment.measure_every:
            self.measure_every = ticks(experiment.measure_every)
        self.log_every = self._log_period()
        for key, period in self._periods().items():
            require_few(f'{key} = "{format_time(period)}"', self.duration // period)
        history = self._checked_history()

        self._starting_point = StartingPoint(experiment.start, self.plant, self.model)
        self._box = self._prepared_box()
        self.benchmarks: Benchmarks | None = None
        if self.known:
            self.benchmarks = benchmarks_for(self.plant, experiment.off_spec_prices, history)

    @cached_property
    def remarks(self) -> list[str]:
        """What the user should know before trusting the run. Each is shown as a warning."""
        remarks = list(self._remarks_on_model_error())
        if not self.known:
            return remarks + remarks_on_black_box(self.experiment, self.model, self.plant)
        try:
            return remarks + self._starting_point.remarks(self._start)
        except SolveError:  # `process` raises it.
            return remarks

    def timeline(self) -> Iterator[tuple[int, dict[str, float]]]:
        """Each time at which conditions change, with their values from then on."""
        return timeline(self.disturbances, self.plant, self.experiment.seed, self.duration)

    def conditions_in_turn(self) -> Iterator[Array]:
        """Theta at the start, and after each later change."""
        is_first = True
        for time, values in self.timeline():
            if is_first and time > 0:
                yield self.plant.guess.theta
            is_first = False
            try:
                yield self.plant.guess.changed(values).theta
            except InputError as error:
                raise InputError(f"disturbances, at {format_time(time)}: {error}") from None

    def process(self) -> Process:
        """A fresh true plant."""
        if self._box is None:
            return DeclaredProcess(self._start)
        drivers = self._starting_point.of_black_box()
        process = BlackBoxProcess(self._box, self.plant, drivers, self.duration)
        if silent := [name for name in self.experiment.sensors if name not in process.sensors]:
            process.close()
            raise InputError(
                f"sensors.{silent[0]}: the black box does not report it; make it do so, or "
                "remove this entry"
            )
        return process

    @cached_property
    def _start(self) -> Point:
        return self._starting_point.of_declared_plant()

    def _true_model(self, written_model: Model) -> Model:
        plant = self.experiment.plant
        if isinstance(plant, BlackBox):
            return black_box_truth(plant, written_model)
        truth = model_of(plant, truth=True)
        simulator(truth)  # A machine's first run compiles it in the background from here on.
        return truth

    def _check_names(self) -> None:
        experiment, plant = self.experiment, self.plant
        require_known("input of the plant (the model has it):", self.model.inputs, plant.inputs)
        require_known("sensor", experiment.sensors, plant.measurements)
        require_known("actuator", experiment.actuators, plant.inputs)
        require_known("limit", experiment.off_spec_prices, plant.limits)

    def _imperfect_sensors(self) -> dict[str, Sensor]:
        sensors = dict(self.experiment.sensors)
        for name, sampling in self.plant.sampling.items():
            declared = asdict(sampling) | {"hold": sampling.every is not None}
            sensors[name] = sensors.get(name, Sensor()).with_defaults(declared)
        return sensors

    def _log_period(self) -> int:
        if self.experiment.log_every:
            return ticks(self.experiment.log_every)
        samples_per_row = math.ceil(self.duration / (_MOST_ROWS * self.measure_every))
        return samples_per_row * self.measure_every

    def _periods(self) -> dict[str, int]:
        """Every period that the experiment sets, by its key."""
        periods = {"measure_every": self.measure_every, "log_every": self.log_every}
        for name, sensor in self.sensors.items():
            if sensor.every:
                periods[f"sensors.{name}.every"] = ticks(sensor.every)
        for name, layers in self.experiment.strategies.items():
            for label, layer in layers.items():
                if layer.every:
                    periods[f"strategies.{name}.{label}.every"] = layer.period
        return periods

    def _checked_disturbances(self) -> list[Disturbance]:
        disturbances: list[Disturbance] = []
        for number, source in enumerate(self.experiment.disturbances):
            key = f"disturbances.{number}"
            try:
                parts = [part.on(self.plant) for part in source.parts(self.plant.plant)]
            except InputError as error:
                raise InputError(f"{key}: {error}") from None
            for part in parts:
                self._check_disturbance(key, part)
            disturbances += parts
        return disturbances

    def _check_disturbance(self, key: str, source: Disturbance) -> None:
        plant = self.plant
        require_few(key, source.events(self.duration))
        if inputs := [name for name in source.names() if name in plant.inputs]:
            raise InputError(f"{key}: {inputs[0]} is an input, which only layers move; see `start`")
        require_known(f"name in {key}:", source.names(), plant.conditions)

    def _checked_history(self) -> bytes:
        """A digest of all the conditions that the plant will meet."""
        digest = sha256()
        for theta in self.conditions_in_turn():
            digest.update(theta.tobytes())
        return digest.digest()

    def _prepared_box(self) -> BlackBox | None:
        """The black box as this experiment runs it, if the plant is one."""
        box = self.experiment.plant
        if not isinstance(box, BlackBox):
            return None
        try:
            box.check_changes(self.plant, self._new_values())
        except InputError as error:
            raise InputError(f"disturbances: {error}") from None
        if states := self._starting_point.states:
            try:
                box = box.starting_from(self.plant, states)
            except InputError as error:
                raise InputError(f"start: {error}") from None
        return box.paced(self.model, self._common_period())

    def _new_values(self) -> Iterator[tuple[str, float]]:
        """Each value that a condition changes to during the run."""
        present = dict(self.plant.guess.values)
        for _, values in self.timeline():
            for name, value in values.items():
                if value != present[name]:
                    present[name] = value
                    yield name, value

    def _common_period(self) -> int:
        """The longest period whose multiples hold the samples and, within reason, all events."""
        experiment, sample_time = self.experiment, self.model.sample_time
        periods = self._periods()
        del periods["log_every"]  # Logging does not move the plant.
        times = [self.duration, *periods.values()]
        for layers in experiment.strategies.values():
            for layer in layers.values():
                times += [ticks(layer.offset), ticks(layer.delay)]
        dead_times: list[str | None] = [each.dead_time for each in self.sensors.values()]
        dead_times += [actuator.dead_time for actuator in experiment.actuators.values()]
        times += [ticks(dead_time or "0 s") for dead_time in dead_times]
        times += [ticks(fault.delay) for fault in experiment.channels]
        times += [time for time, _ in self.timeline()]

        common = min(sample_time, self.measure_every)
        shortest = common / _MOST_STEPS_PER_SAMPLE
        for time in (sample_time, *times):
            if math.gcd(common, time) >= shortest:
                common = math.gcd(common, time)
        return common

    def _remarks_on_model_error(self) -> Iterator[str]:
        if not self.experiment.model_error:
            return
        if not self.drawn_parameters:
            yield (
                "the model's `error` changes nothing, for it has no parameter other than zero: "
                "declare its uncertain constants with m.parameter"
            )
        for name, layers in self.experiment.strategies.items():
            for label, layer in layers.items():
                if layer.model is not None:
                    yield f"the model's `error` does not reach the own model of {name}.{label}"


def _drawn_parameters(experiment: Experiment, model: Model) -> dict[str, float]:
    if not experiment.model_error:
        return {}
    try:
        return wrong_parameters(model, experiment.model_error, experiment.seed)
    except InputError as error:
        raise InputError(f"model.error: {error}") from None


def _believing(model: Model, parameters: dict[str, float]) -> Model:
    if not parameters:
        return model
    plant = model.plant
    return model_of(plant.model_copy(update={"parameters": plant.parameters | parameters}))
