"""What counts as going wrong, for the three default strategies on one case."""

import warnings

import rtoloop as rl
from rtoloop.hierarchy.clock import format_time, ticks
from rtoloop.plants.analysis.models import model_of
from tests.toys import standard_strategies

LURCH = 5
"""In scales: by how much more than another strategy one may pass a limit."""
NEGLIGIBLE_LOSS = 5e-4
"""As a share of the optimal profit."""


def faults(plant, case):
    """By strategy. Halts, broken limits and oscillations are as the product's verdict has them."""
    strategies = standard_strategies(every=format_time(ticks(case["duration"]) // 4))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        outcomes = rl.compare(plant, strategies, **case).summary["strategies"]
    scale = model_of(plant).scale
    worst = {
        name: max((x / scale[limit] for limit, x in outcome["worst_violation"].items()), default=0)
        for name, outcome in outcomes.items()
    }
    found = {}
    for name, outcome in outcomes.items():
        if outcome["unranked"]:
            found[name] = f"is unranked: {outcome['unranked']}"
        elif outcome["oscillations"]:
            found[name] = f"hunts: {outcome['oscillations']}"
        elif worst[name] > min(worst.values()) + LURCH:
            found[name] = f"lurches {worst[name]:.0f} scales past a limit"
        elif outcome["loss"] > _allowed_loss(outcome, outcomes["rto-only"]):
            found[name] = "loses"
    return found


def _allowed_loss(outcome, rto_only):
    """A quarter more than holding the inputs, if that keeps the limits, or twice rto-only's."""
    bounds = [2 * max(rto_only["loss"], 0)]
    if outcome["holding_loss"] is not None:
        bounds.append(1.25 * max(outcome["holding_loss"], 0))
    return min(bounds) + NEGLIGIBLE_LOSS * abs(outcome["optimal_profit"])
