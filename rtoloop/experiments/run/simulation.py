"""Run one strategy against the scenario."""

import math
from collections.abc import Callable, Iterable, Iterator
from heapq import merge
from itertools import count, groupby
from typing import Any

import numpy as np

from rtoloop.experiments.results.summary import Outcome
from rtoloop.experiments.run.accounting import Ledger
from rtoloop.experiments.run.compliance import Compliance, compliance
from rtoloop.experiments.run.operator import Operator
from rtoloop.experiments.run.oscillation import oscillations
from rtoloop.experiments.run.recording import Logbook, Recorder
from rtoloop.experiments.run.scenario import Scenario
from rtoloop.experiments.run.strategy import Strategy
from rtoloop.experiments.run.trajectory import TrajectoryRecorder
from rtoloop.hierarchy.channels import with_faults
from rtoloop.hierarchy.clock import format_time, ticks
from rtoloop.hierarchy.inbox import Inbox
from rtoloop.hierarchy.layer import Layer
from rtoloop.hierarchy.messages import Measurement
from rtoloop.hierarchy.named import Vector
from rtoloop.hierarchy.scheduler import Scheduler
from rtoloop.plants.modelling.declaration import RATES, TOTALS
from rtoloop.plants.process.actuators import Actuators
from rtoloop.plants.process.process import Snapshot
from rtoloop.plants.process.sensors import Sensors

_ROUNDING = 1e-9
"""In scales. A violation below this is reported as none."""


class Simulation:
    """A strategy's layers, wired to a fresh true plant, with its accounts."""

    def __init__(
        self, scenario: Scenario, strategy: Strategy, logbook: Logbook, strict: bool
    ) -> None:
        experiment = scenario.experiment
        self._scenario = scenario
        self._strategy = strategy
        self._logbook = logbook
        self._process = process = scenario.process()
        process.note = logbook.event
        self._ledger = Ledger(scenario.benchmarks, process.now)
        self._trajectory = TrajectoryRecorder(scenario.plant, process.now, scenario.duration)
        self._log_remarks()

        operator = Operator()
        operator_clock = operator.attach(process, self._ledger, scenario.timeline())
        self._sensors = sensors = Sensors()
        sensors.attach(process, scenario.sensors, experiment.noise, experiment.seed)
        actuators = Actuators(
            every=format_time(scenario.measure_every),
            trigger="periodic" if experiment.actuators else "message",
        )
        actuators.attach(process, experiment.actuators)
        recorder = Recorder(every=format_time(scenario.log_every))
        recorder.attach(process, self._ledger, logbook)

        layers: dict[str, Layer] = {
            "operator": operator,
            "sensors": sensors,
            **strategy.layers,
            "actuators": actuators,
            "recorder": recorder,
        }
        clocks = {"operator": operator_clock, "sensors": self._sampling_times()}
        channels = with_faults(strategy.channels, experiment.channels, experiment.seed)
        self.scheduler = Scheduler(layers, channels, logbook, clocks, strict)

    def _log_remarks(self) -> None:
        scenario, logbook = self._scenario, self._logbook
        for remark in scenario.remarks:
            logbook.event(0, "experiment", "warning", remark)
        for name in dict.fromkeys(trip.variable for trip in scenario.plant.trips):
            if math.isnan(self._process.now.values[name]):
                text = f"the black box does not report {name}, so it cannot trip: make it do so"
                logbook.event(0, "plant", "warning", text)
        for number, source in enumerate(scenario.experiment.disturbances):
            for remark in source.remarks(scenario.duration):
                logbook.event(0, f"disturbances.{number}", "data", remark)

    def _sampling_times(self) -> Iterator[int]:
        """The base clock, and every instant at which a layer reads or its output lands."""
        clocks: list[Iterable[int]] = [count(0, self._scenario.measure_every)]
        for layer in self._strategy.layers.values():
            clocks.append(layer.due_times())
            if delay := ticks(layer.delay):
                clocks.append(_delayed(layer.due_times(), delay))
        for sensor in self._scenario.sensors.values():
            clocks += sensor.clocks()
        return (time for time, _ in groupby(merge(*clocks)))

    def run(self, proceed: Callable[[], bool]) -> bool:
        """Run for as long as `proceed` says so between events. Returns whether it finished."""
        process, observe = self._process, self._trajectory.observe

        def between_events() -> bool:
            observe(process.now)
            return proceed()

        self.scheduler.run(self._scenario.duration, between_events)
        finished = between_events()
        if finished:
            process.advance(self._scenario.duration)
        return finished

    @property
    def plant_time(self) -> int:
        """How far the true plant has got, in ticks."""
        return self._process.now.time

    def totals(self, time: int) -> Vector:
        """The accounts from the start until `time`, which is no later than the next event.

        `violation` is the integral of all limits' violations, each in its scales.
        """
        then, model = self._process.peek(time), self._process.model
        violation = np.nansum(then.violation / model.scale.take(model.limits))
        totals = [*self._ledger.totals(then), self._off_spec_charge(then), violation]
        return Vector((*TOTALS, "off_spec_charge", "violation"), totals)

    def last_reading(self) -> Measurement:
        """What the sensors show where the run has ended. No layer is due then."""
        inbox = Inbox()
        inbox.now = self.plant_time
        return self._sensors.step(inbox)

    def finish(self, status: str) -> Outcome:
        """Log the last state, and sum up as far as the run got."""
        process, ledger, logbook = self._process, self._ledger, self._logbook
        now, model = process.now, process.model
        if now.time > logbook.last_row:
            logbook.row(now.time, now, ledger)
        process.close()

        limits, swings = Compliance(), {}
        if status == "done":
            self._log_silent_layers()
            trajectory = self._trajectory.finish(now)
            limits = compliance(self._scenario, trajectory)
            swings = oscillations(self._scenario, self._strategy.layers.values(), trajectory)
        negligible = process.worst < _ROUNDING * model.scale.take(model.limits)
        return {
            "status": status,
            "time": now.time / model.time_unit,
            **_numbers(TOTALS, ledger.totals(now)),
            **_numbers([f"final_{name}" for name in RATES], ledger.rates(now)),
            "off_spec_charge": self._off_spec_charge(now),
            "unscored_time": ledger.unscored(now) / model.time_unit,
            "excused_time": limits.excused_time,
            "worst_violation": _numbers(model.limits, np.where(negligible, 0.0, process.worst)),
            "unranked": limits.breach,
            "oscillations": swings,
            "failures": logbook.counts["failure"],
            "events": dict(logbook.counts),
            "first_events": self._first_events(),
            "final": _numbers(model.names, now.values.array),
        }

    def _log_silent_layers(self) -> None:
        text = "it sent nothing: check its clock, and what its step returns"
        for label, layer in self._strategy.layers.items():
            if layer.ports().writes and label not in self._logbook.senders:
                self._logbook.event(self._process.now.time, label, "silent", text)

    def _off_spec_charge(self, then: Snapshot) -> float:
        """What the violations cost at the user's prices. One that is unknown costs nothing."""
        prices = self._scenario.experiment.off_spec_prices
        price_of_each = [prices.get(name, 0.0) for name in self._process.model.limits]
        return float(np.dot(price_of_each, np.nan_to_num(then.violation)))

    def _first_events(self) -> list[dict[str, Any]]:
        time_unit = self._process.model.time_unit
        return [
            {"time": time / time_unit, "source": source, "kind": kind, "text": text}
            for (kind, source), (time, text) in self._logbook.first.items()
        ]


def _delayed(times: Iterable[int], delay: int) -> Iterator[int]:
    return (time + delay for time in times)


def _numbers(names: Iterable[str], values: Iterable[float]) -> dict[str, float | None]:
    """JSON has no NaN: what is unknown is null."""
    return {
        name: float(value) if math.isfinite(value) else None
        for name, value in zip(names, values, strict=True)
    }
