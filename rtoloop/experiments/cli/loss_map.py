"""`rtoloop loss-map`."""

from typing import Annotated

import typer

from rtoloop.experiments.cli import terminal
from rtoloop.experiments.cli.operating_points import declared_plant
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
    from rtoloop.experiments.studies.loss_maps import pictures, verdict
    from rtoloop.experiments.studies.loss_maps.grid import loss_map

    require_free(out or fresh_folder("loss-map"))
    disturbances = [name.strip() for name in over.split(",") if name.strip()]
    with terminal.working(), terminal.progress_bar() as progress:
        declared, values = declared_plant(plant, settings)
        declared = declared.model_copy(update={"parameters": declared.parameters | values})
        found = loss_map(declared, grid, disturbances, progress)
        folder = out or fresh_folder("loss-map")
        pictures.save(found, folder)

    summary = found.summary
    if json:
        terminal.print_json(summary | {"folder": str(folder)})
    else:
        axes = " and ".join(found.over)
        title = f"{found.model.name}: steady loss over {axes}, in {summary['unit']}"
        terminal.print_table(title, verdict.HEADER, verdict.table(summary))
        print(*verdict.remarks(summary), sep="\n")
    terminal.say(f"Saved in {folder}")
