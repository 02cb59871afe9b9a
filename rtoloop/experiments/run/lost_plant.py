"""Whether a short run that did not stop has lost the plant all the same."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from rtoloop.experiments.results.summary import Outcome
from rtoloop.hierarchy.errors import SolveError
from rtoloop.hierarchy.named import Array
from rtoloop.plants.analysis.optimum import economic_problem, nominal_optimum
from rtoloop.plants.analysis.steady import settle
from rtoloop.plants.modelling.model import Point

_OVERSHOOT = 3.0
"""On its way, a state may go this many times as far as any state has to."""
_FAR = 8.0
"""In scales, beyond that. With the default scale, a state that runs out has moved by ten."""
_RUNAWAY = 100.0
"""In scales, likewise. So far out, the plant is lost whatever it earns."""
_COLLAPSE = 0.5
"""The share of the optimal profit whose loss marks an extinction or a wash-out."""


def signs_of_loss(start: Point, outcome: Outcome) -> Iterator[str]:
    """Inputs that keep swinging, or a state that has gone much further than it had to."""
    for name, count in outcome["oscillations"].items():
        yield f"{name} swung back and forth {count} times"

    model = start.model
    final = {name: value for name, value in outcome["final"].items() if value is not None}
    end = model.point(final)
    distances = _distances(start, end)
    if distances.max(initial=0) < _FAR:
        return
    to_optimum = to_rest = 0.0
    has_collapsed = False
    with suppress(SolveError):
        best = economic_problem(model).solve(end.theta, near=nominal_optimum(model))
        to_optimum = _distances(start, best).max()
        loss_rate = outcome["final_loss_rate"] or 0.0
        has_collapsed = min(loss_rate, best.profit - end.profit) > _COLLAPSE * abs(best.profit)
    with suppress(SolveError):
        to_rest = _distances(start, settle(Point(model, start.w, start.u, end.theta))).max()

    name = model.states[distances.argmax()]
    journey = f"{name} went from {start[name]:.4g} to {end[name]:.4g}"
    if distances.max() > _RUNAWAY + _OVERSHOOT * max(to_optimum, to_rest):
        yield journey
    elif has_collapsed and distances.max() > _FAR + _OVERSHOOT * to_optimum:
        yield f"{journey}, and the profit collapsed"


def _distances(start: Point, end: Point) -> Array:
    """Of each state, in scales."""
    states = start.model.states
    return np.abs(end.values.take(states) - start.values.take(states)) / start.model.scale.take(
        states
    )
