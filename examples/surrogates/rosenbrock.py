"""The right variable makes a surface simple (Straus 2018, section 13.3.1).

J = (1 - d)² + 100 (u - d²)² is quartic in d. With c = u - d² in place of u, it is
(1 - d)² + 100 c², which nine samples give exactly.
"""

import numpy as np

import rtoloop as rl
from rtoloop.surrogates import RigorousBlock, Spline, sample


class Rosenbrock(rl.Plant):
    def declare(self, m):
        u, d = m.input("u", 0.5), m.disturbance("d", 1.0)
        c = m.output("c", u - d**2)
        m.profit(-m.output("J", (1 - d) ** 2 + 100 * c**2))


def largest_errors():
    """Of splines on three levels, in u and in c, within 0.5 of the optimal u."""
    d, c = np.random.default_rng(0).uniform([-2, -0.5], [2, 0.5], (1000, 2)).T
    J = (1 - d) ** 2 + 100 * c**2

    in_u = sample(RigorousBlock(Rosenbrock()), {"d": (-2, 2), "u": (-0.5, 4.5)}, levels=3)
    in_c = sample(RigorousBlock(Rosenbrock(), ["c"]), {"d": (-2, 2), "c": (-0.5, 0.5)}, levels=3)
    by_u = Spline(in_u[["d", "u"]], in_u["J"])(np.column_stack([d, c + d**2]))
    by_c = Spline(in_c[["d", "c"]], in_c["J"])(np.column_stack([d, c]))
    return abs(by_u - J).max(), abs(by_c - J).max()


if __name__ == "__main__":
    print("Largest error in J: {:.3g} sampled in u, {:.3g} sampled in c".format(*largest_errors()))
