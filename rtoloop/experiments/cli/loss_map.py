"""`rtoloop loss-map`."""

from typing import Annotated

import typer

from rtoloop.experiments.cli import terminal
from rtoloop.experiments.cli.terminal import JsonOption, OutOption, PlantArgument, ValuesOption


def loss_map(
    plant: PlantArgument,
    grid: Annotated[
        int, typer.Option(metavar="N", help="Points along each disturbance's span.")
    ] = 7,
    over: Annotated[
        str, typer.Option(metavar="A,B", help="The disturbances. By default, the first two.")
    ] = "",
    settings: ValuesOption = None,
    out: OutOption = None,
    json: JsonOption = False,
) -> None:
    """Map the steady loss of each control structure over the disturbances."""
    from rtoloop.experiments.results.storage import fresh_folder, require_free
    from rtoloop.experiments.spec.files import parse_settings
    from rtoloop.experiments.studies.loss_maps.mapping import loss_map

    require_free(out or fresh_folder("loss-map"))
    disturbances = [name.strip() for name in over.split(",") if name.strip()]
    with terminal.working(), terminal.progress_bar() as progress:
        found = loss_map(plant, grid, disturbances, progress, settings=parse_settings(settings))
        folder = out or fresh_folder("loss-map")
        found.save(folder)

    if json:
        terminal.print_json(found.summary | {"folder": str(folder)})
    else:
        terminal.show(found.blocks())
    terminal.say(f"Saved in {folder}")
