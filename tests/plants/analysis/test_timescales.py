import numpy as np
import pytest
from scipy.stats import gamma

import rtoloop as rl
from rtoloop.hierarchy.clock import ticks
from rtoloop.plants.analysis.models import model_of
from rtoloop.plants.analysis.timescales import control_horizon


class Lags(rl.Plant):
    """Lags in series, and beside them a slow one that adds a little to the reading."""

    series: list[float]
    slow: float | None = None

    def declare(self, m):
        u = before = m.input("u", 0.0)
        for i, lag in enumerate(self.series):
            state = m.state(f"x{i}", 0.0)
            m.derivative(state, (before - state) / lag)
            before = state
        if self.slow:
            wall = m.state("wall", 0.0)
            m.derivative(wall, (u - wall) / self.slow)
            before = before + wall / 100
        m.measure(m.output("y", before))
        m.profit(-(u**2))


def test_one_lag_is_sampled_ten_times_and_predicted_until_it_settles():
    model = model_of(Lags(series=[100]))
    assert model.sample_time == ticks("10 s")
    assert control_horizon(model) == pytest.approx(ticks("400 s"), rel=0.01)


def test_a_slow_mode_that_hardly_shows_sets_neither_period_nor_horizon():
    model = model_of(Lags(series=[10], slow=1e6))
    assert model.sample_time == ticks("2 s")
    assert control_horizon(model) == pytest.approx(ticks("120 s"), rel=0.05)


def test_a_train_of_lags_is_slower_than_its_modes():
    rise = gamma.ppf(1 - np.exp(-1), a=15)
    assert control_horizon(model_of(Lags(series=[1] * 15))) == pytest.approx(4e6 * rise, rel=0.25)


def test_a_fast_unstable_mode_sets_the_period():
    assert model_of(Lags(series=[-1, 500])).sample_time == ticks("200 ms")


def test_a_period_is_not_rounded_down_by_a_decade():
    assert model_of(Lags(series=[8.85])).sample_time == ticks("500 ms")


@pytest.mark.parametrize(
    "layer", [rl.SteadyStateRTO(), rl.HybridRTO(), rl.DMC(), rl.TrackingNMPC(), rl.EconomicNMPC()]
)
def test_a_slow_mode_that_hardly_shows_sets_no_other_layers_period(layer):
    assert layer.default_period(model_of(Lags(series=[10], slow=1e6))) <= ticks("240 s")
