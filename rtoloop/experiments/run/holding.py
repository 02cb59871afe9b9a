"""The yardstick of doing nothing: the loss of holding the inputs where they start.

This reference run has no layers, no sensors and no log, and is integrated in long steps.
"""

import math

from rtoloop.experiments.run.accounting import Ledger
from rtoloop.experiments.run.compliance import compliance
from rtoloop.experiments.run.scenario import Scenario
from rtoloop.experiments.run.trajectory import TrajectoryRecorder
from rtoloop.hierarchy.errors import SolveError
from rtoloop.plants.modelling.declaration import TOTALS
from rtoloop.plants.process.process import Process

_STEPS = 200
"""In a run. Two of them make the shortest time that the rule on limits looks at."""


def holding_loss(scenario: Scenario) -> float | None:
    """None if holding the inputs is no option: the plant runs away, or breaches a limit."""
    process = scenario.process()
    try:
        return _hold(scenario, process)
    except SolveError:
        return None
    finally:
        process.close()


def _hold(scenario: Scenario, process: Process) -> float | None:
    ledger = Ledger(scenario.benchmarks, process.now)
    recorder = TrajectoryRecorder(scenario.plant, process.now, scenario.duration)
    longest_step = math.ceil(scenario.duration / _STEPS)

    def advance_to(time: int) -> None:
        while process.now.time < time:
            recorder.observe(process.advance(min(process.now.time + longest_step, time)))

    ledger.open(process.now)
    for time, conditions in scenario.timeline():
        advance_to(time)
        process.change(conditions)
        ledger.open(process.now)
        recorder.observe(process.now)
    advance_to(scenario.duration)

    if compliance(scenario, recorder.finish(process.now)).breach:
        return None
    loss = float(ledger.totals(process.now)[TOTALS.index("loss")])
    return loss if math.isfinite(loss) else None
