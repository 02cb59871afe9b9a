"""Both filters against the Kalman recursion as a textbook writes it."""

import numpy as np
import pytest

import rtoloop as rl
from rtoloop.hierarchy.clock import ticks
from rtoloop.hierarchy.named import Vector
from rtoloop.plants.analysis.models import model_of

FILTERS = [rl.KalmanFilter, rl.ExtendedKalmanFilter]
DRIFT_SAMPLES, BIAS_RATE, INPUT_NOISE = 200, 0.3, 0.02
NOISE = np.array([0.01, 0.02])
D_SCALE, U_SCALE = 0.5, 0.1


class TwoSensors(rl.Plant):
    """x follows u + d, and two sensors show it. That leaves one direction for a bias."""

    time_unit = "min"
    sample_time = "1 min"

    def declare(self, m):
        x, u = m.state("x", 0.0), m.input("u", 0.0, scale=U_SCALE)
        m.derivative(x, (u + m.disturbance("d", 0.0, scale=D_SCALE) - x) / 5)
        m.measure(x, noise=NOISE[0])
        m.measure(m.output("y", 3 * x), noise=NOISE[1])
        m.profit(-(u**2))


def textbook(inputs, readings):
    """The estimates of (x, d, both biases), with the state (x, d, b)."""
    a = np.exp(-1 / 5)
    A, B = np.array([[a, 1 - a, 0], [0, 1, 0], [0, 0, 1]]), np.array([1 - a, 0, 0])
    by_x = np.array([1, 3]) / NOISE
    bias = NOISE * np.array([-by_x[1], by_x[0]]) / np.linalg.norm(by_x)
    C = np.column_stack([[1, 3], [0, 0], bias])
    walks = np.diag([0, D_SCALE**2 / DRIFT_SAMPLES, BIAS_RATE**2])
    Q = A @ walks @ A.T + np.outer(B, B) * (INPUT_NOISE * U_SCALE) ** 2
    R = np.diag(NOISE**2)

    x = np.zeros(3)
    P = np.array([[D_SCALE**2, D_SCALE**2, 0], [D_SCALE**2, D_SCALE**2, 0], [0, 0, 1]])
    estimates = []
    for k, (u, y) in enumerate(zip(inputs, readings, strict=True)):
        if k:
            x, P = A @ x + B * u, A @ P @ A.T + Q
        seen = np.isfinite(y)
        H = C[seen]
        K = P @ H.T @ np.linalg.inv(H @ P @ H.T + R[np.ix_(seen, seen)])
        x, P = x + K @ (y[seen] - H @ x), (np.eye(3) - K @ H) @ P
        estimates.append([x[0], x[1], *(bias * x[2])])
    return np.array(estimates)


def filtered(kind, inputs, readings, **options):
    options = {"drift_time": f"{DRIFT_SAMPLES} min"} | options
    layer = kind(bias_rate=BIAS_RATE, input_noise=INPUT_NOISE, **options)
    layer.start(model_of(TwoSensors()))
    inbox, estimates = rl.Inbox(), []
    for k, (u, y) in enumerate(zip(inputs, readings, strict=True)):
        inbox.now = k * ticks("1 min")
        layer.receive(rl.Measurement(Vector("xy", y), Vector("u", [u]), time=inbox.now))
        sent = layer.step(inbox)
        x = sent.values["x"] - sent.biases["x"]
        assert sent.rates["x"] == pytest.approx((u + sent.values["d"] - x) / 5, abs=1e-9)
        estimates.append([x, sent.values["d"], *sent.biases.array])
    return np.array(estimates)


def readings_after_a_step(size, samples, at):
    since = np.maximum(np.arange(samples) - at, 0)
    return np.outer(size * (1 - np.exp(-since / 5)), [1, 3])


@pytest.mark.parametrize("kind", FILTERS)
def test_it_is_the_textbook_recursion_with_noise_moves_and_missing_readings(kind):
    random = np.random.default_rng(1)
    inputs = np.r_[0, random.normal(0, 0.1, 39)]
    readings = readings_after_a_step(0.3, 40, at=10) + NOISE * random.normal(size=(40, 2))
    readings[15:20, 0] = readings[18:22, 1] = np.nan
    found = filtered(kind, inputs, readings, jump_significance=0)
    assert found == pytest.approx(textbook(inputs, readings), abs=1e-6)


@pytest.mark.parametrize("kind", FILTERS)
def test_a_jump_is_followed_sooner_than_the_recursion_alone_would(kind):
    inputs, readings = np.zeros(33), readings_after_a_step(0.5, 33, at=30)
    alone = 0.5 - textbook(inputs, readings)[-1, 1]
    assert alone > 0.04
    assert abs(0.5 - filtered(kind, inputs, readings)[-1, 1]) < alone / 3


def test_noise_alone_is_no_jump():
    inputs, readings = np.zeros(100), NOISE * np.random.default_rng(2).normal(size=(100, 2))
    found = filtered(rl.KalmanFilter, inputs, readings)
    assert found == pytest.approx(textbook(inputs, readings), abs=1e-6)


def test_a_ramp_that_no_single_reading_reveals_is_followed_sooner_too():
    d = 0.002 * np.maximum(np.arange(70) - 30, 0)
    x = np.zeros(70)
    for k in range(69):
        x[k + 1] = d[k] + (x[k] - d[k]) * np.exp(-1 / 5)
    inputs, readings = np.zeros(70), np.outer(x, [1, 3])
    slow = {"drift_time": "200000 min"}
    lags = [
        d[-1] - filtered(rl.KalmanFilter, inputs, readings, **slow | test)[-1, 1]
        for test in ({"jump_significance": 0}, {})
    ]
    assert 0 < lags[1] < 0.75 * lags[0]
