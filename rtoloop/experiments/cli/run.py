"""`rtoloop run`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from rtoloop.experiments.cli import terminal
from rtoloop.experiments.cli.terminal import ExperimentArgument, JsonOption, KeysOption, OutOption


def run(
    experiment: ExperimentArgument,
    settings: KeysOption = None,
    out: OutOption = None,
    strict: Annotated[bool, typer.Option("--strict", help="Stop at a layer's first failure.")] = False,
    json: JsonOption = False,
) -> None:
    """Run an experiment's strategies, compare them and save the results."""
    from rtoloop.experiments.conversion import load_experiment
    from rtoloop.experiments.files import parse_settings
    from rtoloop.experiments.running import execute
    from rtoloop.experiments.storage import fresh_folder, require_free

    name = Path(experiment).stem or "experiment"
    require_free(out or fresh_folder(name))
    with terminal.working(), terminal.progress_bar() as progress:
        result = execute(load_experiment(experiment, parse_settings(settings)), strict, progress)
        result.save(out := out or fresh_folder(name))
    if json:
        terminal.print_json(result.summary | {"folder": str(out)})
    else:
        _print_verdict(result.summary)
    _print_events(result.summary)
    terminal.say(f"Saved in {out}" + (", as far as it got" if result.error else ""))
    if result.error:
        raise typer.Exit(130) if isinstance(result.error, KeyboardInterrupt) else result.error


def _print_verdict(summary: dict[str, Any]) -> None:
    plant = summary["plant"]
    keys = ["profit", "loss", "cash_loss", "inventory_loss", "off_spec_loss"] if plant["optimum_known"] else ["profit"]
    rows = []
    for name, outcome in summary["strategies"].items():
        label = name if outcome["status"] == "done" else f"{name} ({outcome['status']} at {outcome['time']:g})"
        violations = [f"{limit} {amount:.2g}" for limit, amount in outcome["worst_violation"].items() if amount]
        numbers = (
            None if outcome[key] is None else float(f"{outcome[key]:.{6 if key == 'profit' else 3}g}") for key in keys
        )
        rows.append([label, *numbers, "\n".join(violations) or "none", outcome["failures"]])
    title = f"{plant['name']}, {summary['duration']:g} {plant['time_unit']}"
    header = [
        "strategy",
        *["profit", "loss", "= cash", "+ inventory", "+ off-spec"][: len(keys)],
        "worst violation",
        "failures",
    ]
    terminal.print_table(title + (f", in {plant['profit_unit']}" if plant["profit_unit"] else ""), header, rows)
    if not plant["optimum_known"]:
        print("A black box's optimum is unknown, so there is no loss: compare profit alone.")
    if plant["stand_in"]:
        print(f"Stand-in plant: {plant['stand_in']}.")
    if summary["idealisations"]:
        print(f"Idealised: {'; '.join(summary['idealisations'])}.")


def _print_events(summary: dict[str, Any]) -> None:
    unit = summary["plant"]["time_unit"]
    for name, outcome in summary["strategies"].items():
        for event in outcome["first_events"]:
            count = outcome["events"][event["kind"]]
            where = f"{name}: {event['source']} at {event['time']:g} {unit}"
            terminal.say(f"{where}: {event['kind']}{f' (first of {count})' if count > 1 else ''}: {event['text']}")
