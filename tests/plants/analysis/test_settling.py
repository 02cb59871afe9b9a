import numpy as np
import pytest

import rtoloop as rl
from rtoloop.plants.analysis.settling import steady_solver


def tanks_in_series(count):
    """Each tank overflows into the next, at one volume per time unit."""
    return np.eye(count, k=-1) - np.eye(count)


@pytest.mark.parametrize("count", [5, 150])
def test_a_feed_reaches_every_tank_down_to_one_that_is_held(count):
    feed = np.eye(count)[0]
    assert steady_solver(tanks_in_series(count), np.array([], int))(feed) == pytest.approx(1)
    dx = steady_solver(tanks_in_series(count), np.array([3]))(feed)
    assert dx == pytest.approx(np.where(np.arange(count) < 3, 1.0, 0.0))


@pytest.mark.parametrize("count", [5, 150])
def test_a_level_that_floats_is_named_as_the_cause(count):
    A = tanks_in_series(count)
    A[-1, -1] = 0
    with pytest.raises(rl.SolveError, match="inventory=True"):
        steady_solver(A, np.array([], int))
