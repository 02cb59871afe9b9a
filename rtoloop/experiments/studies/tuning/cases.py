"""The cases that the search runs on, and those that score its result.

They have seeds of their own, far from the experiment's. So a later run or sweep of the tuned
experiment meets none of them.
"""

from dataclasses import dataclass
from typing import Any

from rtoloop.experiments.run.scenario import Scenario
from rtoloop.experiments.studies.sweeps.plan import MOST_RUNS
from rtoloop.hierarchy.clock import format_time, round_period
from rtoloop.plants.process.disturbances import Ramp, Step
from rtoloop.plants.process.draws import Draw

FIRST_TRAINING_SEED, FIRST_SCORING_SEED = 10 * MOST_RUNS, 20 * MOST_RUNS
"""Counted from the experiment's seed. No sweep gets that far."""
_DRAWS_PER_RUN = 6
"""In place of a sine or of replayed data. It is as many changes as the experiment `btx` has."""


@dataclass(frozen=True)
class Cases:
    data: dict[str, Any]
    """The experiment, which each seed turns into a case."""
    seeds: range


def drawn_history(entries: list[Any], scenario: Scenario) -> list[Any] | None:
    """Random disturbances to train on, in place of `entries` that are the same with every seed.

    The same disturbances change at the same times, but to drawn values. Changes of prices, limits
    and parameters stay. None if the experiment has draws of its own, or leaves nothing to draw.
    """
    plant = scenario.plant
    if not plant.disturbances or any(isinstance(part, Draw) for part in scenario.disturbances):
        return None
    every = format_time(round_period(scenario.duration / _DRAWS_PER_RUN))
    kept, draws = [], []
    for entry, source in zip(entries, scenario.experiment.disturbances, strict=True):
        parts = source.parts(plant.plant)
        if any(part.random or set(part.names()) - set(plant.disturbances) for part in parts):
            kept.append(entry)
        for part in parts:
            names = [name for name in part.names() if name in plant.disturbances]
            if names and not part.random:
                draw = {"at": part.at, "draw": names}
                draws.append(draw if isinstance(part, Step | Ramp) else draw | {"every": every})
    if draws:
        return kept + draws
    return None if _is_random(scenario) else [*kept, {"at": every, "draw": True}]


def remarks_on_cases(scenario: Scenario, history: list[Any] | None) -> list[str]:
    """What the user should know if the experiment's disturbances are not random."""
    if history is not None:
        return [
            "The experiment draws no disturbances. So the search ran on drawn ones, and the scores "
            "are those of the experiment's own history. To score on many, add a [[disturbances]] "
            "entry with draw = true."
        ]
    if not _is_random(scenario):
        return [
            "The plant has no disturbance to draw, so the scoring cases differ from the training "
            "cases only by noise and model error, if there is any. The gain may not hold elsewhere."
        ]
    return []


def _is_random(scenario: Scenario) -> bool:
    return any(part.random for part in scenario.disturbances)
