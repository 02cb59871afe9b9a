"""What a sweep comes to, in words and tables, for the terminal and the page alike."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

from rtoloop.experiments.results import verdict as of_a_run
from rtoloop.experiments.studies.sweeps.plan import format_settings, format_value
from rtoloop.experiments.studies.sweeps.statistics import Row

Summary = dict[str, Any]
Table = tuple[str, list[str], list[list[Any]]]
"""A title, a header and rows."""
_MOST_ERRORS = 5
_ACCURACY = 1e-9
"""A difference below this share of the profit is the solvers' rounding."""


def title(summary: Summary) -> str:
    seeds = len(summary["seeds"])
    return f"{summary['name']}: {summary['planned']:,} runs, {seeds} seed{'s' * (seeds > 1)}"


def quantity(summary: Summary) -> str:
    unit = (summary["plant"] or {}).get("profit_unit")
    return summary["score"] + (f" ({unit})" if unit else "")


def tables(summary: Summary) -> Iterator[Table]:
    interval = f", \N{PLUS-MINUS SIGN} {100 * summary['confidence']:g} % interval" * (
        len(summary["seeds"]) > 1
    )
    yield f"Mean {quantity(summary)}{interval}", *_means(summary)
    if summary["differences"]:
        floor = _ACCURACY * max(
            (abs(x["profit"] or 0) for x in summary["runs"] if x["status"] == "done"), default=0
        )
        rows = [
            [*_values(x), pair(x), _amount(x, "+"), x["seeds"], _better(x, summary["score"], floor)]
            for x in summary["differences"]
        ]
        header = [*summary["vary"], "strategies", "difference", "seeds", "better"]
        yield f"Paired differences in {quantity(summary)}{interval}", header, rows


def pair(difference: Row) -> str:
    return f"{difference['strategy']} \N{MINUS SIGN} {difference['baseline']}"


def alarms(summary: Summary) -> list[str]:
    """What the means leave out."""
    runs, texts = summary["runs"], []
    if missing := summary["planned"] - len(runs):
        texts.append(f"{missing:,} of {summary['planned']:,} runs have yet to be made.")
    if failed := [run for run in runs if run["status"] != "done"]:
        texts.append(
            f"{len(failed):,} of {summary['planned']:,} runs failed. Means and differences leave them out."
        )
    first = {run["error"]: run for run in reversed(failed)}
    for error, count in Counter(run["error"] for run in failed).most_common(_MOST_ERRORS):
        run = first[error]
        where = ", ".join(
            filter(None, [run["strategy"], format_settings(run["settings"]), f"seed {run['seed']}"])
        )
        texts.append(where + f" (and {count - 1} more)" * (count > 1) + f": {error}")
    return texts


def caveats(abouts: Sequence[Row], done: Sequence[Row]) -> list[str]:
    """Those of a single run, with the idealisations that all runs share."""
    texts = []
    for plant in {str(about["plant"]): about["plant"] for about in abouts}.values():
        shared = [
            text
            for text in abouts[0]["idealisations"]
            if all(text in x["idealisations"] for x in abouts)
        ]
        texts += of_a_run.caveats({"plant": plant, "idealisations": shared})
    if count := sum(
        run["unscored_time"] > 0 and run["about"]["plant"]["optimum_known"] for run in done
    ):
        texts.append(
            f"In {count:,} runs the plant had no optimum for a time, and no loss is counted for that time."
        )
    events = (event for run in done for event in run["first_events"])
    texts += [f"In some runs {event['text']}." for event in events if event["kind"] == "fallback"]
    return list(dict.fromkeys(texts))


def remarks(summary: Summary) -> list[str]:
    texts = list(summary["caveats"])
    if len(summary["seeds"]) == 1:
        return ["One seed gives no confidence interval: ask for more with --seeds.", *texts]
    if (known := [x for x in summary["means"] if x["low"] is not None]) and all(
        x["low"] == x["high"] for x in known
    ):
        return [
            "Every seed gave the same numbers, since nothing is random here: set noise = true.",
            *texts,
        ]
    return texts


def _means(summary: Summary) -> tuple[list[str], list[list[Any]]]:
    effects = {_key(effect): _amount(effect, "+") for effect in summary["effects"]}
    groups: dict[tuple[str, ...], list[Row]] = defaultdict(list)
    for run in summary["runs"]:
        groups[_key(run)] += [run] * (run["status"] == "done")
    rows = []
    for mean in summary["means"]:
        runs, effect = groups[_key(mean)], [effects.get(_key(mean), "")] * bool(effects)
        totals = [mean["seeds"], _violations(runs), sum(run["failures"] for run in runs)]
        rows.append(
            [
                *_values(mean),
                mean["strategy"],
                _amount(mean, digits=3 + 3 * (summary["score"] == "profit")),
                *effect,
                *totals,
            ]
        )
    against = ["against first setting"] * bool(effects)
    return [
        *summary["vary"],
        "strategy",
        summary["score"],
        *against,
        "seeds",
        "worst violation",
        "failures",
    ], rows


def _key(row: Row) -> tuple[str, ...]:
    return row["strategy"], repr(row["settings"])


def _values(row: Row) -> list[str]:
    return [format_value(value) for value in row["settings"].values()]


def _amount(row: Row, sign: str = "", digits: int = 3) -> str:
    """To the second digit of the interval's half-width, where there is one."""
    if (mean := row["mean"]) is None:
        return "-"
    if (
        not (half := row["low"] is not None and row["high"] - mean)
        or half < 1e-7 * abs(mean)
        or not 1e-7 < half < 1e7
    ):
        return f"{mean:{sign}.{digits}g}" + (f" \N{PLUS-MINUS SIGN} {half:.1g}" if half else "")
    places = max(1 - math.floor(math.log10(half)), 0)
    return f"{mean:{sign}.{places}f} \N{PLUS-MINUS SIGN} {half:.{places}f}"


def _better(row: Row, score: str, floor: float) -> str:
    if row["low"] is None:
        return "-"
    if row["low"] <= floor and row["high"] >= -floor:
        return "unclear"
    return row["strategy"] if (row["mean"] < 0) == (score == "loss") else row["baseline"]


def _violations(runs: Sequence[Row]) -> str:
    worst: dict[str, float] = {}
    for limit, size in (
        entry for run in runs for entry in run["worst_violation"].items() if entry[1]
    ):
        worst[limit] = max(size, worst.get(limit, 0))
    return "\n".join(f"{limit} by {size:.2g}" for limit, size in worst.items()) or (
        "none" if runs else "-"
    )
