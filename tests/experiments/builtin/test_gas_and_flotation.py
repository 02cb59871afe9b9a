"""The two stand-ins of Rodríguez Blanco's thesis, under its methods and the default strategies."""

import pytest
from pytest import approx

import rtoloop as rl
from rtoloop.experiments.spec.catalog import built_in_experiments
from rtoloop.experiments.spec.files import read_data
from tests.trials.cases import draw
from tests.trials.judging import faults

pytestmark = pytest.mark.study


def end_of(experiment, strategy, duration):
    tables = read_data(built_in_experiments()[experiment])
    tables |= {"strategies": {strategy: tables["strategies"][strategy]}, "duration": duration}
    result = rl.run(rl.Experiment(**tables | {"profit_map": False}), strict=True)
    return result.summary["strategies"][strategy]["final"]


def test_the_nested_lagrangian_form_is_at_the_networks_optimum_in_seven_steady_states():
    end = end_of("gas-network", "nested-lagrangian", "27 h")
    assert (end["Pc1_sp"], end["Pc2_sp"]) == approx((73.43, 79.85), abs=0.2)


def test_the_dual_form_finds_the_columns_optimum():
    end = end_of("flotation", "dual", "79 min")
    assert end["H_f_sp"] == approx(80, abs=0.1)
    assert end["eps_G_sp"] == approx(0.113, abs=0.004)  # The model's optimum is 0.0924.


@pytest.mark.parametrize(
    ("plant", "duration"), [(rl.plants.GasNetwork, "24 h"), (rl.plants.Flotation, "48 min")]
)
def test_no_default_strategy_goes_wrong_with_a_wrong_model(plant, duration):
    assert faults(plant(), draw(plant(), duration, "wrong", seed=1)) == {}


def test_a_probe_that_moves_the_fit_does_not_restart_its_form_for_ever():
    """The wrong efficiency is fitted as an outlet pressure, which then depends on the inputs."""
    rto = {"use": "modifier-adaptation", "every": "4 h", "form": "gaussian-process"}
    settings = {"strategies": {"only": {"rto": rto, "control": "direct"}}, "duration": "72 h"}
    result = rl.run("gas-network", settings | {"noise": True, "profit_map": False})
    assert result.series.Pc1_sp.iloc[-1] == approx(73.43, abs=0.7)  # Offsets alone give 72.1.
