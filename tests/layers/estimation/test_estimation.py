import pytest

import rtoloop as rl
from tests.toys import Hill, Tank


def last(plant, estimator, *disturbances, **options):
    strategy = {"a": [estimator, rl.SteadyStateRTO(trigger="once"), rl.TrackingMPC()]}
    return rl.compare(
        plant, strategy, duration="4 h", disturbances=list(disturbances), **options
    ).series.iloc[-1]


@pytest.mark.parametrize("estimator", [rl.KalmanFilter, rl.ExtendedKalmanFilter])
def test_a_disturbance_and_a_bias_are_told_apart(estimator):
    row = last(
        Hill(), estimator(), rl.Step("1 min", d=0.2), sensors={"b": {"bias": 0.3, "since": "1 min"}}
    )
    assert row["estimate:d"] == pytest.approx(0.2, abs=1e-4)
    assert row["estimate:b"] == pytest.approx(row["b"] + 0.3, abs=1e-3)


def test_the_extended_filter_is_exact_on_a_nonlinear_plant_with_gaps():
    row = last(
        Tank(),
        rl.ExtendedKalmanFilter(),
        rl.Step("1 min", feed=1.4),
        sensors={"heat": {"every": "7 min"}},
    )
    assert row["estimate:feed"] == pytest.approx(1.4, abs=1e-4)


def test_the_reduced_filter_follows_the_full_one():
    filters = {"reduced": rl.KalmanFilter(), "full": rl.KalmanFilter(reduction=0)}
    strategies = {
        name: [layer, rl.SteadyStateRTO(), rl.Direct()] for name, layer in filters.items()
    }
    series = rl.compare(
        rl.plants.BTX(),
        strategies,
        duration="30 min",
        disturbances=[rl.Step("2 min", z_benzene=0.398)],
    ).series
    reduced, full = series.groupby("strategy", sort=False)["estimate:z_benzene"].last()
    assert reduced == pytest.approx(full, abs=2e-5)
    assert reduced == pytest.approx(0.398, abs=2e-4)


def test_an_integrator_that_no_sensor_shows_is_refused():
    with pytest.raises(rl.InputError, match="level integrates, and no sensor shows it"):
        last(Tank(), rl.KalmanFilter(measurements=["heat"]))
