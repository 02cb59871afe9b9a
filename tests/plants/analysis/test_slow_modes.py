"""Large models with modes that all but integrate."""

import numpy as np
import pytest
from pytest import approx

import rtoloop as rl
from rtoloop.layers.estimation.fitting import ParameterEstimator
from rtoloop.plants.analysis.large import MOST_DENSE
from rtoloop.plants.analysis.models import model_of
from rtoloop.plants.analysis.optimum import economic_problem, nominal_optimum
from rtoloop.plants.analysis.sensitivity import reduced_gains
from rtoloop.plants.analysis.slow_modes import barely_settles, linearise_for_design
from rtoloop.plants.analysis.steady import nominal_state, steady_state
from tests.plants.sketches import sketched_model

LONG_COLUMNS = {"name": "btx", "stages": 161}


def tank_and_lags(m):
    """The tank's time constant is 1 / flow, and that of each lag is 1."""
    flow, heat = m.input("flow", 1.0), m.input("heat", 0.0, scale=1)
    tank = m.state("tank", 0.0, scale=1)
    lags = m.state("lag", [0.0] * MOST_DENSE, scale=1)
    m.derivative(tank, heat - flow * tank)
    m.derivative(lags, tank - lags)
    return tank


@pytest.mark.parametrize(("flow", "leak"), [(0.1, 0), (1e-7, 1 / 80)])
def test_a_mode_far_slower_than_the_nominal_ones_gets_a_leak(flow, leak):
    """The nominal settling time is 4, and the leak takes 20 of those."""
    point = steady_state(sketched_model(tank_and_lags), {"flow": flow})
    assert barely_settles(point) == bool(leak)
    assert linearise_for_design(point).time_constants[0] == approx(1 / (flow + leak))
    gains = reduced_gains(point, ("heat",))[0]
    assert gains.take(("tank",), ("heat",)).item() == approx(1 / (flow + leak))


@pytest.fixture
def long_columns():
    return model_of(rl.plants.BTX(stages=LONG_COLUMNS["stages"]))


@pytest.mark.study
def test_a_fit_finds_the_feed_although_the_inputs_are_slightly_off(long_columns):
    """Held at those inputs, the columns would settle far from the readings."""
    near = nominal_optimum(long_columns)
    theta = near.changed({"z_benzene": 0.38}).theta
    truth = economic_problem(long_columns).solve(theta, near=near)
    inputs = truth.values.only(long_columns.inputs).updated({"LT1": truth["LT1"] + 3e-4})
    start = near.changed(inputs)
    readings = truth.values.only(long_columns.measurements)
    fit = ParameterEstimator().fit(start, nominal_state(long_columns), readings)
    assert fit.point["z_benzene"] == approx(0.38, abs=1e-3)
    assert fit.misfit < 1
    assert fit.redundancy == len(readings) - len(long_columns.disturbances)


@pytest.mark.study
def test_the_loop_holds_long_columns_at_their_optimum():
    result = rl.run("btx", {"duration": "3 h", "plant": LONG_COLUMNS})
    assert not np.isin(result.events["kind"], ["failure", "fallback"]).any()
    assert result.series["Xt"].to_numpy() == approx(0.95, abs=2e-3)
    assert result.series[["Xb", "Xx"]].to_numpy().min() > 0.995
