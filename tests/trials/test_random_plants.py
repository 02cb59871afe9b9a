"""On random stable plants whose model has the wrong gains, each MPC comes to rest on its limit."""

import numpy as np
import pytest

import rtoloop as rl
from tests.toys import standard_strategies

GAIN_ERROR = 1.5
"""Each input's true gain is the model's, times or over up to this."""


class RandomPlant(rl.Plant):
    """Four coupled states and two inputs. The profit wants more of y0 than its limit allows."""

    time_unit = "min"
    sample_time = "1 min"
    seed: int

    def matrices(self):
        random = np.random.default_rng(self.seed)
        coupling = random.normal(size=(4, 4))
        A = 0.05 * (coupling - coupling.T) - np.diag(1 / random.uniform(2, 12, 4))
        B, C = random.normal(size=(4, 3)), random.normal(size=(2, 4))
        gain = -C @ np.linalg.solve(A, B)
        return A, B, C / np.linalg.norm(gain[:, :2], axis=1, keepdims=True)

    def declare(self, m):
        A, B, C = self.matrices()
        x = [m.state(f"x{i}", 0.0) for i in range(4)]
        u = [m.input(f"u{i}", 0.0, min=-20, max=20) for i in range(2)]
        drivers = [m.parameter(f"gain{i}", 1.0) * u[i] for i in range(2)]
        drivers.append(m.disturbance("d", 0.0, span=(-0.5, 0.5)))
        for i in range(4):
            m.derivative(x[i], A[i] @ np.array(x) + B[i] @ np.array(drivers))
        y = [m.output(f"y{i}", C[i] @ np.array(x)) for i in range(2)]
        m.measure(*y, noise=0.01)
        m.limit(y[0], max=1)
        m.profit(20 * y[0] - u[0] ** 2 - u[1] ** 2)


@pytest.mark.parametrize(
    "seed", [*range(4), *(pytest.param(seed, marks=pytest.mark.study) for seed in range(4, 30))]
)
def test_each_strategy_comes_to_rest_on_the_limit(seed):
    gains = GAIN_ERROR ** np.random.default_rng([seed, 1]).uniform(-1, 1, 2)
    result = rl.compare(
        RandomPlant(seed=seed, parameters={"gain0": gains[0], "gain1": gains[1]}),
        standard_strategies(trigger="once"),
        model=RandomPlant(seed=seed),
        duration="7 h",
        disturbances=[rl.Step("5 min", d=0.5)],
        strict=True,
    )
    for _, series in result.series.groupby("strategy", observed=True):
        late = series.tail(30)
        assert list(late.y0) == pytest.approx([1] * 30, abs=0.02)
        assert np.ptp(late[["u0", "u1"]].to_numpy(), axis=0).max() < 0.05
