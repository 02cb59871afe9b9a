import math

import pytest

import rtoloop as rl
from tests.toys import Lag


def test_the_worst_violation_includes_the_instant_of_a_limit_step():
    # x falls from 2 towards 0, as 2 exp(-t / 5), so it is farthest beyond the new limit at once.
    result = rl.compare(
        Lag(),
        {"hold": []},
        duration="10 min",
        start={"x": 2.0, "u": 0.0},
        disturbances=[rl.Step("5 min", **{"x:max": 0.5})],
    )
    worst = result.summary["strategies"]["hold"]["worst_violation"]
    assert worst["x:max"] == pytest.approx(2 * math.exp(-1) - 0.5, abs=1e-6)
