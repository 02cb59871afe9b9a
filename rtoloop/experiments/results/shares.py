"""A loss as a share of the profit:  100 loss / |optimal profit|, in percent."""

from collections.abc import Sequence

from rtoloop.experiments.results.ranking import scored
from rtoloop.experiments.results.summary import Outcome, Summary

_DIGITS = 3
_LARGEST = 1000.0
"""In percent. Beyond it, a share tells only that the optimal profit is near zero."""
_ZERO = 1e-9
"""An optimal profit that the solvers cannot tell from none."""


def share(outcomes: Sequence[Outcome]) -> float | None:
    """Of these runs together. It is None if there is no loss, or next to no optimal profit."""
    if any(outcome["loss"] is None or outcome["optimal_profit"] is None for outcome in outcomes):
        return None
    base = abs(_optimal_profit(outcomes))
    if base <= _ZERO:
        return None
    percent = 100 * sum(outcome["loss"] for outcome in outcomes) / base
    if abs(percent) > _LARGEST:
        return None
    return float(f"{percent:.{_DIGITS}g}")


def heading(outcomes: Sequence[Outcome]) -> str:
    """Of a column of shares. A negative profit is a cost."""
    return "loss, % of cost" if _optimal_profit(outcomes) < -_ZERO else "loss, % of profit"


def explanation(summary: Summary) -> str:
    """What the shares of a run are shares of. It is empty if the run has no loss."""
    if not scored(summary):
        return ""
    outcomes = list(summary["strategies"].values())
    optimal_profit = _optimal_profit([max(outcomes, key=lambda outcome: outcome["time"])])
    size = abs(optimal_profit) if abs(optimal_profit) > _ZERO else 0
    amount = f"{float(f'{size:.6g}'):,.15g} {summary['plant']['profit_unit']}".rstrip()
    if optimal_profit < -_ZERO:
        text = f"The profit is negative, so each loss is set against the least cost, {amount}."
    else:
        text = f"Each loss is set against the optimal profit, {amount}."
    if any(outcome["loss"] and share([outcome]) is None for outcome in outcomes):
        text += " Where that is next to nothing beside the loss, no share is given."
    return text


def _optimal_profit(outcomes: Sequence[Outcome]) -> float:
    return sum(outcome["optimal_profit"] or 0.0 for outcome in outcomes)
