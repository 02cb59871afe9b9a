"""Late and held readings, against a textbook filter whose state holds every past state."""

import numpy as np
import pytest
from scipy.linalg import block_diag

import rtoloop as rl
from rtoloop.hierarchy.clock import ticks
from rtoloop.layers.estimation import late_readings
from tests.layers.estimation.textbook import FILTERS, P0, TUNING, A, B, C, Q, R, TwoSensors
from tests.toys import Lag, Tank

MINUTE = ticks("1 min")


class Wobble(rl.Layer):
    """Moves the input up and down, and keeps what it hears."""

    reads = (rl.Measurement, rl.Estimate)
    writes = (rl.Move,)

    def step(self, inbox):
        HEARD.append((inbox[rl.Measurement], inbox[rl.Estimate]))
        return rl.Move({"u": 0.3 * np.sin(inbox.now / MINUTE)})


HEARD = []


def heard(estimator, sensors, plant=TwoSensors, duration="40 min", **options):
    HEARD.clear()
    options = {"noise": True, "disturbances": [rl.Step("9 min", d=0.3)]} | options
    strategy = {"a": [estimator, Wobble()]}
    rl.compare(plant(), strategy, duration=duration, sensors=sensors, strict=True, **options)
    return list(HEARD)


def with_every_past_state(measurements, delays):
    """Estimates of (x, d). The state is (s[k], s[k - 1], ...), and each reading is used once."""
    depth = max(delays) + 1
    F = np.eye(3 * depth, k=-3)
    F[:3, :3] = A
    z, P = np.zeros(3 * depth), np.kron(np.ones((depth, depth)), P0)
    last, estimates = np.full(2, np.nan), []
    for k, measurement in enumerate(measurements):
        if k:
            z, P = F @ z, F @ P @ F.T + block_diag(Q, np.zeros((3 * depth - 3,) * 2))
            z[:3] += B * measurement.inputs["u"]
        y = measurement.values.array
        new = np.isfinite(y) & (y != last)
        last = y
        H = np.array([np.kron(np.eye(depth)[delays[i]], C[i]) for i in range(2)])[new]
        K = P @ H.T @ np.linalg.inv(H @ P @ H.T + R[np.ix_(new, new)])
        z, P = z + K @ (y[new] - H @ z), P - K @ H @ P
        estimates.append(z[:2])
    return np.array(estimates)


SENSORS = {
    "one is late": ({"y": {"dead_time": "4 min"}}, [0, 4]),
    "one holds": ({"y": {"every": "3 min", "hold": True}}, [0, 0]),
    "two analysers that hold and overtake each other": (
        {
            "x": {"every": "2 min", "dead_time": "2 min", "hold": True},
            "y": {"every": "3 min", "dead_time": "7 min", "hold": True, "missing": 0.2},
        },
        [2, 7],
    ),
}


@pytest.mark.parametrize("kind", FILTERS)
@pytest.mark.parametrize(("sensors", "delays"), SENSORS.values(), ids=SENSORS)
def test_it_is_the_filter_that_keeps_every_past_state(kind, sensors, delays):
    measurements, estimates = zip(*heard(kind(**TUNING, jump_significance=0), sensors), strict=True)
    found = [[each.values["x"] - each.biases["x"], each.values["d"]] for each in estimates]
    assert found == pytest.approx(with_every_past_state(measurements, delays), abs=1e-6)


def test_a_move_is_no_disturbance_to_a_nonlinear_plant_read_late_and_between_samples():
    schedule = rl.SetpointSchedule(points=[{"at": "3 min", "set": {"out": 1.0, "steam": 0.9}}])
    series = rl.compare(
        Tank(),
        {"a": [rl.ExtendedKalmanFilter(), schedule, rl.Direct()]},
        duration="40 min",
        start="declared",
        sensors={"heat": {"every": "190 s", "dead_time": "410 s", "hold": True}},
    ).series
    assert series["heat"].iloc[-1] > 0.85
    assert series["estimate:feed"].to_numpy() == pytest.approx(1, abs=1e-6)


def test_a_jump_that_only_late_readings_show_is_followed_sooner_too():
    step = {"disturbances": [rl.Step("40 min", d=0.5)], "noise": False, "duration": "53 min"}
    errors = []
    for test in ({"jump_significance": 0}, {}):
        layer = rl.ExtendedKalmanFilter(drift_time="100000 min", **test)
        _, last = heard(layer, {"x": {"dead_time": "5 min"}}, Lag, **step)[-1]
        errors.append(abs(last.values["d"] - 0.5))
    assert errors[1] < errors[0] / 3


def test_too_many_samples_under_way_are_thinned(monkeypatch):
    monkeypatch.setattr(late_readings, "_MOST_AWAITED", 6)
    register = late_readings.SampleRegister(("x",))
    counted = 0
    for now in range(200):
        taken = {"x": now - 20} if now >= 20 else {}
        measurement = rl.Measurement({}, {}, taken, {"x": now}, time=now)
        arrivals = register.arrivals(measurement, np.array([1.0 if taken else np.nan]))
        assert np.isnan(arrivals.prompt).all()
        assert len(arrivals.kept) <= 6
        counted += len(arrivals.late)
    assert counted > 180 / 8


def test_lost_measurements_do_not_stop_it():
    analyser = {"x": {"every": "3 min", "dead_time": "5 min", "hold": True}}
    result = rl.compare(
        Lag(),
        {"a": [rl.ExtendedKalmanFilter(), rl.SteadyStateRTO(trigger="once"), rl.Direct()]},
        duration="2 h",
        disturbances=[rl.Step("9 min", d=0.3)],
        sensors=analyser,
        channels=[{"target": "extended-kalman-filter", "message": "Measurement", "loss": 0.4}],
        strict=True,
    )
    assert result.series["estimate:d"].iloc[-1] == pytest.approx(0.3, abs=1e-3)
