import numpy as np
import pytest

import rtoloop as rl
from rtoloop.hierarchy.clock import ticks
from rtoloop.plants.analysis.models import model_of
from rtoloop.plants.process.disturbances import timeline
from tests.toys import Lag


def signal(*disturbances, duration="100 min", seed=1):
    changes = timeline(disturbances, model_of(Lag()), seed, ticks(duration))
    return np.array([(time / ticks("1 min"), values["d"]) for time, values in changes]).T


def test_a_ramp_starts_from_the_level_before_it_and_keeps_its_area():
    times, values = signal(
        rl.Step("1 min", d=1), rl.Ramp("10 min", over="4 min", every="1 min", d=3)
    )
    assert times == pytest.approx([1, 10, 11, 12, 13, 14])
    assert values == pytest.approx([1, 1.25, 1.75, 2.25, 2.75, 3])


def test_a_sine_rides_on_steps():
    times, values = signal(rl.Sine(period="20 min", d=0.5), rl.Step("40 min", d=2))
    assert values == pytest.approx(2 * (times >= 40) + 0.5 * np.sin(2 * np.pi * (times + 0.2) / 20))


def test_a_walk_has_its_spread_and_a_stream_of_its_own():
    walk = rl.RandomWalk(every="1 s", d=0.01)
    values = signal(walk)[1]
    assert np.diff(values).std() == pytest.approx(0.01, rel=0.05)
    assert (signal(rl.RandomWalk(every="1 s", tau=0.001), walk)[1] == values).all()
    assert (signal(walk, seed=2)[1] != values).all()


def test_a_walk_stops_at_the_physical_range():
    assert abs(signal(rl.RandomWalk(every="1 s", d=1.0))[1]).max() == 10
