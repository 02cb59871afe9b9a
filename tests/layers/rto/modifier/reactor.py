"""Runs on the Williams-Otto reactor with the two-reaction model, judged on settled values."""

import numpy as np

import rtoloop as rl
from rtoloop.hierarchy.clock import SECOND, format_time


def run(rto, runs, case="constrained", control=None, feed=1.8275, **options):
    plant = rl.plants.WilliamsOtto(case=case, parameters={"F_A": feed})
    options = {
        "start": "model-optimum",
        "model": rl.plants.WilliamsOtto(case=case, reactions=2),
    } | options
    strategies = {"only": [rto, control or rl.Direct()]}
    return rl.compare(
        plant, strategies, duration=format_time(runs * rto.period), strict=True, **options
    )


def settled(result, rto):
    """The steady profit of the inputs that were held from each multiple of the period on."""
    rows = result.series[result.series.time % (rto.period // SECOND) == 0]
    points = rows[["F_B", "T_R", "F_A"]].to_dict("records")
    return np.array([rl.steady(rl.plants.WilliamsOtto(), **point).profit for point in points])


def until_in_band(profits, best):
    """How many come before all the rest lie within 0.5 % of `best`."""
    return int(np.flatnonzero(abs(profits / best - 1) > 0.005).max(initial=-1)) + 1


def final(result):
    outcome = result.summary["strategies"]["only"]
    return outcome["final"] | {
        "profit": outcome["final_profit_rate"],
        "best": outcome["final_optimal_profit_rate"],
    }
