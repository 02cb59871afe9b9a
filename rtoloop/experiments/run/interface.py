"""The functions of the Python interface."""

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from rtoloop.experiments.results.result import Result
from rtoloop.experiments.run.running import execute
from rtoloop.experiments.spec.conversion import load_experiment
from rtoloop.experiments.spec.experiment import Experiment, showing_experiment_keys
from rtoloop.hierarchy.wall_clock import LIVE_FAULTS

_EVENTS_THAT_WARN = ("failure", "trip", "unscored", "fallback", "warning", *LIVE_FAULTS)


@showing_experiment_keys
def compare(
    plant: Any,
    strategies: Mapping[str, Any],
    *,
    strict: bool = False,
    **options: Any,
) -> Result:
    """Run each strategy on the plant for the `duration`. `help(rl.Experiment)` has every key."""
    options |= {"plant": plant, "strategies": strategies}
    return completed(execute(Experiment(**options), strict))


def run(
    experiment: Experiment | str | Path,
    settings: Mapping[str, Any] | None = None,
    *,
    strict: bool = False,
) -> Result:
    """Run an experiment, a built-in one or a file. `settings` overrides keys, by dotted path."""
    return completed(execute(load_experiment(experiment, settings), strict))


def load(folder: str | Path) -> Result:
    """Open a result folder."""
    return Result(Path(folder))


def completed(result: Result) -> Result:
    """Ctrl-C gives what was computed. Any other stop raises, with that as the error's `result`."""
    if isinstance(result.error, Exception):
        result.error.result = result  # type: ignore[attr-defined]
        raise result.error
    for name, outcome in result.summary["strategies"].items():
        if outcome["status"] == "interrupted":
            warnings.warn(f"interrupted during {name!r}: the result is partial", stacklevel=3)
        for event in outcome["first_events"]:
            if event["kind"] in _EVENTS_THAT_WARN:
                what = "the plant tripped" if event["kind"] == "trip" else event["source"]
                text = f"{name}: {what}: {event['text']} (see result.events)"
                warnings.warn(text, stacklevel=3)
    return result
