"""`rtoloop train`."""

from typing import Annotated

import typer

from rtoloop.experiments.cli import terminal
from rtoloop.experiments.cli.terminal import JsonOption, OutOption

_RUNS = "Result folders, or experiments to run first."
_STRATEGIES = "Those to learn from. By default, all."
_MODEL = "A built-in name or file.py:Name. By default, the model of the first run."
_SET = "An option, such as discount=0.9, penalties.x2B=7600 or walk.k1=0.007. Repeatable."


def train(
    runs: Annotated[list[str], typer.Argument(metavar="RUNS...", help=_RUNS)],
    strategies: Annotated[str, typer.Option(metavar="A,B", help=_STRATEGIES)] = "",
    model: Annotated[str | None, typer.Option(metavar="PLANT", help=_MODEL)] = None,
    settings: Annotated[
        list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help=_SET)
    ] = None,
    out: OutOption = None,
    json: JsonOption = False,
) -> None:
    """Learn a cost-to-go from the runs of any controllers, as a table for the adp layer."""
    from rtoloop.experiments.results.storage import fresh_folder, require_free
    from rtoloop.experiments.spec.files import overridden, parse_settings
    from rtoloop.experiments.studies.adp.training import train
    from rtoloop.layers.control.adp.options import TrainingOptions

    options = TrainingOptions(**overridden({}, parse_settings(settings))).given()
    require_free(out or fresh_folder("adp"))
    names = [name.strip() for name in strategies.split(",") if name.strip()]
    with terminal.working(), terminal.progress_bar() as progress:
        training = train(runs, strategies=names, model=model, progress=progress, **options)
        folder = out or fresh_folder("adp")
        training.save(folder)

    if json:
        terminal.print_json(training.summary | {"folder": str(folder)})
    else:
        terminal.show(training.blocks())
    terminal.say(f'Saved in {folder}. Give that as the `table` of a layer with use = "adp".')
