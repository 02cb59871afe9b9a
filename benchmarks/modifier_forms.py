"""The forms of modifier adaptation on the stand-ins that come with a wrong model.

`python -m benchmarks.modifier_forms arrival` runs their built-in experiments, and says when each
strategy is in the band: the steady state of its inputs is within 0.5 % of the optimal profit, as in
Rodríguez Blanco's thesis, and keeps each limit to the same share. With `losses` in place of
`arrival`, it compares all forms at their defaults under noise. `--only NAME` picks an experiment.
No figure depends on the hardware.
"""

import argparse
from typing import get_args

import numpy as np
import pandas as pd

import rtoloop as rl
from rtoloop.layers.rto.modifier.forms.catalog import FormName

BAND = 0.005
FLOTATION_STARTS = (80, 0.0924), (80, 0.07), (90, 0.07)
PERIODS = {"gas-network": (4, "h"), "flotation": (8, "min"), "depropanizer": (12, "h")}
"""Two settling times."""
RUNS = 20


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


def losses(experiments: list[str], seeds: int) -> None:
    """In % of the optimal profit, for each seed."""
    for experiment in experiments:
        period, unit = PERIODS[experiment]
        rto = {"use": "modifier-adaptation", "every": f"{period} {unit}"}
        strategies = {
            form: {"rto": rto | {"form": form}, "control": "direct"} for form in get_args(FormName)
        }
        settings = {"strategies": strategies, "duration": f"{RUNS * period} {unit}", "noise": True}
        settings["log_every"] = rto["every"]
        runs = [rl.run(experiment, settings | {"seed": seed + 1}) for seed in range(seeds)]
        print(experiment)
        for form in strategies:
            outcomes = [run.summary["strategies"][form] for run in runs]
            shares = [100 * x["loss"] / abs(x["optimal_profit"]) for x in outcomes]
            unranked = sum(bool(x["unranked"]) for x in outcomes)
            print(
                f"  {form}: {np.mean(shares):.2f} ({min(shares):.2f} to {max(shares):.2f}), "
                f"{unranked} unranked",
                flush=True,
            )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["arrival", "losses"])
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--only", nargs="+", choices=PERIODS, default=list(PERIODS))
    arguments = parser.parse_args()
    if arguments.part == "arrival":
        arrival(arguments.only)
    else:
        losses(arguments.only, arguments.seeds)
