"""What a tuning comes to, in words and tables, for the terminal and the page alike."""

from collections.abc import Iterator
from typing import Any

from rtoloop.experiments.results.summary import Summary
from rtoloop.experiments.results.verdict import counted
from rtoloop.experiments.studies.sweeps.plan import format_value
from rtoloop.experiments.studies.sweeps.statistics import CONFIDENCE, Row
from rtoloop.experiments.studies.sweeps.verdict import Table, amount, number, quantity


def title(summary: Summary) -> str:
    return f"{summary['name']}: tuned with {counted(summary['budget'], 'candidate')} a strategy"


def tables(summary: Summary) -> Iterator[Table]:
    """The scores, and the options that changed, if any did."""
    yield _scores(summary)
    rows = []
    for name, result in summary["strategies"].items():
        for label, options in result["options"].items():
            rows += [[name, label, key, format_value(value)] for key, value in options.items()]
    if rows:
        yield "Tuned options", ["strategy", "layer", "option", "value"], rows


def _scores(summary: Summary) -> Table:
    score, cases = summary["score"], len(summary["scoring_seeds"])
    rows = []
    for name, result in summary["strategies"].items():
        row: list[Any] = [name]
        for which in ("default", "tuned"):
            text = number(result[f"{which}_{score}"], score)
            if unranked := result[f"{which}_unranked"]:
                text += f" (not ranked in {unranked} of {cases})"
            row.append(text)
        rows.append([*row, amount(result["gain"]) if result["options"] else "defaults kept"])
    heading = f"Mean {quantity(summary)} on {counted(cases, 'case')} that the search did not see"
    gain = "saved by tuning"
    if cases > 1:
        gain += f", \N{PLUS-MINUS SIGN} {100 * CONFIDENCE:g} % interval"
    return heading, ["strategy", "default", "tuned", gain], rows


def findings(summary: Summary) -> list[str]:
    """Why a strategy keeps its defaults, or why a gain needs a second look."""
    found = [(name, _finding(summary, result)) for name, result in summary["strategies"].items()]
    return [f"{name} {text}." for name, text in found if text]


def _finding(summary: Summary, result: Row) -> str | None:
    score, gain, rejected = summary["score"], result["gain"], result["rejected"]
    if not result["ranges"]:
        return "has nothing to tune"
    if rejected:
        how = f"a {score} of {number(rejected[score], score)}"
        if rejected["unranked"]:
            how += f" and {counted(rejected['unranked'], 'unranked run')}"
        return f"keeps its defaults: its best candidate is no better when scored, with {how}"
    if not result["options"]:
        return "keeps its defaults: no candidate beat them on the training cases"
    if result["tuned_unranked"] < result["default_unranked"]:
        return "is ranked more often when tuned, which counts before the mean"
    if gain["low"] is not None and gain["low"] <= 0:
        return "gains too little to be sure of: raise tune.scoring_cases"
    return None


def alarms(summary: Summary) -> list[str]:
    """What keeps the result from being used as it is."""
    if summary["status"] != "done":
        return ["The tuning was stopped before its end, and has changed no option."]
    return [
        f"{name} fails on a scoring case, which its means leave out: {result['tuned_error']}"
        for name, result in summary["strategies"].items()
        if result["tuned_error"]
    ]
