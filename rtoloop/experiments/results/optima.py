"""A plant's several local optima, as plain data and in words."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:  # It loads CasADi, which a report and `--help` do without.
    from rtoloop.plants.analysis.optimum import Optimum

Record = dict[str, Any]
_MOST_INPUTS_NAMED = 3
_WORTH_NAMING = 0.1
"""An input is named if it differs by this share of the largest difference, in scales."""
_MOST_OPTIMA_NAMED = 5


def other_optima(best: Optimum) -> list[Record]:
    """Each poorer optimum's profit, inputs and active limits, and what sets it apart."""
    return [
        {
            "profit": other.profit,
            "inputs": dict(other.values.only(other.model.inputs)),
            "active": list(other.active),
            "differences": {name: [other[name], best[name]] for name in _apart(other, best)},
        }
        for other in best.others
    ]


def which_optimum_counts(plant: Record) -> str:
    """For the `plant` of a run's summary."""
    optima, unit = plant["local_optima"], f"{plant['profit_unit']}/{plant['time_unit']}"
    changes = ", ".join(f"{name} = {value:.4g}" for name, value in optima["conditions"].items())
    return (
        "The plant has several local optima, and the loss is counted against the best one known at "
        f"each moment. At {changes or 'nominal conditions'}, that is the one with a profit of "
        f"{optima['profit']:.6g} {unit}, and not {in_words(optima['others'], unit)}."
    )


def in_words(others: list[Record], unit: str) -> str:
    """Such as "1.5 $/h (u = 2 in place of 7)", for each of `other_optima`."""
    texts = []
    for other in others[:_MOST_OPTIMA_NAMED]:
        differences = ", ".join(
            f"{name} = {there:.4g} in place of {at_best:.4g}"
            for name, (there, at_best) in other["differences"].items()
        )
        texts.append(f"{other['profit']:.6g} {unit} ({differences})")
    if len(others) > _MOST_OPTIMA_NAMED:
        texts.append(f"and {len(others) - _MOST_OPTIMA_NAMED} more")
    return "; ".join(texts)


def _apart(other: Optimum, best: Optimum) -> list[str]:
    """The inputs that differ most."""
    inputs = best.model.inputs
    gaps = abs(other.u - best.u) / best.model.scale.take(inputs)
    widest = np.argsort(-gaps)[:_MOST_INPUTS_NAMED]
    return [inputs[i] for i in widest if gaps[i] >= _WORTH_NAMING * gaps.max()]
