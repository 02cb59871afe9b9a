"""Try each strategy briefly in closed loop, with the layers' model as the plant."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from time import process_time
from typing import Any

from rtoloop.experiments.run.lost_plant import signs_of_loss
from rtoloop.experiments.run.process_settings import settings_for_a_run
from rtoloop.experiments.run.recording import Logbook
from rtoloop.experiments.run.scenario import Scenario
from rtoloop.experiments.run.simulation import Simulation
from rtoloop.experiments.run.strategy import Strategy
from rtoloop.hierarchy.clock import format_time
from rtoloop.hierarchy.errors import InputError, SolveError
from rtoloop.hierarchy.scheduler import HaltError
from rtoloop.plants.analysis.linear import linearise
from rtoloop.plants.analysis.models import model_of
from rtoloop.plants.modelling.model import Model, Point
from rtoloop.plants.process.disturbances import Step
from rtoloop.plants.process.trips import TripError


@dataclass(frozen=True)
class _Allowance:
    """A trial ends when either is used up."""

    samples: int
    cpu_seconds: float


_IF_STABLE = _Allowance(samples=200, cpu_seconds=1.0)
"""Enough for a loop that is unstable at the sampling rate to swing ten times."""
_IF_UNSTABLE = _Allowance(samples=1000, cpu_seconds=10.0)
"""A poor controller may hold an unstable plant for some hundred samples before it lets go."""
_QUIET_SAMPLES = 10
"""Before the first disturbance, so that the layers have started."""
_NUDGE = 0.1
"""In scales: the step in each disturbance, if the experiment has none that the model knows."""


@dataclass(frozen=True)
class Trial:
    """How one strategy fared."""

    ticks: int
    """How far it got."""
    fault: str = ""
    """How it lost the plant or stopped, if it did."""
    failures: tuple[str, ...] = ()
    """The first failed step of each layer that had one. A run rides through those."""
    is_cut_short: bool = False
    """Whether its CPU time ran out."""


def try_strategies(
    scenario: Scenario, strategies: Mapping[str, Strategy], length: int | None = None
) -> dict[str, Trial]:
    """This uses the strategies up. A `length` in ticks replaces the default allowance.

    Raises `SolveError` if the model cannot stand in for the plant.
    """
    with settings_for_a_run(), TemporaryDirectory(prefix="rtoloop-") as folder:
        start = _start_of(_on_the_model(scenario, scenario.duration, []))
        allowance = _IF_UNSTABLE if linearise(start).unstable else _IF_STABLE
        period = _sample_period(scenario, strategies)
        duration = length or min(allowance.samples * period, scenario.duration)
        steps = _first_steps(scenario, start.model, _QUIET_SAMPLES * period, duration)
        rehearsal = _on_the_model(scenario, duration, steps)
        logbook = Logbook(Path(folder), rehearsal.plant)
        cpu_seconds = float("inf") if length else allowance.cpu_seconds
        trials = {}
        try:
            for name, strategy in strategies.items():
                logbook.begin(name)
                simulation = Simulation(rehearsal, strategy, logbook, strict=False)
                trials[name] = _try(simulation, start, cpu_seconds)
        finally:
            logbook.close()
    return trials


def _try(simulation: Simulation, start: Point, cpu_seconds: float) -> Trial:
    deadline = process_time() + cpu_seconds
    try:
        finished = simulation.run(lambda: process_time() < deadline)
    except TripError as error:
        return Trial(simulation.plant_time, _lost(f"it tripped with {error}"))
    except HaltError as error:
        return Trial(simulation.plant_time, _lost(str(error)))
    except Exception as error:  # A slip in a user's layer, which would stop the run too.
        fault = f"would stop, for a layer raised {type(error).__name__}: {error}"
        return Trial(simulation.plant_time, fault)

    outcome = simulation.finish("done")
    signs = "; ".join(signs_of_loss(start, outcome))
    failures = [event for event in outcome["first_events"] if event["kind"] == "failure"]
    return Trial(
        simulation.plant_time,
        _lost(signs) if signs else "",
        tuple(f"{event['source']!r} failed: {event['text']}" for event in failures),
        is_cut_short=not finished,
    )


def _lost(sign: str) -> str:
    return f"would lose the plant: {sign}. Look at its periods, horizon and gains"


def _sample_period(scenario: Scenario, strategies: Mapping[str, Strategy]) -> int:
    """That of the sensors, or of the fastest controller if it is slower."""
    periods = [
        layer.period
        for strategy in strategies.values()
        for layer in strategy.layers.values()
        if layer.stage == "control" and layer.trigger == "periodic"
    ]
    return max(scenario.measure_every, min(periods, default=0))


def _on_the_model(scenario: Scenario, duration: int, steps: list[Step]) -> Scenario:
    """The experiment as far as the model has its names. Its start may not suit the model."""
    experiment = scenario.experiment
    model = model_of(experiment.layers_model)
    changes = {
        "plant": experiment.layers_model,
        "model": None,
        "model_error": None,
        "duration": format_time(duration),
        "log_every": format_time(duration),
        "disturbances": steps,
        "sensors": _among(scenario.sensors, model.measurements),
        "actuators": _among(experiment.actuators, model.inputs),
        "off_spec_prices": {},
    }
    for start in (experiment.start, "optimum", "declared"):
        with suppress(InputError, SolveError):
            rehearsal = Scenario(experiment.model_copy(update=changes | {"start": start}))
            _start_of(rehearsal)
            return rehearsal
    raise SolveError("the model cannot start where the plant does, nor at a steady state")


def _start_of(rehearsal: Scenario) -> Point:
    point = rehearsal.process().now.point
    assert point is not None
    return point


def _first_steps(scenario: Scenario, model: Model, quiet: int, duration: int) -> list[Step]:
    """The experiment's own changes, with the wait for the first cut to `quiet` ticks."""
    steps, skipped = [], None
    for time, values in _changes_of(scenario, model):
        if time and skipped is None:
            skipped = max(time - quiet, 0)
        time -= skipped or 0
        if time >= duration:
            break
        steps.append(Step(format_time(time), set=values))
    if steps:
        return steps
    for name in model.disturbances:
        for direction in (1, -1):
            nudged = {name: model.guess[name] + direction * _NUDGE * model.scale[name]}
            if _is_physical(model, nudged):
                steps.append(Step(format_time(quiet), set=nudged))
                break
    return steps


def _changes_of(scenario: Scenario, model: Model) -> Iterator[tuple[int, dict[str, float]]]:
    for time, values in scenario.timeline():
        known = _among(values, model.conditions)
        if known and _is_physical(model, known):
            yield time, known


def _is_physical(model: Model, conditions: Mapping[str, float]) -> bool:
    try:
        model.guess.changed(conditions)
    except InputError:
        return False
    return True


def _among(table: Mapping[str, Any], names: tuple[str, ...]) -> dict[str, Any]:
    return {name: value for name, value in table.items() if name in names}
