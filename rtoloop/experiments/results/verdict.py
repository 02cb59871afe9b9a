"""What a run's summary comes to, in words and tables, for the page, the terminal and notebooks."""

from collections.abc import Sequence
from typing import Any

from rtoloop.experiments.results import shares
from rtoloop.experiments.results.optima import which_optimum_counts
from rtoloop.experiments.results.ranking import NO_OPTIMUM, how_it_stopped, net_profit, scored
from rtoloop.experiments.results.summary import Outcome, Summary, format_run_time

LOSS_PARTS = {"cash_loss": "cash", "inventory_loss": "inventory", "off_spec_loss": "off-spec"}
NOT_RANKED = "Not ranked"
PRICE_HINT = (
    "A strategy that is outside a limit is ranked only if off_spec_prices gives that limit a price."
)
_TIE = 0.01
"""Losses tie if they are within this share of each other."""
_ACCURACY, _ROUNDING = 1e-6, 1e-9
"""What the solvers cannot tell apart: a share of the profit, and an amount where that is zero."""
_WORSE_THAN_HOLDING = 0.05
"""A strategy is told so if it loses this share more. Holding is integrated in longer steps."""
_LOSS_DIGITS, _PROFIT_DIGITS, _MOST_DIGITS = 3, 6, 15
_MOST_RUNNERS_UP = 3


def title(summary: Summary) -> str:
    return f"{summary['plant']['name']}, {format_run_time(summary, summary['duration'])}"


def unranked(summary: Summary) -> list[str]:
    """The strategies that ran, but are not ranked."""
    return [name for name in summary["strategies"] if name not in summary["ranking"]]


def conclusion(summary: Summary) -> str:
    """Which of the ranked strategies did best."""
    ranking, outcomes = summary["ranking"], summary["strategies"]
    if not ranking:
        return _why_none_is_ranked(summary)
    by_loss = scored(summary)
    scores = {
        name: outcomes[name]["loss"] if by_loss else net_profit(outcomes[name]) for name in ranking
    }
    leader = ranking[0]
    tied = [
        name
        for name in outcomes
        if name in scores and _tie(scores[name], scores[leader], outcomes[name], by_loss)
    ]
    others = [name for name in ranking if name not in tied]
    fewest_digits = _LOSS_DIGITS if by_loss else _PROFIT_DIGITS
    digits = _digits_to_tell_apart(scores[leader], [scores[name] for name in others], fewest_digits)
    amounts = {name: _money(summary, score, digits) for name, score in scores.items()}

    quantity = "loss" if by_loss else "profit"
    if not by_loss and _charged(summary):
        quantity = "profit after off-spec charges"
    if len(ranking) == 1:
        return f"{leader} has a {quantity} of {amounts[leader]}."
    verb = "tie for" if len(tied) > 1 else "has"
    merit = f"the least {quantity}" if by_loss else f"the most {quantity}"
    text = f"{listed(tied)} {verb} {merit}, {amounts[leader]}"
    if not others:
        return f"{text}."
    runners_up = [f"{amounts[name]} for {name}" for name in others[:_MOST_RUNNERS_UP]]
    text += f", against {listed(runners_up)}."
    first, second = outcomes[leader], outcomes[others[0]]
    if by_loss and first["off_spec_loss"] - second["off_spec_loss"] > abs(second["loss"]):
        text += f" But {leader} breaks limits far more, which the loss charges to first order only."
    return text


def _why_none_is_ranked(summary: Summary) -> str:
    outcomes = summary["strategies"].values()
    reasons = [outcome["unranked"] for outcome in outcomes if outcome["status"] == "done"]
    if not reasons:
        return "No strategy ran to the end, so none is ranked."
    if NO_OPTIMUM in reasons:
        return f"{NO_OPTIMUM.capitalize()}, so no strategy is ranked."
    return "No strategy ran to the end within the limits, so none is ranked."


def warnings_for(summary: Summary, outcome: Outcome) -> list[str]:
    """What a strategy is told, though it does not change its rank. Each lacks its subject."""
    texts = []
    if swings := outcome.get("oscillations"):
        inputs = [f"{name} {count} times" for name, count in swings.items()]
        texts.append(f"oscillates: it swings {listed(inputs)}")
    if loses_to_holding(outcome):
        loss = _money(summary, outcome["loss"], _LOSS_DIGITS)
        is_nothing = abs(outcome["holding_loss"]) <= _ROUNDING
        holding_loss = _money(summary, 0.0 if is_nothing else outcome["holding_loss"], _LOSS_DIGITS)
        texts.append(f"loses more than holding the inputs: {loss} against {holding_loss}")
    return texts


def loses_to_holding(outcome: Outcome) -> bool:
    holding_loss = outcome.get("holding_loss")
    if holding_loss is None:
        return False
    margin = max(_WORSE_THAN_HOLDING * abs(holding_loss), resolution(outcome))
    return bool(outcome["loss"] > holding_loss + margin)


def resolution(outcome: Outcome) -> float:
    """The smallest difference in money that is more than the solvers' rounding."""
    return max(_ACCURACY * abs(outcome["profit"] or 0.0), _ROUNDING)


def alarms(summary: Summary) -> list[str]:
    """What went wrong, and what the totals therefore leave out."""
    outcomes = summary["strategies"]
    texts = []
    for name in summary["layers"]:
        if name in outcomes:
            texts += _alarms_about(summary, name)
        else:
            texts.append(f"{name} did not run: the experiment stopped before it.")
    unscored_time = max((outcome["unscored_time"] for outcome in outcomes.values()), default=0)
    if unscored_time and summary["plant"]["optimum_known"]:
        time = format_run_time(summary, unscored_time)
        texts.append(f"For {time} the plant had no optimum, and no loss is counted for it.")
    return texts


def _alarms_about(summary: Summary, name: str) -> list[str]:
    outcome = summary["strategies"][name]
    if outcome["status"] != "done":
        stop = how_it_stopped(summary, outcome)
        return [f"{name} {stop}. Its totals end there, and it is not ranked."]
    texts = []
    if _at_fault(outcome):
        texts.append(f"{name} is not ranked: {outcome['unranked']}.")
    texts += [f"{name} {text}." for text in warnings_for(summary, outcome)]
    if outcome["failures"]:
        failures = counted(outcome["failures"], "failure")
        texts.append(f"{name} rode through {failures}, each time on the last good output.")
    return texts


def _at_fault(outcome: Outcome) -> bool:
    """Whether it ran to the end, and is not ranked for what it did."""
    return outcome["status"] == "done" and outcome["unranked"] not in (None, NO_OPTIMUM)


def caveats(summary: Summary) -> list[str]:
    """What to keep in mind about the plant and the model."""
    plant = summary["plant"]
    texts = []
    if not plant["optimum_known"]:
        texts.append("A black box's optimum is unknown, so there is no loss: compare profit alone.")
    if plant.get("local_optima"):
        texts.append(which_optimum_counts(plant))
    if plant["stand_in"]:
        texts.append(f"Stand-in plant: {plant['stand_in']}.")
    if summary["idealisations"]:
        texts.append(f"Idealised: {'; '.join(summary['idealisations'])}.")
    return texts


def remarks(summary: Summary) -> list[str]:
    """The caveats, after what a reader can do about a strategy that is outside a limit."""
    if any(_at_fault(outcome) for outcome in summary["strategies"].values()):
        return [PRICE_HINT, *caveats(summary)]
    return caveats(summary)


def caption(summary: Summary) -> str:
    """What an image must say when it travels alone."""
    texts = [f"{title(summary)}."]
    if any(outcome["status"] != "done" for outcome in summary["strategies"].values()):
        texts.append("Not all strategies ran to the end.")
    if names := unranked(summary):
        texts.append(f"{NOT_RANKED}: {listed(names)}.")
    return " ".join(texts + caveats(summary))


def table(summary: Summary, names: Sequence[str]) -> tuple[list[str], list[list[Any]]]:
    """The header, and a row for each of these strategies."""
    profit_unit = summary["plant"]["profit_unit"]
    unit = f" ({profit_unit})" if profit_unit else ""
    columns = {}
    if scored(summary):
        columns["loss"] = f"loss{unit}"
        for sign, (key, part) in zip("=++", LOSS_PARTS.items(), strict=True):
            columns[key] = f"{sign} {part}"
    elif _charged(summary):
        columns["off_spec_charge"] = f"off-spec charge{unit}"

    rows = []
    for name in names:
        outcome = summary["strategies"][name]
        label = name
        if outcome["status"] != "done":
            label += f" ({outcome['status']} at {format_run_time(summary, outcome['time'])})"
        amounts = [_rounded(outcome[key], _LOSS_DIGITS) for key in columns]
        if scored(summary):
            amounts.append(shares.share([outcome]))
        violations = _violations(summary, outcome)
        rows.append([label, outcome["profit"], *amounts, violations, outcome["failures"]])
    header = ["strategy", f"profit{unit}", *columns.values()]
    if scored(summary):
        header.append(shares.heading(list(summary["strategies"].values())))
    return [*header, "worst violation", "failures"], rows


def groups(summary: Summary) -> dict[str, list[str]]:
    """The strategies of each table, by its heading: the ranked ones under none, and the rest."""
    ranked = [name for name in summary["strategies"] if name in summary["ranking"]]
    both = {"": ranked, NOT_RANKED: unranked(summary)}
    return {heading: names for heading, names in both.items() if names}


def listed(words: Sequence[str]) -> str:
    """Such as "a, b and c"."""
    if len(words) == 1:
        return words[0]
    return f"{', '.join(words[:-1])} and {words[-1]}"


def counted(count: int, noun: str) -> str:
    """Such as "1 run" and "2,000 runs"."""
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def _charged(summary: Summary) -> bool:
    return any(outcome.get("off_spec_charge") for outcome in summary["strategies"].values())


def _violations(summary: Summary, outcome: Outcome) -> str:
    lines, unknown = [], []
    for limit, size in outcome["worst_violation"].items():
        if size is None:
            unknown.append(limit)
        elif size:
            unit = summary["plant"]["variables"][limit]["unit"]
            lines.append(f"{limit} by {size:.2g} {unit}".rstrip())
    if unknown:
        lines.append(f"unknown for {', '.join(unknown)}")
    return "\n".join(lines) or "none"


def _tie(score: float, best_score: float, outcome: Outcome, by_loss: bool) -> bool:
    margin = resolution(outcome)
    if by_loss:
        margin = max(margin, _TIE * max(abs(score), abs(best_score)))
    return abs(score - best_score) <= margin


def _digits_to_tell_apart(value: float, others: list[float], fewest: int) -> int:
    for digits in range(fewest, _MOST_DIGITS):
        if all(_rounded(other, digits) != _rounded(value, digits) for other in others):
            return digits
    return _MOST_DIGITS


def _money(summary: Summary, amount: float, digits: int) -> str:
    unit = summary["plant"]["profit_unit"]
    return f"{_rounded(amount, digits):,.{_MOST_DIGITS}g} {unit}".rstrip()


def _rounded(value: float | None, digits: int) -> float | None:
    return None if value is None else float(f"{value:.{digits}g}")
