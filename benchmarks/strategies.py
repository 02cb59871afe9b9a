"""Print one Markdown table of every strategy's loss on every built-in economic plant.

All plants get the same experiment, timed by their control horizon H: three draws of all
disturbances, H apart, with sensor noise, and a steady-state RTO every H / 2. Repeat the command
to resume.
"""

import argparse
import sys
from pathlib import Path
from typing import Any

import numpy as np

import rtoloop as rl
from rtoloop.experiments.run.running import prepare
from rtoloop.experiments.spec.catalog import built_in, built_in_experiments
from rtoloop.experiments.spec.files import read_data
from rtoloop.experiments.studies.sweeps import statistics
from rtoloop.experiments.studies.sweeps.verdict import amount
from rtoloop.hierarchy.clock import format_time, round_period
from rtoloop.plants.analysis.models import model_of
from rtoloop.plants.analysis.timescales import control_horizon

STRATEGIES = {
    "hold": (),
    "rto-direct": ("steady-state-rto", "direct"),
    "rto-pi": ("steady-state-rto", "pi"),
    "rto-dmc": ("steady-state-rto", "dmc"),
    "rto-only": ("steady-state-rto", "tracking-mpc"),
    "rto-soc": ("steady-state-rto", "zone-mpc"),
    "rto-soc-release": ("steady-state-rto", "sensitivity-mpc"),
    "rto-nmpc": ("steady-state-rto", "tracking-nmpc"),
    "hybrid-rto": ("hybrid-rto", "tracking-mpc"),
    "dynamic-rto": ("dynamic-rto", "tracking-mpc"),
    "modifier-adaptation": ("modifier-adaptation", "tracking-mpc"),
    "isope": ("isope", "tracking-mpc"),
    "bias-only": ("bias-only", "tracking-mpc"),
    "feedback-rto": ("feedback-rto", "tracking-mpc"),
    "extremum-seeking": ("extremum-seeking", "tracking-mpc"),
    "economic-nmpc": ("economic-nmpc",),
}
"""Each controller beneath the steady-state RTO, and each optimiser above the tracking MPC."""
WAITING_FOR_STEADY_STATE = ("steady-state-rto", "modifier-adaptation", "isope", "bias-only")
CLAIMS = {"SOC": ("rto-soc", "rto-only"), "Releasing limits": ("rto-soc-release", "rto-soc")}
"""What should pay: the strategy that has it, and the one that lacks it."""
DRAWS = 3

Summary = dict[str, Any]


def economic_plants() -> list[str]:
    """The others' profit is minus a tracking cost, and has no unit."""
    return [name for name, cls in built_in("plant").items() if model_of(cls()).profit_unit]


def experiment(plant: str, strategies: list[str], error: float) -> dict[str, Any]:
    horizon = control_horizon(model_of(built_in("plant")[plant]()))
    period = round_period(horizon)
    start, loops = start_and_loops(plant)
    layers = {}
    for name in strategies:
        layers[name] = {use: layer(use, format_time(period // 2)) for use in STRATEGIES[name]}
        layers[name] |= loops
    return {
        "plant": plant,
        "duration": format_time(DRAWS * period),
        "noise": True,
        "start": start,
        "model_error": error,
        "disturbances": [{"draw": True, "every": format_time(period)}],
        "strategies": layers,
    }


def layer(use: str, rto_period: str) -> dict[str, Any]:
    if use.endswith("nmpc"):
        return {"use": use, "solver": "rti", "reuse_derivatives": 30}
    if use not in WAITING_FOR_STEADY_STATE:
        return {"use": use}
    trigger = {"trigger": "steady"} if use == "steady-state-rto" else {}
    return {"use": use, "every": rto_period} | trigger


def start_and_loops(plant: str) -> tuple[Any, dict[str, Any]]:
    """A plant whose own experiment stands on regulatory loops does so here, from the same start."""
    file = built_in_experiments().get(plant)
    own = read_data(file) if file else {}
    for layers in own.get("strategies", {}).values():
        for options in layers.values():
            if isinstance(options, dict) and options.get("regulatory"):
                return own.get("start", "optimum"), {"loops": options}
    return "optimum", {}


def refusals(keys: dict[str, Any]) -> dict[str, str]:
    """The strategies that cannot be built on this plant, with the reason."""
    built, refused = rl.Experiment(**keys), {}
    for name in built.strategies:
        try:
            prepare(built, only=name)
        except (rl.InputError, rl.SolveError) as error:
            refused[name] = str(error).splitlines()[0].removeprefix(f"strategies.{name}: ")
    return refused


def study(plant: str, options: argparse.Namespace) -> tuple[Summary | None, dict[str, str]]:
    """The sweep's summary, unless every strategy is refused, and the refusals."""
    keys = experiment(plant, options.strategies, options.error)
    refused = refusals(keys)
    for name in refused:
        del keys["strategies"][name]
    if not keys["strategies"]:
        return None, refused
    accepted, settings = rl.Experiment(**keys), {}
    workers = {"jobs": options.jobs, "scheduler": options.scheduler}
    folder = options.out / f"{plant}-error-{options.error:g}-budget-{options.budget}"
    if options.budget:
        tuned = rl.tune(accepted, options.budget, out=folder / "tuning", **workers)
        if tuned.summary["status"] != "done":
            raise KeyboardInterrupt
        settings = tuned.settings
    swept = rl.sweep(
        accepted, None, options.seeds, settings=settings, out=folder / "sweep", **workers
    )
    if len(swept.summary["runs"]) < swept.summary["planned"]:
        raise KeyboardInterrupt
    return swept.summary, refused


def cell(summary: Summary | None, strategy: str) -> str:
    """The loss of the runs that got to the end, in per cent of their optimal profit or cost."""
    runs = [run for run in summary["runs"] if run["strategy"] == strategy] if summary else []
    if not runs:
        return "refused"
    finished = [run for run in runs if run["status"] == "done"]
    if not finished:
        return "halts"
    loss = sum(run["loss"] for run in finished)
    optimal = sum(abs(run["optimal_profit"]) for run in finished)
    share = np.format_float_positional(100 * loss / optimal, 2, fractional=False, trim="-")
    is_ranked = len(finished) == len(runs) and not any(run["unranked"] for run in runs)
    return share if is_ranked else f"{share}\\*"


def heading(plant: str) -> str:
    return f"`{plant}`{'†' if built_in('plant')[plant]().stand_in else ''}"


def table(summaries: dict[str, Summary | None], strategies: list[str]) -> str:
    rows = [["Strategy", *map(heading, summaries)], ["---"] * (1 + len(summaries))]
    for name in strategies:
        rows.append([f"`{name}`", *(cell(summary, name) for summary in summaries.values())])
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def verdict(summary: Summary, strategy: str, baseline: str) -> str | None:
    """Whether `strategy` pays, by the paired difference of the losses. None if one did not run."""
    runs = {
        name: [run for run in summary["runs"] if run["strategy"] == name]
        for name in (strategy, baseline)
    }
    if not all(runs.values()):
        return None
    if any(run.get("unranked", True) for both in runs.values() for run in both):
        return "cannot be judged, since a run is not ranked"
    losses = [{run["seed"]: run["loss"] for run in each} for each in runs.values()]
    difference = statistics.paired(*losses)
    word = "makes no clear difference"
    if difference["low"] is not None and difference["high"] < 0:
        word = "pays"
    if difference["low"] is not None and difference["low"] > 0:
        word = "does not pay"
    return f"{word}: the loss changes by {amount(difference, sign='+')}"


def parse(arguments: list[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.strategies", description=__doc__)
    add = parser.add_argument
    add("--plants", nargs="+", choices=built_in("plant"), metavar="NAME", help="By default, all.")
    add("--strategies", nargs="+", choices=STRATEGIES, default=list(STRATEGIES), metavar="NAME")
    add("--seeds", type=int, default=20, help="Drawn cases for each plant.")
    add("--error", type=float, default=0.0, help="Of the model's parameters, such as 0.05.")
    add("--budget", type=int, default=0, help="Tune each strategy first, with this budget.")
    add("--jobs", type=int, help="Local processes. By default, one a core.")
    add("--scheduler", help="The address of a Dask cluster to run on.")
    add("--out", type=Path, default=Path("results/strategies"), help="Where to keep the sweeps.")
    return parser.parse_args(arguments)


def main(arguments: list[str] | None = None) -> None:
    options = parse(arguments)
    summaries, notes = {}, []
    for plant in options.plants or economic_plants():
        print(f"{plant} ...", file=sys.stderr)
        summaries[plant], refused = study(plant, options)
        for claim, pair in CLAIMS.items() if summaries[plant] else ():
            if found := verdict(summaries[plant], *pair):
                notes.append(f"- `{plant}`: {claim} {found}.")
        if options.error and "parameter" not in set(rl.variables(plant).kind):
            notes.append(f"- `{plant}` has no parameter, so its model stays exact.")
        notes += [f"- `{plant}` refuses `{name}`: {reason}" for name, reason in refused.items()]
    model = f"wrong by up to {100 * options.error:g} %" if options.error else "exact"
    tuning = f"tuned with a budget of {options.budget}" if options.budget else "the defaults"
    print(f"The loss over {options.seeds} drawn cases, in per cent of the optimal profit or cost.")
    print("A star marks a strategy that is not ranked in some case, and a dagger a stand-in.")
    print(f"The model is {model}, and the options are {tuning}.\n")
    print(table(summaries, options.strategies), "", *notes, sep="\n")


if __name__ == "__main__":
    try:
        main()
    except rl.InputError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)
    except KeyboardInterrupt:
        print("Stopped. Repeat the command to resume.", file=sys.stderr)
        sys.exit(130)
