"""Check an experiment: its faults, its wiring and defaults, and a short trial of each strategy."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from rtoloop.experiments.results import layer_setup
from rtoloop.experiments.results.display import Block, Displayed, Table
from rtoloop.experiments.run.diagnosis import warnings_about
from rtoloop.experiments.run.running import prepare
from rtoloop.experiments.run.scenario import Scenario
from rtoloop.experiments.run.strategy import Strategy
from rtoloop.experiments.run.summarising import clock_defaults, describe_layers
from rtoloop.experiments.run.trial import Trial, try_strategies
from rtoloop.experiments.spec.conversion import load_experiment
from rtoloop.experiments.spec.experiment import Experiment
from rtoloop.hierarchy.clock import ticks
from rtoloop.hierarchy.errors import SolveError
from rtoloop.hierarchy.wiring import run_order
from rtoloop.plants.modelling.model import Model

_CUT_SHORT = ", which is all that there was time for: see --trial"


@dataclass(frozen=True, repr=False)
class Check(Displayed):
    """What was found out about an experiment that has no fault in its input."""

    findings: list[Block]
    """The wiring, the defaults, and how the trials went."""
    warnings: list[str]
    unfit: list[str]
    """The strategies that failed in closed loop on the model."""

    @property
    def conclusion(self) -> str:
        """One sentence on whether the experiment is ready to run."""
        if self.unfit:
            return f"Not ready: {', '.join(self.unfit)} failed in closed loop on the model."
        if self.warnings:
            return f"Ready to run, with {len(self.warnings)} warning(s)."
        return "Ready to run."

    def blocks(self) -> list[Block]:
        return [*self.findings, *(f"warning: {text}" for text in self.warnings), self.conclusion]


def check(
    experiment: Experiment | str | Path,
    settings: Mapping[str, Any] | None = None,
    *,
    trial: str | None = None,
    warn: Callable[[str], None] = lambda text: None,
) -> Check:
    """Show an experiment's wiring and defaults, and try each strategy on the model.

    Bad input raises. `trial` is how long to try, where "0 s" tries none. `warn` hears each warning
    at once, also one that comes before an error and may explain it.
    """
    length = None if trial is None else ticks(trial)
    warnings: list[str] = []

    def add_warning(text: str) -> None:
        warnings.append(text)
        warn(text)

    experiment = load_experiment(experiment, settings)
    for text in warnings_about(Scenario(experiment)):
        add_warning(text)
    scenario, strategies = prepare(experiment)
    scenario.process().close()
    findings = [block for name, each in strategies.items() for block in _setup(name, each)]
    if text := layer_setup.experiment_defaults(clock_defaults(scenario)):
        findings.append(text)

    trials: dict[str, Trial] = {}
    try:
        if length != 0:
            trials = try_strategies(scenario, strategies, length)
    except SolveError as error:
        add_warning(f"no strategy was tried in closed loop: {error}")
    for name, each in trials.items():
        for failure in each.failures:
            add_warning(f"in the trial of {name}, {failure}")
        span = _span(each, scenario.model)
        if each.fault:
            add_warning(f"after {span} on the model, {name} {each.fault}")
        else:
            hint = _CUT_SHORT if each.is_cut_short else ""
            findings.append(f"{name} passed a trial of {span} on the model{hint}.")
    return Check(findings, warnings, unfit=[name for name, each in trials.items() if each.fault])


def _span(trial: Trial, model: Model) -> str:
    return f"{trial.ticks / model.time_unit:.4g} {model.plant.time_unit}"


def _setup(name: str, strategy: Strategy) -> Iterator[Block]:
    if not strategy.layers:
        yield f"{name} has no layers: it holds the inputs.\n"
        return
    described = describe_layers(strategy)
    rows = []
    for label in run_order(strategy.layers):
        reads = []
        for channel in strategy.channels:
            if channel.reader == label:
                reads += [f"{kind.__name__} from {channel.writer}" for kind in channel.kinds]
        writes = [kind.__name__ for kind in strategy.layers[label].ports().writes]
        schedule = layer_setup.schedule(described[label])
        rows.append([label, schedule, "\n".join(reads), "\n".join(writes)])
    yield Table(name, ["layer", "runs", "reads", "writes"], rows)
    if defaults := layer_setup.default_rows(described):
        yield Table(f"Defaults chosen for {name}", layer_setup.DEFAULTS_HEADER, defaults)
