"""What a run's summary comes to, in words and in one table. The page, the terminal and notebooks all show it."""

from typing import Any

from rtoloop.experiments.results.summary import Summary, format_run_time

PARTS = {
    "loss": "loss",
    "cash_loss": "= cash",
    "inventory_loss": "+ inventory",
    "off_spec_loss": "+ off-spec",
}
_TIE, _ACCURACY = 0.01, 1e-6
"""Losses tie if they are within this share of each other, or within the solvers' accuracy of the profit."""


def title(summary: Summary) -> str:
    return f"{summary['plant']['name']}, {format_run_time(summary, summary['duration'])}"


def scored(summary: Summary) -> bool:
    """Whether there was ever an optimum to measure a loss against."""
    outcomes = summary["strategies"].values()
    return summary["plant"]["optimum_known"] and any(
        x["unscored_time"] < x["time"] for x in outcomes
    )


def conclusion(summary: Summary) -> str:
    """Which strategy did best, among those that ran to the end."""
    key, sign = ("loss", 1) if scored(summary) else ("profit", -1)
    outcomes = {
        name: x
        for name, x in summary["strategies"].items()
        if x["status"] == "done" and x[key] is not None
    }
    if not outcomes:
        return "No strategy ran to the end, so none is ranked."
    if key == "loss" and any(2 * x["unscored_time"] > x["time"] for x in outcomes.values()):
        return "For most of the run the plant had no optimum, so no strategy is ranked."
    ranked = sorted(outcomes, key=lambda name: sign * outcomes[name][key])
    best = [name for name, outcome in outcomes.items() if _tie(outcome, outcomes[ranked[0]], key)]
    others = [name for name in ranked if name not in best]
    digits = _digits(
        [outcomes[name][key] for name in (ranked[0], *others)], 3 if key == "loss" else 6
    )

    def amount(name: str) -> str:
        return f"{_rounded(outcomes[name][key], digits):,.15g} {summary['plant']['profit_unit']}".rstrip()

    if len(outcomes) == 1:
        return f"{ranked[0]} has a {key} of {amount(ranked[0])}."
    merit = "the least loss" if key == "loss" else "the most profit"
    text = f"{_listed(best)} {'tie for' if len(best) > 1 else 'has'} {merit}, {amount(ranked[0])}"
    if others:
        text += f", against {_listed([f'{amount(name)} for {name}' for name in others[:3]])}"
        leader, second = outcomes[ranked[0]], outcomes[others[0]]
        if key == "loss" and leader["off_spec_loss"] - second["off_spec_loss"] > abs(
            second["loss"]
        ):
            text += f". But {ranked[0]} breaks limits far more, which the loss charges to first order only"
    return text + "."


def alarms(summary: Summary) -> list[str]:
    """What went wrong, and what the totals therefore leave out."""
    texts = []
    for name in summary["layers"]:
        if (outcome := summary["strategies"].get(name)) is None:
            texts.append(f"{name} did not run: the experiment stopped before it.")
        elif outcome["status"] != "done":
            cause = next(
                (f" ({x['text']})" for x in outcome["first_events"] if x["kind"] == "halt"), ""
            )
            how = "failed" if outcome["status"] == "failed" else "was interrupted"
            texts.append(
                f"{name} {how} at {format_run_time(summary, outcome['time'])}{cause}. Its totals end there."
            )
        elif count := outcome["failures"]:
            texts.append(
                f"{name} rode through {count} failure{'s' * (count > 1)}, each time on the last good output."
            )
    unscored = max(
        (outcome["unscored_time"] for outcome in summary["strategies"].values()), default=0
    )
    if unscored and summary["plant"]["optimum_known"]:
        texts.append(
            f"For {format_run_time(summary, unscored)} the plant had no optimum, and no loss is counted for it."
        )
    return texts


def caveats(summary: Summary) -> list[str]:
    plant = summary["plant"]
    labels = {
        "A black box's optimum is unknown, so there is no loss: compare profit alone.": not plant[
            "optimum_known"
        ],
        f"Stand-in plant: {plant['stand_in']}.": plant["stand_in"],
        f"Idealised: {'; '.join(summary['idealisations'])}.": summary["idealisations"],
    }
    return [text for text, holds in labels.items() if holds]


def caption(summary: Summary) -> str:
    """What an image must say when it travels alone."""
    stopped = any(outcome["status"] != "done" for outcome in summary["strategies"].values())
    return " ".join(
        [f"{title(summary)}.", *["Not all strategies ran to the end."] * stopped, *caveats(summary)]
    )


def table(summary: Summary) -> tuple[list[str], list[list[Any]]]:
    """The header, and a row for each strategy."""
    parts = PARTS if scored(summary) else {}
    unit = f" ({summary['plant']['profit_unit']})" if summary["plant"]["profit_unit"] else ""
    header = ["strategy", f"profit{unit}", *(x + unit * (x == "loss") for x in parts.values())]
    rows = []
    for name, outcome in summary["strategies"].items():
        stop = f" ({outcome['status']} at {format_run_time(summary, outcome['time'])})"
        numbers = [outcome["profit"], *(_rounded(outcome[key], 3) for key in parts)]
        label = name if outcome["status"] == "done" else name + stop
        rows.append([label, *numbers, _violations(summary, outcome), outcome["failures"]])
    return [*header, "worst violation", "failures"], rows


def _violations(summary: Summary, outcome: dict[str, Any]) -> str:
    worst, variables = outcome["worst_violation"], summary["plant"]["variables"]
    lines = [
        f"{limit} by {size:.2g} {variables[limit]['unit']}".rstrip()
        for limit, size in worst.items()
        if size
    ]
    if unknown := [limit for limit, size in worst.items() if size is None]:
        lines.append(f"unknown for {', '.join(unknown)}")
    return "\n".join(lines) or "none"


def _tie(one: dict[str, Any], other: dict[str, Any], key: str) -> bool:
    share = _TIE * max(abs(one[key]), abs(other[key])) if key == "loss" else 0.0
    return abs(one[key] - other[key]) <= max(share, _ACCURACY * abs(one["profit"] or 0.0), 1e-9)


def _digits(values: list[float], fewest: int) -> int:
    """Enough to tell the first value from the rest."""
    return next(
        (
            n
            for n in range(fewest, 15)
            if _rounded(values[0], n) not in [_rounded(v, n) for v in values[1:]]
        ),
        15,
    )


def _rounded(value: float | None, digits: int) -> float | None:
    return None if value is None else float(f"{value:.{digits}g}")


def _listed(words: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))
