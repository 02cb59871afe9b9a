"""A small linear plant, and the matrices of its Kalman filter as worked out by hand."""

import numpy as np

import rtoloop as rl
from rtoloop.hierarchy.clock import ticks
from rtoloop.hierarchy.named import Vector
from rtoloop.plants.analysis.models import model_of

FILTERS = [rl.KalmanFilter, rl.ExtendedKalmanFilter, rl.MovingHorizonEstimator]
DRIFT_SAMPLES, BIAS_RATE, INPUT_NOISE = 200, 0.3, 0.02
TUNING = {"drift_time": f"{DRIFT_SAMPLES} min", "bias_rate": BIAS_RATE, "input_noise": INPUT_NOISE}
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


# The state is (x, d, b).
_a = np.exp(-1 / 5)
A, B = np.array([[_a, 1 - _a, 0], [0, 1, 0], [0, 0, 1]]), np.array([1 - _a, 0, 0])
_by_x = np.array([1, 3]) / NOISE
BIAS = NOISE * np.array([-_by_x[1], _by_x[0]]) / np.linalg.norm(_by_x)
C = np.column_stack([[1, 3], [0, 0], BIAS])
_walks = np.diag([0, D_SCALE**2 / DRIFT_SAMPLES, BIAS_RATE**2])
Q = A @ _walks @ A.T + np.outer(B, B) * (INPUT_NOISE * U_SCALE) ** 2
R = np.diag(NOISE**2)
P0 = np.array([[D_SCALE**2, D_SCALE**2, 0], [D_SCALE**2, D_SCALE**2, 0], [0, 0, 1]])


def estimates_from(layer, plant, inputs, readings):
    """What a filter sends when it gets these once a minute."""
    model, inbox, sent = model_of(plant), rl.Inbox(), []
    layer.start(model)
    for k, (u, y) in enumerate(zip(inputs, readings, strict=True)):
        inbox.now = k * ticks("1 min")
        values = Vector(model.measurements, y)
        layer.receive(rl.Measurement(values, Vector("u", [u]), time=inbox.now))
        sent.append(layer.step(inbox))
    assert not inbox.notes
    return sent
