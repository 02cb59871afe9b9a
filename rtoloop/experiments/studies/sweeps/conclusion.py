"""The strategies of a sweep in their order, and whether the first is clearly ahead."""

from rtoloop.experiments.results.summary import Summary
from rtoloop.experiments.results.verdict import listed
from rtoloop.experiments.studies.sweeps.plan import format_settings
from rtoloop.experiments.studies.sweeps.statistics import Row
from rtoloop.experiments.studies.sweeps.verdict import ranked

_MOST_SETTINGS = 6
"""Beyond these, the figures tell it better."""


def conclusions(summary: Summary) -> list[str]:
    """One for each setting at which several strategies are ranked."""
    by_setting: dict[str, list[Row]] = {}
    for mean in ranked(summary["means"]):
        if mean["mean"] is not None:
            by_setting.setdefault(format_settings(mean["settings"]), []).append(mean)
    if len(by_setting) > _MOST_SETTINGS:
        return []
    return [_conclusion(summary, means) for means in by_setting.values() if len(means) > 1]


def _conclusion(summary: Summary, means: list[Row]) -> str:
    score, settings = summary["score"], means[0]["settings"]
    in_order = sorted(means, key=lambda mean: mean["mean"], reverse=score == "profit")
    leader, *others = [mean["strategy"] for mean in in_order]
    opening = f"With {format_settings(settings)}, the order" if settings else "The order"
    texts = [f"{opening} by mean {score} is {', '.join([leader, *others])}."]

    better = {}
    for row in summary["differences"]:
        pair = {row["strategy"], row["baseline"]}
        if row["settings"] == settings and leader in pair and row["low"] is not None:
            [other] = pair - {leader}
            better[other] = row["better"]
    if beaten := [name for name in others if better.get(name) == leader]:
        texts.append(f"{leader} is clearly better than {listed(beaten)}.")
    if close := [name for name in others if name in better and name not in beaten]:
        texts.append(f"These seeds do not tell {leader} from {listed(close)}.")
    return " ".join(texts)
