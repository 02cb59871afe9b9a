"""A loss map's summary in a table and in words, for the terminal and the page."""

from typing import Any

HEADER = [
    "structure",
    "max loss",
    "mean loss",
    "min loss",
    "worst violation",
    "of",
    "unsolved points",
]
_NUMBERS = "max_loss", "mean_loss", "min_loss", "worst_violation"


def table(summary: dict[str, Any]) -> list[list[object]]:
    """The rows under `HEADER`."""
    rows = []
    for name, statistics in summary["structures"].items():
        numbers = [_rounded(statistics[key]) for key in _NUMBERS]
        violated = ", ".join(statistics["violated"])
        rows.append([name, *numbers, violated, statistics["unsolved_points"]])
    return rows


def remarks(summary: dict[str, Any]) -> list[str]:
    points = summary["grid_points"]
    found = [f"The classic structures hold {', '.join(summary['tracked'])}."]
    found += [f"No {name}: {reason}." for name, reason in summary["refused"].items()]
    if infeasible := summary["infeasible_points"]:
        found.append(
            f"{infeasible} of {points} points have no feasible operation, and are left out."
        )
    for name, statistics in summary["structures"].items():
        if unsolved := statistics["unsolved_points"]:
            found.append(
                f"At {unsolved} of {points} points, {name} has no steady state on the nominal "
                "point's branch. Its figures leave them out."
            )
    if stand_in := summary["plant"]["stand_in"]:
        found.append(f"Stand-in plant: {stand_in}.")
    found.append(
        "Idealised: steady state, an exact model and no noise. A negative loss is earned off spec."
    )
    return found


def _rounded(value: float | None) -> float | None:
    return None if value is None else float(f"{value:.4g}")
