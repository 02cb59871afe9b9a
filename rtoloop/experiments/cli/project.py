"""`rtoloop new` and `rtoloop check`."""

import shutil
from pathlib import Path
from typing import Annotated

import typer

from rtoloop.experiments.cli import terminal
from rtoloop.experiments.cli.terminal import ExperimentArgument, KeysOption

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
    print(
        f"Wrote experiment.toml, plant.py and layer.py. Try: rtoloop run {folder / 'experiment.toml'}"
    )


def check(experiment: ExperimentArgument, settings: KeysOption = None) -> None:
    """Check an experiment without running it, and show how its layers are wired."""
    from rtoloop.experiments.run.diagnosis import warnings_about
    from rtoloop.experiments.run.running import prepare
    from rtoloop.experiments.run.scenario import Scenario
    from rtoloop.experiments.spec.conversion import load_experiment
    from rtoloop.experiments.spec.files import parse_settings
    from rtoloop.hierarchy.wiring import run_order

    with terminal.working():
        loaded = load_experiment(experiment, parse_settings(settings))
        for warning in (warnings := warnings_about(Scenario(loaded))):
            terminal.say(f"warning: {warning}")
        scenario, strategies = prepare(loaded)
        scenario.process().close()
    for name, strategy in strategies.items():
        rows = []
        for label in run_order(strategy.layers):
            layer = strategy.layers[label]
            reads = [
                f"{k.__name__} from {c.writer}"
                for c in strategy.channels
                if c.reader == label
                for k in c.kinds
            ]
            runs = {
                "periodic": f"every {layer.every}",
                "once": "once",
                "message": "on each message",
            }
            when = runs.get(layer.trigger, f"when {layer.trigger}, at most every {layer.every}")
            rows.append(
                [
                    label,
                    when,
                    "\n".join(reads),
                    "\n".join(kind.__name__ for kind in layer.ports().writes),
                ]
            )
        terminal.print_table(name, ["layer", "runs", "reads", "writes"], rows)
    print(f"Ready to run, with {len(warnings)} warning(s)." if warnings else "Ready to run.")
