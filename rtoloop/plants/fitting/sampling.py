"""Where to run a simulator."""

from itertools import product

import numpy as np
from numpy.typing import ArrayLike

from rtoloop.hierarchy.errors import InputError
from rtoloop.hierarchy.named import Array

_TRIES = 30


def latin_hypercube(
    bounds: ArrayLike, count: int, *, corners: bool = False, seed: int = 0
) -> Array:
    """`count` rows within the (low, high) `bounds` of each column, then the box's corners if they are asked for.

    Of several random designs, it is the one whose closest two points lie farthest apart.
    """
    from scipy.spatial.distance import pdist
    from scipy.stats import qmc

    box = np.asarray(bounds, dtype=float)
    if (
        box.shape[1:] != (2,)
        or not np.isfinite(box).all()
        or (box[:, 0] >= box[:, 1]).any()
        or count < 1
    ):
        raise InputError(
            "a Latin hypercube needs at least one point, and finite bounds (low, high) with low < high"
        )
    sampler = qmc.LatinHypercube(len(box), seed=seed)
    points = max(
        (sampler.random(count) for _ in range(_TRIES)),
        key=lambda design: pdist(design).min(initial=np.inf),
    )
    return np.vstack([qmc.scale(points, *box.T), *(product(*box) if corners else ())])
