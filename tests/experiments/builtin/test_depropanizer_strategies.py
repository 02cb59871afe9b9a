"""The depropanizer under its thesis's hierarchy, and under the default strategies."""

import pytest
from pytest import approx

import rtoloop as rl
from tests.experiments.builtin.test_gas_and_flotation import end_of
from tests.trials.cases import draw
from tests.trials.judging import faults

pytestmark = pytest.mark.study


def test_learning_from_transients_reaches_the_optimum_through_the_dmc():
    """Within the thesis's band of 0.5 %. The run starts 3.6 % below it, at an x_D of 0.794."""
    end = end_of("depropanizer", "least-squares", "20 h")
    point = rl.steady(rl.plants.Depropanizer(), S_sp=end["S_sp"], R_sp=end["R_sp"])
    assert point.profit == approx(rl.optimize(rl.plants.Depropanizer()).profit, rel=0.005)
    assert point["x_D"] == approx(0.8, abs=0.002)


def test_no_default_strategy_goes_wrong_with_a_wrong_model():
    plant = rl.plants.Depropanizer()
    assert faults(plant, draw(plant, "48 h", "wrong", seed=1)) == {}
