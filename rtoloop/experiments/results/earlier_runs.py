"""Rank a run that was saved without a ranking, from what its folder holds.

Such a folder has the logged series, but neither the scales of the variables nor the plant's time
constants. So each limit gets the default scale, a tenth of its bound, and the plant is taken to
be slow, which gives a controller the longest time to recover.
"""

import math
import tomllib
from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np

from rtoloop.experiments.results.breaches import (
    PAYING_SHARE,
    LimitHistory,
    Upsets,
    breach_of_limits,
)
from rtoloop.experiments.results.parquet import floats, groups, read_parquet
from rtoloop.experiments.results.ranking import NO_OPTIMUM, rank
from rtoloop.experiments.results.summary import Outcome, Summary
from rtoloop.hierarchy.named import Array

_CONDITIONS = ("disturbance", "parameter", "price", "limit")
_DEFAULT_SCALE = 0.1
"""As a share of the bound."""
_DEFAULT_NOISE = 0.01
"""As a share of the scale."""
_MUCH = 0.05
"""As a share of the optimal profit. Noise at a valuable limit can earn a hundredth or two."""


def ranked_from_series(folder: Path, summary: Summary) -> Summary:
    """The summary with its `ranking`, and with `unranked` under each strategy."""
    variables = summary["plant"]["variables"]
    conditions = [name for name, variable in variables.items() if variable["kind"] in _CONDITIONS]
    priced = priced_limits(experiment_text(folder))
    limits = [name for name in conditions if variables[name]["kind"] == "limit"]
    limits = [name for name in limits if name not in priced]
    limited = {name.rpartition(":")[0] for name in limits}
    columns = ["strategy", "time", "optimal_profit_rate", *conditions, *limited - {*conditions}]
    series = groups(read_parquet(folder, "series", columns), "strategy")

    outcomes = {}
    for name, outcome in summary["strategies"].items():
        reason = None
        if outcome["status"] == "done" and name in series:
            histories = [_history(summary, series[name], limit) for limit in limits]
            upsets = _upsets(series[name], conditions)
            reason = breach_of_limits(histories, upsets, summary["plant"]["time_unit"])
        outcomes[name] = outcome | {"unranked": reason}
    return rank(summary | {"strategies": outcomes})


def reason_from_totals(outcome: Outcome, priced: Collection[str]) -> str | None:
    """Why a finished run of a sweep, which kept no series, is not ranked.

    Its totals show a material violation only if that paid: by beating the optimum, or by earning
    much. They cannot tell a transient from a lasting violation of an inactive limit.
    """
    if outcome["loss"] is None:
        return None
    if outcome["unscored_time"] > outcome["time"] / 2:
        return NO_OPTIMUM
    violations = outcome["worst_violation"]
    broken = [limit for limit, size in violations.items() if size]
    if not broken or any(limit in priced for limit in broken):
        return None
    optimal_profit = abs(outcome["optimal_profit"])
    beats_the_optimum = outcome["loss"] < -PAYING_SHARE * optimal_profit
    earns_much = outcome["off_spec_loss"] > _MUCH * optimal_profit > 0
    if not beats_the_optimum and not earns_much:
        return None
    sizes = [f"{limit} by up to {violations[limit]:.3g}" for limit in broken]
    return f"it gains from being outside the limit {', and '.join(sizes)}"


def experiment_text(folder: Path) -> str:
    """The folder's experiment file. It is empty if that cannot be read."""
    try:
        return (folder / "experiment.toml").read_text(encoding="utf-8")
    except (OSError, ValueError):
        return ""


def priced_limits(experiment: str) -> set[str]:
    """The limits to which the text of an experiment file gives a price."""
    try:
        return set(tomllib.loads(experiment).get("off_spec_prices", {}))
    except tomllib.TOMLDecodeError:
        return set()


def _upsets(series: Any, conditions: list[str]) -> Upsets:
    times = floats(series, "time")
    changed = np.zeros(len(times), dtype=bool)
    changed[0] = True
    for name in conditions:
        changed[1:] |= np.diff(floats(series, name)) != 0
    return Upsets(times, times[changed].tolist(), onsets=[], settling_time=math.inf)


def _history(summary: Summary, series: Any, limit: str) -> LimitHistory:
    variable, _, side = limit.rpartition(":")
    bound, values = floats(series, limit), floats(series, variable)
    excess: Array = values - bound if side == "max" else bound - values
    violation = np.where(excess > 0, excess, 0.0)[:-1]
    if summary["plant"]["optimum_known"]:
        violation[np.isnan(floats(series, "optimal_profit_rate"))[:-1]] = 0.0
    scale = _DEFAULT_SCALE * abs(bound[0]) or 1.0
    unit = summary["plant"]["variables"][limit]["unit"]
    never_pays = np.full(len(violation), np.inf)
    return LimitHistory(limit, unit, scale, _DEFAULT_NOISE * scale, violation, never_pays)
