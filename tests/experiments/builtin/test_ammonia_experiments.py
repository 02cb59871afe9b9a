"""The ammonia reactor's experiments against Straus (2018). Losses are in kg."""

import tomllib

import pytest
import tomli_w
from pytest import approx

import rtoloop as rl
from rtoloop.experiments.spec.catalog import built_in_experiments

pytestmark = pytest.mark.study
FEED, CATALYST = {"m_in": 85}, {"activity": 0.8}
scenarios = pytest.mark.parametrize("change", [FEED, CATALYST], ids=["feed", "catalyst"])


@pytest.fixture
def run(tmp_path):
    """Runs some strategies of a built-in experiment."""

    def run(experiment, strategies, settings=None):
        data = tomllib.loads(built_in_experiments()[experiment].read_text("utf-8"))
        data["strategies"] = {name: data["strategies"][name] for name in strategies}
        (tmp_path / "some.toml").write_text(tomli_w.dumps(data), "utf-8")
        return rl.run(tmp_path / "some.toml", settings, strict=True)

    return run


def test_only_the_fixed_setpoints_keep_losing():
    table = rl.run("ammonia-reactor", strict=True).table
    loss = table["loss"]
    assert loss["soc-seeking"] < loss["soc"] < loss["temperatures"]
    assert loss["soc-seeking"] < loss["seeking"] < loss["temperatures"]
    assert (
        table.loc[["feedback-rto", "economic-nmpc", "rto-zone-mpc"], "final_loss_rate"].abs().max()
        < 1e-3
    )


@scenarios
def test_steady_losses_of_temperature_loops_and_soc(run, change):
    settings = {"disturbances": [{"at": "1 min", "set": change}], "duration": "90 min"}
    rates = run("ammonia-reactor", ["temperatures", "soc"], settings).table["final_loss_rate"]
    assert rates.values == approx([0.555, 0.084] if change is FEED else [0.522, 0.091], rel=0.01)


@scenarios
def test_chapter_7_soc_beneath_extremum_seeking_lowers_the_loss(run, change):
    result = run(
        "ammonia-reactor-seeking", ["seeking", "soc-seeking"], {"disturbances.0.set": change}
    )
    alone, above_soc = result.table["cash_loss"]
    assert above_soc < alone / 2


@scenarios
def test_chapter_8_feedback_rto_loses_a_tenth_of_a_tonne_and_finds_the_activity(run, change):
    result = run("ammonia-reactor-gradient", ["published"], {"disturbances.0.set": change})
    assert result.table.loc["published", "cash_loss"] == approx(
        100 if change is FEED else 120, abs=40
    )
    series = result.series.set_index("time")
    assert abs(series["estimate:activity"] - series["activity"]).loc[3600 + 120 :].max() < 0.01
    assert abs(series["loss_rate"].iloc[-1]) < 1e-3


def test_chapter_5_economic_nmpc_settles_in_minutes(run):
    w30 = (
        run("ammonia-reactor-nmpc", ["published"])
        .series.set_index("time")
        .eval("w_in + extent / m_in")
    )
    assert w30.loc[:60].min() < 0.08 + 16.2147 / 70  # More quench first dilutes the effluent.
    assert w30.loc[300] == approx(0.08 + 18.1797 / 70, abs=1e-3)
    optima = 0.08 + 21.4353 / 85, 0.08 + 15.3756 / 70, 0.08 + 18.5098 / 70, 0.12 + 16.2289 / 70
    assert w30.loc[[60 * (step + 10) for step in (20, 60, 100, 140)]].values == approx(
        optima, abs=5e-4
    )
