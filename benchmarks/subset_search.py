"""Branch and bound against enumeration: `python benchmarks/subset_search.py [FILE] [SIZE]`.

Without a file, the problem is a random one with 40 measurements, 15 inputs and 5 disturbances.
"""

import math
import sys
import time

import numpy as np

import rtoloop as rl
from rtoloop.layers.soc.bounds import Bounds


def random_problem():
    rng = np.random.default_rng(0)
    root = rng.normal(size=(15, 20))
    Juu = root @ root.T
    Gy = rng.normal(size=(40, 15))
    Gyd = rng.normal(size=(40, 5))
    Jud = rng.normal(size=(15, 5))
    Wd = rng.uniform(0.1, 1, 5)
    Wn = rng.uniform(0.1, 1, 40)
    return rl.soc.Problem(Gy, Gyd, Juu, Jud, Wd, Wn)


def seconds_per_subset(problem, size):
    """With the search's own batched evaluation."""
    first_subset = np.arange(len(problem.Gy)) < size
    subsets = np.random.default_rng(0).permuted(np.tile(first_subset, (2000, 1)), axis=1)
    start = time.process_time()
    Bounds(*problem.whitened, size, summed=False).cost(subsets)
    return (time.process_time() - start) / len(subsets)


def main():
    problem = rl.soc.load(sys.argv[1]) if len(sys.argv) > 1 else random_problem()
    size = int(sys.argv[2]) if len(sys.argv) > 2 else problem.Gy.shape[1]
    count = math.comb(len(problem.Gy), size)
    start = time.process_time()
    (best,) = rl.soc.best_subsets(problem, size).candidates
    seconds = time.process_time() - start
    found = f"worst-case loss {best.loss.worst:.6f}, the least of {count:.2g} subsets"
    print(f"{found}, in {seconds:.1f} s of CPU")
    enumeration = count * seconds_per_subset(problem, size)
    print(f"enumeration would take {enumeration / seconds:.2g} times as long")


if __name__ == "__main__":
    main()
