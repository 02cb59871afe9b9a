"""Run one strategy against the scenario."""

import math
from collections.abc import Callable, Iterable, Iterator
from heapq import merge
from itertools import count, groupby
from typing import Any

from rtoloop.experiments.run.accounting import Ledger
from rtoloop.experiments.run.operator import Operator
from rtoloop.experiments.run.recording import Logbook, Recorder
from rtoloop.experiments.run.scenario import Scenario
from rtoloop.experiments.run.strategy import Strategy
from rtoloop.hierarchy.channels import with_faults
from rtoloop.hierarchy.clock import format_time, ticks
from rtoloop.hierarchy.layer import Layer
from rtoloop.hierarchy.scheduler import Scheduler
from rtoloop.plants.modelling.declaration import RATES, TOTALS
from rtoloop.plants.process.actuators import Actuators
from rtoloop.plants.process.sensors import Sensors


class Simulation:
    def __init__(
        self, scenario: Scenario, strategy: Strategy, logbook: Logbook, strict: bool
    ) -> None:
        experiment = scenario.experiment
        self._scenario, self._strategy, self._logbook = scenario, strategy, logbook
        self._process = process = scenario.process()
        process.note = logbook.event
        self._ledger = Ledger(scenario.benchmarks, process.now)
        for remark in scenario.remarks:
            logbook.event(0, "experiment", "warning", remark)
        for number, source in enumerate(experiment.disturbances):
            for remark in source.remarks(scenario.duration):
                logbook.event(0, f"disturbances.{number}", "data", remark)

        operator, sensors = Operator(), Sensors()
        actuators = Actuators(
            every=format_time(scenario.measure_every),
            trigger="periodic" if experiment.actuators else "message",
        )
        recorder = Recorder(every=format_time(scenario.log_every))
        sensors.attach(process, experiment.sensors, experiment.noise, experiment.seed)
        actuators.attach(process, experiment.actuators)
        recorder.attach(process, self._ledger, logbook)
        clocks = {
            "operator": operator.attach(process, self._ledger, scenario.timeline()),
            "sensors": self._samples(),
        }

        field: dict[str, Layer] = {"operator": operator, "sensors": sensors}
        layers = field | strategy.layers | {"actuators": actuators, "recorder": recorder}
        channels = with_faults(strategy.channels, experiment.channels, experiment.seed)
        self.scheduler = Scheduler(layers, channels, logbook, clocks, strict)

    def _samples(self) -> Iterator[int]:
        """The base clock, and every instant at which a layer reads or its output lands."""
        clocks: list[Iterable[int]] = [count(0, self._scenario.measure_every)]
        for layer in self._strategy.layers.values():
            clocks += [map(delay.__add__, layer.due_times()) for delay in {0, ticks(layer.delay)}]
        for sensor in self._scenario.experiment.sensors.values():
            clocks += sensor.clocks()
        return (time for time, _ in groupby(merge(*clocks)))

    def run(self, proceed: Callable[[], bool]) -> bool:
        """Returns whether it reached the end."""
        self.scheduler.run(self._scenario.duration, proceed)
        if finished := proceed():
            self._process.advance(self._scenario.duration)
        return finished

    def finish(self, status: str) -> dict[str, Any]:
        """Log the last state, and sum up as far as the run got."""
        process, ledger, logbook = self._process, self._ledger, self._logbook
        now, model = process.now, process.model
        if now.time > logbook.last_row:
            logbook.row(now.time, now, ledger)
        process.close()
        for label, layer in self._strategy.layers.items():
            if status == "done" and layer.ports().writes and label not in logbook.senders:
                logbook.event(
                    now.time,
                    label,
                    "silent",
                    "it sent nothing: check its clock, and what its step returns",
                )
        tolerance = 1e-9 * model.scale.take(model.limits)
        return {
            "status": status,
            "time": now.time / model.time_unit,
            **_numbers(TOTALS, ledger.totals(now)),
            **_numbers([f"final_{name}" for name in RATES], ledger.rates(now)),
            "unscored_time": ledger.unscored(now) / model.time_unit,
            "worst_violation": _numbers(model.limits, process.worst * ~(process.worst < tolerance)),
            "failures": logbook.counts["failure"],
            "events": dict(logbook.counts),
            "first_events": [
                {"time": time / model.time_unit, "source": source, "kind": kind, "text": text}
                for (kind, source), (time, text) in logbook.first.items()
            ],
            "final": _numbers(model.names, now.values.array),
        }


def _numbers(names: Iterable[str], values: Iterable[float]) -> dict[str, float | None]:
    """JSON has no NaN: what is unknown is null."""
    return {
        name: float(value) if math.isfinite(value) else None
        for name, value in zip(names, values, strict=True)
    }
