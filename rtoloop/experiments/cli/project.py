"""`rtoloop new` and `rtoloop check`."""

import shutil
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from rtoloop.experiments.cli import terminal
from rtoloop.experiments.cli.terminal import ExperimentArgument, KeysOption
from rtoloop.experiments.results import layer_setup
from rtoloop.hierarchy.clock import ticks
from rtoloop.hierarchy.errors import SolveError

if TYPE_CHECKING:
    from rtoloop.experiments.run.strategy import Strategy
    from rtoloop.experiments.run.trial import Trial
    from rtoloop.plants.modelling.model import Model

_TEMPLATE = Path(__file__).parent.parent / "template"


def new(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A new or empty folder.")],
) -> None:
    """Write a working project to start from: a plant, a layer and an experiment."""
    from rtoloop.experiments.results.storage import require_free

    require_free(folder)
    folder.mkdir(parents=True, exist_ok=True)
    for name in ("experiment.toml", "plant.py", "layer.py"):
        shutil.copyfile(_TEMPLATE / name, folder / name)
    experiment = folder / "experiment.toml"
    print(f"Wrote experiment.toml, plant.py and layer.py. Try: rtoloop run {experiment}")


def check(
    experiment: ExperimentArgument,
    settings: KeysOption = None,
    trial: Annotated[
        str | None,
        typer.Option(metavar="TIME", help='How long to try each strategy. "0 s" tries none.'),
    ] = None,
) -> None:
    """Check an experiment, show its wiring and defaults, and try each strategy on the model."""
    from rtoloop.experiments.run.diagnosis import warnings_about
    from rtoloop.experiments.run.running import prepare
    from rtoloop.experiments.run.scenario import Scenario
    from rtoloop.experiments.run.summarising import clock_defaults
    from rtoloop.experiments.run.trial import try_strategies
    from rtoloop.experiments.spec.conversion import load_experiment
    from rtoloop.experiments.spec.files import parse_settings

    trial_length = None if trial is None else ticks(trial)
    with terminal.working():
        loaded = load_experiment(experiment, parse_settings(settings))
        warnings = warnings_about(Scenario(loaded))
        for warning in warnings:
            terminal.say(f"warning: {warning}")
        scenario, strategies = prepare(loaded)
        scenario.process().close()
    for name, strategy in strategies.items():
        _print_strategy(name, strategy)
    if text := layer_setup.experiment_defaults(clock_defaults(scenario)):
        terminal.tell(text)

    trials = {}
    if trial_length != 0:
        try:
            with terminal.working():
                trials = try_strategies(scenario, strategies, trial_length)
        except SolveError as error:
            warnings.append(f"no strategy was tried in closed loop: {error}")
            terminal.say(f"warning: {warnings[-1]}")
    for name, each in trials.items():
        _print_trial(name, each, scenario.model)
        warnings += each.failures
    if unfit := [name for name, each in trials.items() if each.fault]:
        terminal.tell(f"Not ready: {', '.join(unfit)} failed in closed loop on the model.")
    else:
        print(f"Ready to run, with {len(warnings)} warning(s)." if warnings else "Ready to run.")


def _print_trial(name: str, trial: "Trial", model: "Model") -> None:
    span = f"{trial.ticks / model.time_unit:.4g} {model.plant.time_unit}"
    for failure in trial.failures:
        terminal.say(f"warning: in the trial of {name}, {failure}")
    if trial.fault:
        terminal.say(f"warning: after {span} on the model, {name} {trial.fault}")
    else:
        hint = ", which is all that there was time for: see --trial" if trial.is_cut_short else ""
        terminal.tell(f"{name} held the model for a trial of {span}{hint}.")


def _print_strategy(name: str, strategy: "Strategy") -> None:
    from rtoloop.experiments.run.summarising import describe_layers
    from rtoloop.hierarchy.wiring import run_order

    if not strategy.layers:
        terminal.tell(f"{name} has no layers: it holds the inputs.\n")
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
    terminal.print_table(name, ["layer", "runs", "reads", "writes"], rows)
    if defaults := layer_setup.default_rows(described):
        terminal.print_table(f"Defaults chosen for {name}", layer_setup.DEFAULTS_HEADER, defaults)
