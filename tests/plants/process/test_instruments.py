import numpy as np
import pytest

import rtoloop as rl
from tests.toys import Lag


class Jump(rl.Layer):
    writes = (rl.Move,)

    def step(self, inbox):
        return rl.Move({"u": 2.0})


def readings(duration="10 min", **sensor):
    """Of x = 2 - exp(-t / 5), once a minute."""
    seen = []

    class Spy(Jump):
        reads = (rl.Measurement,)

        def step(self, inbox):
            seen.append(inbox[rl.Measurement].values["x"])
            return super().step(inbox)

    rl.compare(Lag(), {"a": [Spy()]}, duration=duration, sensors={"x": sensor})
    return np.array(seen)


TRUE = 2 - np.exp(-np.arange(10) / 5)


def test_a_slow_analyser_reports_late_and_seldom():
    expected = np.full(10, np.nan)
    expected[[2, 5, 8]] = TRUE[[0, 3, 6]]
    assert readings(every="3 min", dead_time="2 min") == pytest.approx(
        expected, nan_ok=True, abs=1e-5
    )


def test_an_analyser_that_holds_repeats_its_reading():
    expected = np.r_[np.nan, np.nan, TRUE[[0, 0, 0, 3, 3, 3, 6, 6]]]
    assert readings(every="3 min", dead_time="2 min", hold=True) == pytest.approx(
        expected, nan_ok=True, abs=1e-5
    )


def test_bias_and_drift_begin_when_told():
    error = (np.arange(10) >= 4) * (0.5 + 0.1 * (np.arange(10) - 4))
    assert readings(bias=0.5, drift_per_hour=6, since="4 min") == pytest.approx(
        TRUE + error, abs=1e-5
    )


def test_a_frozen_sensor_repeats_itself():
    assert readings(frozen=[("3 min", "6 min")]) == pytest.approx(
        TRUE[[0, 1, 2, 2, 2, 2, 6, 7, 8, 9]], abs=1e-5
    )


def test_noise_and_gaps_have_their_rates():
    values = readings("1000 min", noise=0.2, missing=0.25)[50:]
    assert np.isnan(values).mean() == pytest.approx(0.25, abs=0.05)
    assert np.nanstd(values) == pytest.approx(0.2, rel=0.1)


def test_a_slow_actuator_that_sticks():
    actuator = {"max_rate": 0.25, "stuck": [("2 min", "4 min")]}
    result = rl.compare(
        Lag(), {"a": [Jump(trigger="once")]}, duration="7 min", actuators={"u": actuator}
    )
    assert list(result.series.u) == pytest.approx([1.25, 1.5, 1.5, 1.5, 1.75, 2, 2, 2])


@pytest.mark.parametrize(
    ("moved", "dead_time"), [(0, 120), (0, 90), (0, 1), (70, 7), (70, 200), (10, 0)]
)
def test_an_actuators_dead_time_is_exact_on_and_between_samples(moved, dead_time):
    result = rl.compare(
        Lag(),
        {"a": [Jump(trigger="once", offset=f"{moved} s")]},
        duration="7 min",
        actuators={"u": {"dead_time": f"{dead_time} s"}},
    )
    since = np.maximum(result.series.time - (moved + dead_time) / 60, 0)
    assert list(result.series.x) == pytest.approx(list(2 - np.exp(-since / 5)), abs=1e-6)


def test_moves_pass_a_dead_time_in_order():
    class Count(Jump):
        def step(self, inbox):
            return rl.Move({"u": inbox.now / 600e6})

    actuator = {"dead_time": "3 min"}
    result = rl.compare(Lag(), {"a": [Count()]}, duration="7 min", actuators={"u": actuator})
    assert list(result.series.u) == pytest.approx([1, 1, 1, 0, 0.1, 0.2, 0.3, 0.3])
