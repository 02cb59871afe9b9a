import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from rtoloop.hierarchy.named import Vector, locate


def test_threads_that_churn_the_caches_each_get_their_own_answers():
    """Fresh tuples die at once, so their ids recur, and there are more than the cache holds."""

    def mistakes(shift):
        wrong = 0
        for turn in range(1500):
            order = [(i + shift + turn) % 7 for i in range(7)]
            vector = Vector([f"v{i}" for i in order], order)
            wanted = turn % 5
            wrong += vector.take([f"v{wanted}"])[0] != wanted
            wrong += vector.updated({f"v{wanted}": -1.0})[f"v{wanted}"] != -1
        return wrong

    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(4) as pool:
            assert list(pool.map(mistakes, range(4))) == [0] * 4
    finally:
        sys.setswitchinterval(interval)


def test_what_the_caches_share_cannot_be_changed():
    with pytest.raises(ValueError, match="read-only"):
        locate(("a", "b"), ("b",))[0] = 0


def test_an_update_goes_by_name_and_passes_over_other_names():
    updated = Vector(["a", "b", "c"], [1, 2, 3]).updated({"z": 99, "c": 30, "a": 10})
    assert dict(updated) == {"a": 10, "b": 2, "c": 30}
