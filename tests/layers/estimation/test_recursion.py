"""The filters against the Kalman recursion as a textbook writes it."""

import numpy as np
import pytest

import rtoloop as rl
from rtoloop.plants.analysis.models import model_of
from tests.layers.estimation.textbook import (
    BIAS,
    BIAS_RATE,
    FILTERS,
    INPUT_NOISE,
    NOISE,
    P0,
    TUNING,
    U_SCALE,
    A,
    B,
    C,
    Q,
    R,
    TwoSensors,
    estimates_from,
)


def textbook(inputs, readings, Q=Q, R=R, P0=P0):
    """The estimates of (x, d, both biases), with the state (x, d, b)."""
    x, P = np.zeros(3), P0
    estimates = []
    for k, (u, y) in enumerate(zip(inputs, readings, strict=True)):
        if k:
            x, P = A @ x + B * u, A @ P @ A.T + Q
        seen = np.isfinite(y)
        H = C[seen]
        K = P @ H.T @ np.linalg.inv(H @ P @ H.T + R[np.ix_(seen, seen)])
        x, P = x + K @ (y[seen] - H @ x), (np.eye(3) - K @ H) @ P
        estimates.append([x[0], x[1], *(BIAS * x[2])])
    return np.array(estimates)


def filtered(kind, inputs, readings, **options):
    layer = kind(**TUNING | options)
    estimates = []
    for u, sent in zip(inputs, estimates_from(layer, TwoSensors(), inputs, readings), strict=True):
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
def test_the_covariances_are_options(kind):
    """Both sensors are three times as noisy, and so the bias is three times as large."""
    random = np.random.default_rng(3)
    inputs = np.r_[0, random.normal(0, 0.1, 29)]
    readings = readings_after_a_step(0.3, 30, at=10) + 3 * NOISE * random.normal(size=(30, 2))
    found = filtered(
        kind,
        inputs,
        readings,
        jump_significance=0,
        sensor_noise={"*": 3 * NOISE[0], "y": 3 * NOISE[1]},
        process_noise={"d": 0.02, "x": 0.05},
        initial_error={"d": 0.1, "x": 0.2},
    )
    held_for_a_step = 5 * (1 - np.exp(-1 / 5))
    Q = A @ np.diag([0, 0.02, 3 * BIAS_RATE]) ** 2 @ A.T
    Q[0, 0] += (B[0] * INPUT_NOISE * U_SCALE) ** 2 + (0.05 * held_for_a_step) ** 2
    P0 = np.array([[0.1**2 + 0.2**2, 0.1**2, 0], [0.1**2, 0.1**2, 0], [0, 0, 9]])
    assert found == pytest.approx(textbook(inputs, readings, Q, 9 * R, P0), abs=1e-6)


@pytest.mark.parametrize("option", ["sensor_noise", "process_noise", "initial_error"])
def test_noise_on_what_cannot_have_any_is_refused(option):
    with pytest.raises(rl.InputError, match=f"{option}: unknown .* 'u'"):
        rl.KalmanFilter(**{option: {"u": 1}}).start(model_of(TwoSensors()))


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
