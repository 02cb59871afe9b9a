"""Design problems for the tests, and the losses by the textbook's formulas."""

import numpy as np
from scipy.linalg import sqrtm

from rtoloop import soc


def random_problem(seed, ny=8, nu=2, nd=2, noise=0.1):
    rng = np.random.default_rng(seed)
    root = rng.normal(size=(nu, nu + 2))
    return soc.Problem(
        Gy=rng.normal(size=(ny, nu)),
        Gyd=rng.normal(size=(ny, nd)),
        Juu=root @ root.T,
        Jud=rng.normal(size=(nu, nd)),
        Wd=rng.uniform(0.5, 2, nd),
        Wn=noise * rng.uniform(0.2, 5, ny),
    )


def toy(**changes):
    """J = (u - d)^2 with y = (0.1 (u - d), 20 u, 10 u - 5 d, u), whose losses follow by hand."""
    matrices = {
        "Gy": [0.1, 20, 10, 1],
        "Gyd": [-0.1, 0, -5, 0],
        "Juu": 2,
        "Jud": -2,
        "Wd": 1,
        "Wn": [1, 1, 1, 1],
    }
    return soc.Problem(**matrices | changes)


def spread(p):
    return np.hstack([(p.Gyd - p.Gy @ np.linalg.inv(p.Juu) @ p.Jud) * p.Wd, np.diag(p.Wn)])


def textbook_h(p):
    return np.linalg.solve(spread(p) @ spread(p).T, p.Gy).T


def textbook_losses(p, H):
    M = sqrtm(p.Juu) @ np.linalg.inv(H @ p.Gy) @ H @ spread(p)
    return {"worst": np.linalg.norm(M, 2) ** 2 / 2, "average": (M**2).sum() / (6 * M.shape[1])}
