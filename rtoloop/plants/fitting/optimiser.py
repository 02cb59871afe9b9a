"""Optimise a simulator through Kriging models in a moving box (Alves 2020, section 2.2.2)."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from rtoloop.hierarchy.errors import SolveError, require_known
from rtoloop.hierarchy.named import Names, Vector
from rtoloop.plants.fitting.box import ON_FACE, Box
from rtoloop.plants.fitting.runs import Runs, Simulate

_SHRINK, _GROW = 0.5, 1.5
"""The source never widens its box, which then crawls along a curved limit once it is small."""
_NEAR_FACE = 0.45
"""In widths from the box's centre. A best run farther out asks for a wider box."""
_SETTLED_ROUNDS = 2
"""It has converged when the best run has stayed put for this many boxes."""
_FAILED_ROUNDS = 5
"""It gives up after this many boxes in which every run failed."""


@dataclass(frozen=True)
class InfillResult:
    values: Vector
    """The inputs, and what the simulator returned for them."""
    active: Names
    converged: bool
    """False if the budget ran out, or if the best point breaks a limit."""
    evaluations: int
    failures: int

    @property
    def profit(self) -> float:
        return self.values["profit"]


def infill(
    simulate: Simulate,
    bounds: Mapping[str, tuple[float, float]],
    limits: Mapping[str, float] | None = None,
    *,
    start: Mapping[str, float] | None = None,
    tolerance: float = 1e-4,
    budget: int = 1500,
    seed: int = 0,
) -> InfillResult:
    """Maximise "profit" within the inputs' `bounds`, subject to `limits` such as {"X2:min": 35.5}.

    `simulate` takes the inputs by name, and returns profit and the limited variables. It marks a
    failed run by NaN or by raising SolveError. `tolerance` is a share of each input's range, and
    `budget` is the most runs.
    """
    runs = Runs(simulate, bounds, limits or {}, budget)
    if start is not None:
        require_known("input in `start`", bounds, start)
        runs.evaluate(runs.site_of(start))
    centre, width = np.full(len(bounds), 0.5), 1.0
    best: int | None = None
    settled_rounds = 0
    while settled_rounds < _SETTLED_ROUNDS and width > tolerance and runs.count < budget:
        seed += 1
        low = np.clip(centre - width / 2, 0, 1 - width)
        box = Box(runs, low, width, best, seed)
        best = box.search(tolerance)
        if best is None:
            if runs.count >= _FAILED_ROUNDS * runs.per_box:
                break
            continue
        moved = max(abs(runs.sites[best] - centre).max(), abs(box.proposed - centre).max())
        has_settled = moved < tolerance and box.feasible(best, tolerance)
        settled_rounds = settled_rounds + 1 if has_settled else 0

        centre = runs.sites[best]
        near_face = abs(centre - low - width / 2) > _NEAR_FACE * width
        within_bounds = abs(centre - 0.5) < 0.5 - ON_FACE
        width = min(width * _GROW, 1.0) if (near_face & within_bounds).any() else width * _SHRINK
    if best is None:
        raise SolveError(
            f"failed samples: {runs.failures} of {runs.count} runs failed; "
            "narrow the inputs' bounds"
        )
    has_stopped = settled_rounds == _SETTLED_ROUNDS or width <= tolerance
    return InfillResult(
        values=runs.answers[best],
        active=box.active(best, tolerance),
        converged=has_stopped and box.feasible(best, tolerance),
        evaluations=runs.count,
        failures=runs.failures,
    )
