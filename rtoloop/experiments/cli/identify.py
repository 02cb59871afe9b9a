"""`rtoloop identify`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from rtoloop.experiments.cli import terminal
from rtoloop.experiments.cli.terminal import JsonOption, OutOption
from rtoloop.hierarchy.errors import InputError


def _option(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text)


def identify(
    file: Annotated[Path, typer.Argument(help="A CSV or xlsx file, or a result folder.")],
    inputs: Annotated[str, _option("A,B", "Their columns. NAME=COLUMN renames one.")],
    outputs: Annotated[str, _option("C,D", "Likewise.")],
    disturbances: Annotated[str, _option("E,F", "Measured ones, fitted as the inputs are.")] = "",
    integrating: Annotated[str, _option("C", "The outputs that ramp, such as levels.")] = "",
    method: Annotated[str, _option("NAME", "transfer, subspace, or auto for the better.")] = "auto",
    order: Annotated[int | None, _option("N", "The states of a subspace model.")] = None,
    every: Annotated[
        str | None, _option("PERIOD", "Of the samples. By default, the data's.")
    ] = None,
    known_gains: Annotated[
        str | None, _option("PLANT|FILE", "End the responses at these steady gains.")
    ] = None,
    trusted: Annotated[str | None, _option("TIME", "With known gains: keep this much.")] = None,
    settling: Annotated[str | None, _option("TIME", "With known gains: settle by then.")] = None,
    strategy: Annotated[str | None, _option("NAME", "In a result folder: the test.")] = None,
    time: Annotated[str | None, _option("COLUMN", "The column of times.")] = None,
    time_unit: Annotated[str | None, _option("UNIT", "Of plain times, and of the model.")] = None,
    sheet: Annotated[str | None, _option("NAME", "Of a workbook.")] = None,
    decimal: Annotated[str | None, _option("MARK", "A point or a comma.")] = None,
    date_order: Annotated[str | None, _option("ORDER", "Such as day-first.")] = None,
    time_zone: Annotated[str | None, _option("ZONE", "Such as Europe/Berlin.")] = None,
    out: OutOption = None,
    json: JsonOption = False,
) -> None:
    """Fit a linear plant to a step test, and save it with a report."""
    from rtoloop.experiments.results.storage import fresh_folder, require_free
    from rtoloop.experiments.studies.identification import identifying
    from rtoloop.experiments.studies.identification.report import PLANT_FILE

    if (trusted or settling) and not known_gains:
        raise InputError("--trusted and --settling go with --known-gains: give that too")
    gains = _known(known_gains) if known_gains else None
    name = f"{file.resolve().stem}-model"
    require_free(out or fresh_folder(name))
    choices: dict[str, Any] = {"method": method, "decimal": decimal, "date_order": date_order}
    with terminal.working():
        found = identifying.identify(
            file,
            inputs,
            outputs,
            disturbances=disturbances,
            integrating=integrating,
            order=order,
            every=every,
            strategy=strategy,
            time=time,
            time_unit=time_unit,
            sheet=sheet,
            time_zone=time_zone,
            **choices,
        )
        if gains is not None:
            found = found.with_known_gains(gains, trusted, settling)
        folder = out or fresh_folder(name)
        found.save(folder)

    if json:
        terminal.print_json(found.summary | {"folder": str(folder)})
        for remark in found.summary["remarks"]:
            terminal.say(f"warning: {remark}")
    else:
        terminal.show(found.blocks())
    terminal.say(f"Saved the plant as {folder / PLANT_FILE}")
    terminal.say(f"Report: {folder / 'report.html'}")


def _known(reference: str) -> Any:
    """A TOML file holds a table of gains, unless it holds a plant. Any other name is a plant's."""
    from rtoloop.experiments.spec.files import read_data

    if not reference.endswith(".toml") or not Path(reference).is_file():
        return reference
    table = read_data(Path(reference))
    return reference if isinstance(table.get("name"), str) else table
