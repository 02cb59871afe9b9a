"""What all strategies of an experiment share: the true plant, its start, its disturbances and its clocks."""

from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property

from rtoloop.experiments.run.accounting import Benchmarks
from rtoloop.experiments.spec.experiment import Experiment
from rtoloop.hierarchy.clock import format_time, ticks
from rtoloop.hierarchy.errors import InputError, SolveError, require_known
from rtoloop.plants.analysis.models import model_of
from rtoloop.plants.analysis.optimum import nominal_optimum
from rtoloop.plants.analysis.steady import steady_state
from rtoloop.plants.modelling.model import Point
from rtoloop.plants.process.black_box import BlackBox, BlackBoxProcess
from rtoloop.plants.process.disturbances import timeline
from rtoloop.plants.process.process import DeclaredProcess, Process
from rtoloop.plants.simulation.simulator import simulator

MOST_EVENTS = 10_000_000
"""On any one clock."""
_MOST_ROWS = 20_000


def require_few(what: str, events: int) -> None:
    if events > MOST_EVENTS:
        raise InputError(
            f"{what} makes {events:,} events, and the limit is {MOST_EVENTS:,}: check it and the duration"
        )


class Scenario:
    """Building one checks every name and number that the strategies do not own."""

    def __init__(self, experiment: Experiment) -> None:
        self.experiment, self.duration = experiment, ticks(experiment.duration)
        self.model = model_of(experiment.layers_model)
        self.known = not isinstance(experiment.plant, BlackBox)
        """Whether the plant's equations, and so its optimum, are known."""
        declared = (
            experiment.layers_model if isinstance(experiment.plant, BlackBox) else experiment.plant
        )
        self.plant = plant = model_of(declared, truth=True)
        if self.known:
            simulator(plant)  # A machine's first run compiles it in the background from here on.
        require_known("input of the plant (the model has it):", self.model.inputs, plant.inputs)
        require_known("sensor", experiment.sensors, plant.measurements)
        require_known("actuator", experiment.actuators, plant.inputs)
        require_known("limit", experiment.off_spec_prices, plant.limits)

        self.measure_every = (
            ticks(experiment.measure_every) if experiment.measure_every else self.model.sample_time
        )
        sparse = -(-self.duration // (_MOST_ROWS * self.measure_every)) * self.measure_every
        self.log_every = ticks(experiment.log_every) if experiment.log_every else sparse
        periods = {"measure_every": self.measure_every, "log_every": self.log_every}
        periods |= {
            f"sensors.{name}.every": ticks(s.every)
            for name, s in experiment.sensors.items()
            if s.every
        }
        for name, layers in experiment.strategies.items():
            periods |= {
                f"strategies.{name}.{label}.every": x.period
                for label, x in layers.items()
                if x.every
            }
        for key, period in periods.items():
            require_few(f'{key} = "{format_time(period)}"', self.duration // period)
        self._check_disturbances()
        self.remarks: list[str] = []
        """What the user should know before trusting the run. Each is shown as a warning."""
        self.benchmarks = Benchmarks(plant, experiment.off_spec_prices) if self.known else None

    def _check_disturbances(self) -> None:
        plant = self.plant
        for number, source in enumerate(self.experiment.disturbances):
            require_few(f"disturbances.{number}", source.events(self.duration))
            if moved := [name for name in source.names() if name in plant.inputs]:
                raise InputError(
                    f"disturbances.{number}: {moved[0]} is an input, which only layers move; see `start`"
                )
            require_known(f"name in disturbances.{number}:", source.names(), plant.conditions)
        for time, values in self.timeline():
            try:
                plant.guess.changed(values)
            except InputError as error:
                raise InputError(f"disturbances, at {format_time(time)}: {error}") from None

    @cached_property
    def _start(self) -> Point:
        start, plant = self.experiment.start, self.plant
        if start == "optimum" or (start == "model-optimum" and not self.known):
            try:
                return nominal_optimum(plant)
            except SolveError as error:
                raise SolveError(
                    f'cannot start at the optimum, {error}, or set start = "declared"'
                ) from None
        if start == "model-optimum":
            return steady_state(plant, nominal_optimum(self.model).values.only(self.model.inputs))
        inputs = start if isinstance(start, dict) else {}
        require_known("input in `start`:", inputs, plant.inputs)
        with suppress(*(() if self.known else (SolveError,))):
            return steady_state(plant, inputs)
        return plant.guess.changed(inputs)

    def timeline(self) -> Iterator[tuple[int, dict[str, float]]]:
        return timeline(
            self.experiment.disturbances, self.plant, self.experiment.seed, self.duration
        )

    def process(self) -> Process:
        """A fresh true plant."""
        plant, start = self.experiment.plant, self._start
        if isinstance(plant, BlackBox):
            return BlackBoxProcess(
                plant, self.plant, start.values.only(self.plant.inputs + self.plant.conditions)
            )
        return DeclaredProcess(start)
