"""Which strategies of a run are ranked, and in what order."""

from rtoloop.experiments.results.summary import Outcome, Summary, format_run_time

NO_OPTIMUM = "for most of the run the plant had no optimum"
"""The one reason for not being ranked that is no strategy's fault."""
_STOPS = {"failed": "failed", "tripped": "tripped the plant", "interrupted": "was interrupted"}


def scored(summary: Summary) -> bool:
    """Whether there was ever an optimum to measure a loss against."""
    if not summary["plant"]["optimum_known"]:
        return False
    outcomes = summary["strategies"].values()
    return any(outcome["unscored_time"] < outcome["time"] for outcome in outcomes)


def net_profit(outcome: Outcome) -> float:
    """The profit, less what the user's `off_spec_prices` charge. It ranks where no loss can."""
    return float(outcome["profit"] - (outcome.get("off_spec_charge") or 0.0))


def rank(summary: Summary) -> Summary:
    """The summary with its `ranking`, and with `unranked` under each strategy.

    An outcome that breaches a limit comes with that reason already in its `unranked`.
    """
    outcomes = {
        name: outcome | {"unranked": _reason(summary, outcome)}
        for name, outcome in summary["strategies"].items()
    }
    ranking = [name for name, outcome in outcomes.items() if outcome["unranked"] is None]
    if scored(summary):
        ranking.sort(key=lambda name: outcomes[name]["loss"])
    else:
        ranking.sort(key=lambda name: -net_profit(outcomes[name]))
    return summary | {"strategies": outcomes, "ranking": ranking}


def how_it_stopped(summary: Summary, outcome: Outcome) -> str:
    """Such as "failed at 2 h (the cause)"."""
    text = f"{_STOPS[outcome['status']]} at {format_run_time(summary, outcome['time'])}"
    for event in outcome["first_events"]:
        if event["kind"] in ("halt", "trip"):
            return f"{text} ({event['text']})"
    return text


def _reason(summary: Summary, outcome: Outcome) -> str | None:
    if outcome["status"] != "done":
        return f"it {how_it_stopped(summary, outcome)}"
    if outcome.get("unranked"):
        return str(outcome["unranked"])
    has_loss = scored(summary)
    time_left_out = outcome["unscored_time"] if has_loss else outcome.get("excused_time", 0.0)
    if time_left_out > outcome["time"] / 2:
        return NO_OPTIMUM
    score = "loss" if has_loss else "profit"
    if outcome[score] is None:
        return f"its {score} is not a finite number"
    return None
