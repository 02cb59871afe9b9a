"""What a sweep comes to, in words and tables, for the terminal and the page alike."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

from rtoloop.experiments.results import shares
from rtoloop.experiments.results import verdict as run_verdict
from rtoloop.experiments.results.summary import Outcome, Summary
from rtoloop.experiments.results.verdict import NOT_RANKED, counted
from rtoloop.experiments.studies.sweeps.plan import format_settings, format_value
from rtoloop.experiments.studies.sweeps.statistics import Row

Table = tuple[str, list[str], list[list[Any]]]
"""A title, a header and rows."""
_MOST_ERRORS = 5
_ACCURACY = 1e-9
"""A difference below this share of the profit is the solvers' rounding."""
_LOSS_DIGITS, _PROFIT_DIGITS = 3, 6
_SMALLEST_IN_FULL, _LARGEST_IN_FULL = 1e-7, 1e7
"""The half-widths, also as a share of their mean, that are written without an exponent."""
_PLUS_MINUS = "\N{PLUS-MINUS SIGN}"


def judge(summary: Summary) -> None:
    """Add `unranked` to each mean, effect and difference, and `better` to each difference.

    `unranked` counts the runs behind the row that are not ranked. With any such run, neither
    strategy of a pair is better: the number of the one is no measure for the other.
    """
    counts = Counter(_key(run) for run in summary["runs"] if run["unranked"])
    for row in summary["means"] + summary["effects"]:
        row["unranked"] = counts[_key(row)]
    profits = [abs(run["profit"] or 0) for run in summary["runs"] if run["status"] == "done"]
    rounding = _ACCURACY * max(profits, default=0)
    for row in summary["differences"]:
        row["unranked"] = counts[_key(row)] + counts[_key(row, "baseline")]
        row["better"] = _better(row, summary["score"], rounding)


def _better(difference: Row, score: str, rounding: float) -> str | None:
    if difference["unranked"] or difference["low"] is None:
        return None
    if difference["high"] < -rounding:
        return str(difference["strategy" if score == "loss" else "baseline"])
    if difference["low"] > rounding:
        return str(difference["baseline" if score == "loss" else "strategy"])
    return None


def title(summary: Summary) -> str:
    runs, seeds = counted(summary["planned"], "run"), counted(len(summary["seeds"]), "seed")
    return f"{summary['name']}: {runs}, {seeds}"


def quantity(summary: Summary) -> str:
    """The score, with its unit."""
    unit = (summary["plant"] or {}).get("profit_unit")
    return f"{summary['score']} ({unit})" if unit else summary["score"]


def pair(difference: Row) -> str:
    return f"{difference['strategy']} \N{MINUS SIGN} {difference['baseline']}"


def ranked(rows: Iterable[Row]) -> list[Row]:
    """The means or differences all of whose runs are ranked."""
    return [row for row in rows if not row["unranked"]]


def tables(summary: Summary) -> Iterator[Table]:
    return iter(named_tables(summary).values())


def named_tables(summary: Summary) -> dict[str, Table]:
    """Those of "means", "unranked", "spread" and "differences" that have rows."""
    measure = quantity(summary)
    if len(summary["seeds"]) > 1:
        measure += f", {_PLUS_MINUS} {100 * summary['confidence']:g} % interval"
    set_apart = [row for row in summary["means"] if row["unranked"]]
    found = {
        "means": _means(summary, f"Mean {measure}", ranked(summary["means"])),
        "unranked": _means(summary, NOT_RANKED, set_apart),
        "spread": _spread(summary),
        "differences": _differences(summary, f"Paired differences in {measure}"),
    }
    return {name: table for name, table in found.items() if table[-1]}


def _means(summary: Summary, heading: str, means: Sequence[Row]) -> Table:
    effects = {_key(effect): amount(effect, sign="+") for effect in summary["effects"]}
    runs_of = _grouped(summary["runs"], _key)
    digits = _PROFIT_DIGITS if summary["score"] == "profit" else _LOSS_DIGITS
    header = [*summary["vary"], "strategy", summary["score"]]
    if has_loss := summary["score"] == "loss":
        header.append(shares.heading(_done(summary["runs"])))
    if effects:
        header.append("against first setting")
    header += ["seeds", "worst violation", "failures"]
    if heading == NOT_RANKED:
        header.append("not ranked in")

    rows = []
    for mean in means:
        runs = runs_of[_key(mean)]
        done = _done(runs)
        row: list[Any] = [*_values(mean), mean["strategy"], amount(mean, digits=digits)]
        if has_loss:
            row.append(shares.share(done))
        if effects:
            row.append(effects.get(_key(mean), ""))
        row += [mean["seeds"], _violations(done), sum(run["failures"] for run in done)]
        if heading == NOT_RANKED:
            row.append(f"{mean['unranked']} of {counted(len(runs), 'run')}")
        rows.append(row)
    return heading, header, rows


def _spread(summary: Summary) -> Table:
    """Of every strategy, ranked or not. It has no rows if all seeds gave the same."""
    runs_of = _grouped(summary["runs"], _key)
    score = summary["score"]
    header = ["strategy", "standard deviation", "best", "median", "worst case", "not ranked in"]
    rows = []
    if any(mean["spread"] for mean in summary["means"]):
        for mean in summary["means"]:
            amounts = [number(mean[key], score) for key in ("spread", "best", "median", "worst")]
            if mean["worst"] is not None:
                amounts[-1] += f" (seed {mean['worst_seed']})"
            unranked = f"{mean['unranked']} of {counted(len(runs_of[_key(mean)]), 'run')}"
            rows.append([*_values(mean), mean["strategy"], *amounts, unranked])
    return f"Spread of the {quantity(summary)} over the seeds", [*summary["vary"], *header], rows


def _differences(summary: Summary, heading: str) -> Table:
    rows = []
    for row in summary["differences"]:
        better = row["better"] or "unclear"
        if row["unranked"]:
            better = "not ranked"
        elif row["low"] is None:
            better = "-"
        rows.append([*_values(row), pair(row), amount(row, sign="+"), row["seeds"], better])
    return heading, [*summary["vary"], "strategies", "difference", "seeds", "better"], rows


def alarms(summary: Summary) -> list[str]:
    """What the means leave out."""
    runs, planned = summary["runs"], summary["planned"]
    texts = []
    if len(runs) < planned:
        texts.append(f"{planned - len(runs):,} of {planned:,} runs have yet to be made.")
    failed = [run for run in runs if run["status"] == "failed"]
    if failed:
        texts.append(
            f"{len(failed):,} of {planned:,} runs failed. Means and differences leave them out."
        )
    by_error = _grouped(failed, lambda run: run["error"])
    for alike in sorted(by_error.values(), key=len, reverse=True)[:_MOST_ERRORS]:
        first = alike[0]
        more = f" (and {len(alike) - 1} more)" if len(alike) > 1 else ""
        texts.append(f"{first['strategy']}, {_where(first)}{more}: {first['error']}")
    return texts


def findings(summary: Summary) -> list[str]:
    """How often each strategy was not ranked, tripped, oscillated, or lost more than holding."""
    texts = []
    for name, runs in _grouped(summary["runs"], lambda run: run["strategy"]).items():
        of_all = f"of {counted(len(runs), 'run')}"
        if unranked := [run for run in runs if run["unranked"]]:
            example = f"With {_where(unranked[0])}, {unranked[0]['unranked']}."
            texts.append(f"{name} is not ranked in {len(unranked):,} {of_all}. {example}")
        if tripped := [run for run in runs if run["status"] == "tripped"]:
            texts.append(
                f"{name} trips the plant in {len(tripped):,} {of_all}. Its mean leaves those out."
            )
        if restless := [run for run in runs if run["oscillations"]]:
            texts.append(f"{name} oscillates in {len(restless):,} {of_all}.")
        if losing := [run for run in runs if run_verdict.loses_to_holding(run)]:
            texts.append(f"{name} loses more than holding the inputs in {len(losing):,} {of_all}.")
    return texts


def caveats(abouts: Sequence[Row], done: Sequence[Outcome]) -> list[str]:
    """Those of a single run, with the idealisations that all runs share."""
    texts = []
    if abouts:
        common = set.intersection(*(set(about["idealisations"]) for about in abouts))
        shared = [text for text in abouts[0]["idealisations"] if text in common]
        for about in abouts:
            texts += run_verdict.caveats({"plant": about["plant"], "idealisations": shared})
    declared = [run for run in done if run["about"]["plant"]["optimum_known"]]
    if unscored := [run for run in declared if run["unscored_time"] > 0]:
        texts.append(
            f"In {counted(len(unscored), 'run')} the plant had no optimum for a time, and no loss "
            "is counted for that time."
        )
    for run in done:
        if run["loss"] is None and run.get("off_spec_charge"):
            texts.append("Means and differences of the profit are after off-spec charges.")
        for event in run["first_events"]:
            if event["kind"] == "fallback":
                texts.append(f"In some runs {event['text']}.")
    return list(dict.fromkeys(texts))


def remarks(summary: Summary) -> list[str]:
    """All that belongs with the tables: the findings, then the caveats."""
    return findings(summary) + caveats_with_seeds(summary)


def caveats_with_seeds(summary: Summary) -> list[str]:
    """The caveats, after a word on the seeds if they give no interval."""
    intervals = [(row["low"], row["high"]) for row in summary["means"] if row["low"] is not None]
    texts = []
    if len(summary["seeds"]) == 1:
        texts.append("One seed gives no confidence interval: ask for more with --seeds.")
    elif intervals and all(low == high for low, high in intervals):
        texts.append(
            "Every seed gave the same numbers, since nothing is random here: set noise = true, "
            "or draw the disturbances."
        )
    return texts + list(summary["caveats"])


def _done(runs: Iterable[Row]) -> list[Row]:
    return [run for run in runs if run["status"] == "done"]


def _grouped(runs: Iterable[Row], key: Callable[[Row], Any]) -> dict[Any, list[Row]]:
    groups = defaultdict(list)
    for run in runs:
        groups[key(run)].append(run)
    return groups


def _key(row: Row, role: str = "strategy") -> tuple[str, str]:
    """What the runs behind one mean share."""
    return row[role], repr(row["settings"])


def _where(run: Row) -> str:
    seed = f"seed {run['seed']}"
    return f"{format_settings(run['settings'])}, {seed}" if run["settings"] else seed


def _values(row: Row) -> list[str]:
    return [format_value(value) for value in row["settings"].values()]


def number(value: float | None, score: str) -> str:
    """A loss or a profit, as `score` says."""
    digits = _PROFIT_DIGITS if score == "profit" else _LOSS_DIGITS
    return "-" if value is None else f"{value:.{digits}g}"


def amount(row: Row, sign: str = "", digits: int = _LOSS_DIGITS) -> str:
    """To the second digit of the interval's half-width, where there is one."""
    mean = row["mean"]
    if mean is None:
        return "-"
    half_width = 0 if row["low"] is None else row["high"] - mean
    if half_width == 0:
        return f"{mean:{sign}.{digits}g}"
    if not _SMALLEST_IN_FULL * max(abs(mean), 1) < half_width < _LARGEST_IN_FULL:
        return f"{mean:{sign}.{digits}g} {_PLUS_MINUS} {half_width:.1g}"
    places = max(1 - math.floor(math.log10(half_width)), 0)
    return f"{mean:{sign}.{places}f} {_PLUS_MINUS} {half_width:.{places}f}"


def _violations(runs: Sequence[Row]) -> str:
    if not runs:
        return "-"
    worst: dict[str, float] = {}
    for run in runs:
        for limit, size in run["worst_violation"].items():
            if size:
                worst[limit] = max(size, worst.get(limit, 0))
    return "\n".join(f"{limit} by {size:.2g}" for limit, size in worst.items()) or "none"
