"""Branch and bound against enumeration, on a random problem or on a file: python subset_search.py [FILE] [SIZE]."""

import math
import sys
import time

import numpy as np

import rtoloop as rl
from rtoloop.layers.soc.bounds import Bounds


def random_problem():
    rng = np.random.default_rng(0)
    root = rng.normal(size=(15, 20))
    Gy, Gyd, Jud = rng.normal(size=(40, 15)), rng.normal(size=(40, 5)), rng.normal(size=(15, 5))
    return rl.soc.Problem(
        Gy, Gyd, root @ root.T, Jud, rng.uniform(0.1, 1, 5), rng.uniform(0.1, 1, 40)
    )


def seconds_per_subset(problem, size):
    """With the search's own batched evaluation."""
    subsets = np.random.default_rng(0).permuted(
        np.tile(np.arange(len(problem.Gy)) < size, (2000, 1)), axis=1
    )
    start = time.process_time()
    Bounds(*problem.whitened, size, summed=False).cost(subsets)
    return (time.process_time() - start) / len(subsets)


def main():
    problem = rl.soc.load(sys.argv[1]) if len(sys.argv) > 1 else random_problem()
    size = int(sys.argv[2]) if len(sys.argv) > 2 else problem.Gy.shape[1]
    count, start = math.comb(len(problem.Gy), size), time.process_time()
    (best,) = rl.soc.best_subsets(problem, size).candidates
    seconds = time.process_time() - start
    print(
        f"worst-case loss {best.loss.worst:.6f}, the least of {count:.2g} subsets, in {seconds:.1f} s of CPU"
    )
    print(
        f"enumeration would take {count * seconds_per_subset(problem, size) / seconds:.2g} times as long"
    )


if __name__ == "__main__":
    main()
