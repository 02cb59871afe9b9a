"""The functions of the Python interface."""

import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from rtoloop.experiments.results.result import Result
from rtoloop.experiments.run.running import execute
from rtoloop.experiments.spec.conversion import load_experiment
from rtoloop.experiments.spec.experiment import Experiment
from rtoloop.hierarchy.layer import Layer

_EVENTS_THAT_WARN = ("failure", "trip", "unscored", "fallback", "warning")


def compare(
    plant: Any,
    strategies: Mapping[str, Sequence[Layer] | Mapping[str, Layer]],
    *,
    strict: bool = False,
    **options: Any,
) -> Result:
    """Run each strategy on the plant. `options` are an experiment's keys, such as `duration`."""
    options |= {"plant": plant, "strategies": strategies}
    return _completed(execute(Experiment(**options), strict))


def run(
    experiment: str | Path, settings: Mapping[str, Any] | None = None, *, strict: bool = False
) -> Result:
    """Run a built-in experiment or a TOML file. `settings` overrides its keys, by dotted path."""
    return _completed(execute(load_experiment(experiment, settings), strict))


def load(folder: str | Path) -> Result:
    """Open a result folder."""
    return Result(Path(folder))


def _completed(result: Result) -> Result:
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
