"""Where to run a simulator."""

from itertools import product

import numpy as np
from numpy.typing import ArrayLike

from rtoloop.hierarchy.errors import InputError
from rtoloop.hierarchy.named import Array

_DESIGNS = 30
"""How many random designs compete."""


def latin_hypercube(
    bounds: ArrayLike, count: int, *, corners: bool = False, seed: int = 0
) -> Array:
    """`count` rows within the (low, high) `bounds` of each column, and then the box's `corners`.

    Of several random designs, it is the one whose closest two points lie farthest apart.
    """
    from scipy.spatial.distance import pdist  # Both are slow to import.
    from scipy.stats import qmc

    box = np.asarray(bounds, dtype=float)
    is_box = box.shape[1:] == (2,) and np.isfinite(box).all() and (box[:, 0] < box[:, 1]).all()
    if not is_box or count < 1:
        raise InputError(
            "a Latin hypercube needs at least one point, "
            "and finite bounds (low, high) with low < high"
        )
    sampler = qmc.LatinHypercube(len(box), seed=seed)
    designs = [sampler.random(count) for _ in range(_DESIGNS)]
    best = max(designs, key=lambda design: pdist(design).min(initial=np.inf))
    points = qmc.scale(best, *box.T)
    return np.vstack([points, *product(*box)]) if corners else points
