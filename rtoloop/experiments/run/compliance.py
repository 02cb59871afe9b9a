"""Put a strategy's trajectory to the rule on limits, with what the scenario knows of the plant."""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from rtoloop.experiments.results.breaches import (
    PAYING_SHARE,
    SMALLEST_BREACH,
    LimitHistory,
    Upsets,
    breach_of_limits,
)
from rtoloop.experiments.run.accounting import Benchmarks, NoOptimum
from rtoloop.experiments.run.scenario import Scenario
from rtoloop.experiments.run.trajectory import Trajectory
from rtoloop.hierarchy.clock import ticks
from rtoloop.hierarchy.errors import SolveError
from rtoloop.hierarchy.named import Array

_DEFAULT_NOISE = 0.01
"""In scales. A variable with no sensor is known no better than one with the default sensor."""


@dataclass(frozen=True)
class Compliance:
    """How a strategy kept the limits that have no price."""

    breach: str | None = None
    """Why it cannot be ranked, if so."""
    excused_time: float = 0.0
    """How long it was outside a limit while no operating point met them all."""


def compliance(scenario: Scenario, trajectory: Trajectory) -> Compliance:
    plant = scenario.plant
    priced = scenario.experiment.off_spec_prices
    unpriced = np.array([name not in priced for name in plant.limits], dtype=bool)
    smallest = SMALLEST_BREACH * plant.scale.take(plant.limits)
    outside = (trajectory.violations > smallest) & unpriced
    if not outside.any():
        return Compliance()

    excused, paying_violations = _optima_along(scenario, trajectory, outside.any(axis=1))
    histories = []
    for column, (name, limit) in enumerate(plant.limits.items()):
        if unpriced[column]:
            history = LimitHistory(
                name,
                unit=plant.variables[name].unit,
                scale=plant.scale[name],
                noise=_noise(scenario, limit.variable),
                violation=np.where(excused, 0.0, trajectory.violations[:, column]),
                paying_violation=paying_violations[:, column],
            )
            histories.append(history)
    upsets = _upsets(scenario, trajectory, excused)
    breach = breach_of_limits(histories, upsets, plant.plant.time_unit)
    return Compliance(breach, excused_time=float(np.diff(trajectory.times)[excused].sum()))


def _optima_along(
    scenario: Scenario, trajectory: Trajectory, outside: Array
) -> tuple[Array, Array]:
    """For each interval: whether no operating point meets the limits, and which violations pay.

    Only the conditions under which the strategy was ever `outside` a limit are looked at. For a
    black box, its model says whether the limits can be met. Where no loss takes back what a
    violation earns, every violation pays.
    """
    benchmarks = scenario.benchmarks or Benchmarks(scenario.plant, {})
    infeasible = np.zeros(len(outside), dtype=bool)
    paying_violations = np.zeros_like(trajectory.violations)
    for first, last in pairwise([*trajectory.conditions, len(outside)]):
        if not outside[first:last].any():
            continue
        best = benchmarks.at(trajectory.conditions[first])
        if isinstance(best, NoOptimum):
            infeasible[first:last] = best.infeasible
        elif scenario.known:
            active = best.prices > 0
            paying = np.full(len(active), np.inf)
            paying[active] = PAYING_SHARE * abs(best.profit) / best.prices[active]
            paying_violations[first:last] = paying
    return infeasible, paying_violations


def _noise(scenario: Scenario, variable: str) -> float:
    """The standard deviation of its sensor: as declared, or as in this run if that is more."""
    plant, experiment = scenario.plant, scenario.experiment
    if variable not in plant.noise:
        return _DEFAULT_NOISE * plant.scale[variable]
    declared = plant.noise[variable]
    sensor = experiment.sensors.get(variable)
    if sensor is not None and sensor.noise is not None:
        return max(declared, sensor.noise)
    return max(declared, experiment.noise * declared)


def _upsets(scenario: Scenario, trajectory: Trajectory, excused: Array) -> Upsets:
    plant, experiment, times = scenario.plant, scenario.experiment, trajectory.times
    changes = times[list(trajectory.conditions)].tolist()
    nominal = np.array_equal(trajectory.conditions[0], plant.guess.theta)
    if scenario.known and nominal and experiment.start == "optimum":
        changes.remove(0)

    onsets = [ticks(source.at) / plant.time_unit for source in scenario.disturbances]
    feasible_again = np.flatnonzero(excused[:-1] & ~excused[1:]) + 1
    onsets += times[feasible_again].tolist()
    try:
        settling_time = plant.settling_time / plant.time_unit
    except SolveError:  # It has no steady state to settle at.
        settling_time = math.inf
    return Upsets(times, changes, onsets, settling_time)
