"""The forms of modifier adaptation on five stand-in plants, each with a wrong model.

`python -m benchmarks.modifier_forms arrival` runs the experiments of Rodríguez Blanco's three, and
says when each strategy is in the band: the steady state of its inputs is within 0.5 % of the
optimal profit, as in the thesis, and keeps each limit to the same share. With `losses` in place of
`arrival`, it compares all forms at their defaults under noise. `--only NAME` picks a plant, and
`--forms NAME` a form. No figure depends on the hardware.
"""

import argparse
import sys
from typing import Any, get_args

import numpy as np
import pandas as pd

import rtoloop as rl
from rtoloop.layers.rto.modifier.forms.catalog import FormName

BAND = 0.005
FLOTATION_STARTS = (80, 0.0924), (80, 0.07), (90, 0.07)
PERIODS = {
    "gas-network": (4, "h"),
    "flotation": (8, "min"),
    "depropanizer": (12, "h"),
    "cumene": (56, "h"),
    "ammonia-synthesis": (24, "h"),
}
"""Two settling times."""
RUNS = 20
MODEL_ERRORS = {"cumene": 0.25, "ammonia-synthesis": 0.5}
"""For the plants whose experiment has no wrong model, each seed draws one. The error was fixed
before any form ran: the least of 10, 25 and 50 % at which the model's optimum loses 0.1 % in most
seeds, or else the largest."""
FORMS = [*get_args(FormName), "isope", "hold"]
"""With two rivals. `hold` keeps the inputs at the model's optimum."""


def in_band(rows: pd.DataFrame, plant: rl.Plant) -> pd.Series:
    """By the time of each row."""
    best = rl.optimize(plant)
    inputs = rows.set_index("time")[list(best.model.inputs)]
    moves = inputs[inputs.ne(inputs.shift()).any(axis=1)]
    verdicts = {}
    for time, held in moves.iterrows():
        point = rl.steady(plant, **held)
        feasible = all(
            limit.sign * (point[limit.variable] - point[name]) <= BAND * abs(point[name])
            for name, limit in best.model.limits.items()
        )
        verdicts[time] = feasible and abs(point.profit / best.profit - 1) <= BAND
    return pd.Series(verdicts).reindex(inputs.index, method="ffill")


def _first_time(flags: pd.Series, unit: str) -> str:
    if not flags.any():
        return "never"
    time = flags[flags].index.min()
    return f"at {time / 60:.1f} min" if unit == "s" else f"at {time:g} {unit}"


def show_arrivals(result: rl.Result, plant: rl.Plant) -> None:
    for name, outcome in result.summary["strategies"].items():
        inside = in_band(result.series[result.series.strategy == name], plant)
        stays = inside[::-1].cummin()
        first = _first_time(inside, plant.time_unit)
        for_good = _first_time(stays, plant.time_unit)
        print(
            f"  {name}: first in the band {first}, for good {for_good}, "
            f"for {inside.mean():.0%} of the run; loss {outcome['loss']:.3g}",
            flush=True,
        )


def arrival(experiments: list[str]) -> None:
    if "gas-network" in experiments:
        print("gas-network")
        show_arrivals(rl.run("gas-network"), rl.plants.GasNetwork())
    if "flotation" in experiments:
        for depth, hold_up in FLOTATION_STARTS:
            print(f"flotation from {depth} cm and a hold-up of {hold_up}")
            start = {"H_f_sp": depth, "eps_G_sp": hold_up}
            show_arrivals(rl.run("flotation", {"start": start}), rl.plants.Flotation())
    if "depropanizer" in experiments:
        print("depropanizer")
        show_arrivals(rl.run("depropanizer", {"log_every": "1 h"}), rl.plants.Depropanizer())


def _strategy(form: str, every: str) -> dict[str, Any]:
    if form == "hold":
        return {}
    rto = {"use": "isope"} if form == "isope" else {"use": "modifier-adaptation", "form": form}
    return {"rto": rto | {"every": every}, "control": "direct"}


def _outcome(experiment: str, form: str, seed: int) -> dict[str, Any]:
    """Of a run from the wrong model's optimum, with noise and without disturbances."""
    period, unit = PERIODS[experiment]
    every = f"{period} {unit}"
    settings = {
        "strategies": {form: _strategy(form, every)},
        "duration": f"{RUNS * period} {unit}",
        "log_every": every,
        "noise": True,
        "seed": seed,
    }
    if error := MODEL_ERRORS.get(experiment):
        settings |= {"model.error": error, "start": "model-optimum", "disturbances": []}
    return rl.run(experiment, settings).summary["strategies"][form]


def losses(experiments: list[str], forms: list[str], seeds: int) -> None:
    """In % of the optimal profit: the mean and the range over the seeds."""
    for experiment in experiments:
        print(experiment)
        for form in forms:
            outcomes = [_outcome(experiment, form, seed + 1) for seed in range(seeds)]
            shares = [100 * x["loss"] / abs(x["optimal_profit"]) for x in outcomes]
            reasons = [x["unranked"] for x in outcomes if x["unranked"]]
            print(f"  {form}: {np.mean(shares):.3f} ({min(shares):.3f} to {max(shares):.3f})")
            for reason in reasons:
                print(f"    unranked: {reason}")
            sys.stdout.flush()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["arrival", "losses"])
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--only", nargs="+", choices=PERIODS, default=list(PERIODS))
    parser.add_argument("--forms", nargs="+", choices=FORMS, default=FORMS)
    arguments = parser.parse_args()
    if arguments.part == "arrival":
        arrival(arguments.only)
    else:
        losses(arguments.only, arguments.forms, arguments.seeds)
