import casadi as ca
import pytest

import rtoloop as rl
from rtoloop.hierarchy.errors import SolveError
from rtoloop.plants.simulation.simulator import Simulator
from tests.layers.control.corners import Mixer
from tests.layers.estimation.textbook import estimates_from
from tests.toys import Hill, Lag, Tank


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


@pytest.mark.parametrize("estimator", [rl.KalmanFilter, rl.ExtendedKalmanFilter])
def test_a_run_may_start_with_the_plant_shut_down(estimator):
    strategy = {"a": [estimator(), rl.SteadyStateRTO(), rl.ZoneMPC()]}
    result = rl.compare(Mixer(parameters={"price": 20}), strategy, duration="10 min", strict=True)
    assert result.series[["rich", "lean"]].to_numpy() == pytest.approx(0, abs=1e-6)


def test_a_start_on_the_move_is_not_taken_for_a_disturbance_for_long():
    strategy = {
        "a": [
            rl.ExtendedKalmanFilter(),
            rl.SetpointSchedule(points=[{"set": {"u": 1.0}}]),
            rl.Direct(),
        ]
    }
    series = rl.compare(Lag(), strategy, duration="3 min", start={"x": -4.0, "u": 1.0}).series
    assert series["estimate:d"].iloc[0] == pytest.approx(-5, abs=0.01)
    assert series["estimate:d"].iloc[2] == pytest.approx(0, abs=0.05)


class Fold(rl.Plant):
    """The nominal branch ends at u = 2, and x then runs away. At u = 18, x = -3 is steady."""

    time_unit = "min"

    def declare(self, m):
        x, u = m.state("x", 0.0, scale=1.0), m.input("u", 0.0, scale=1.0)
        m.derivative(x, (x**3 - 3 * x + u + m.disturbance("d", 0.0)) / 100)
        m.measure(x)
        m.profit(-(u**2))


def test_a_run_may_start_where_the_nominal_branch_does_not_reach():
    [first] = estimates_from(rl.ExtendedKalmanFilter(), Fold(), [18.0], [[-3.0]])
    assert first.values.take(["x", "d"]) == pytest.approx([-3, 0], abs=1e-3)


def test_the_filter_finds_its_way_back_from_where_its_model_cannot_be_integrated():
    class Draining(rl.Plant):
        time_unit = "min"
        sample_time = "1 min"
        guarded: bool = False

        def declare(self, m):
            h, u = m.state("h", 1.0), m.input("u", 1.0, min=0, max=2)
            root = ca.sqrt(ca.fmax(h, 0) if self.guarded else h)
            m.derivative(h, (u * m.disturbance("d", 1.0, span=(0.5, 1.2)) - root) / 3)
            m.measure(h, noise=0.001)
            m.profit(-((u - 1) ** 2))

    steps = [rl.Step("2 min", d=-0.2), rl.Step("12 min", d=1)]
    with pytest.warns(UserWarning, match="fmax"):
        result = rl.compare(
            Draining(guarded=True),
            {"a": [rl.ExtendedKalmanFilter(), rl.SteadyStateRTO(trigger="once"), rl.Direct()]},
            model=Draining(),
            disturbances=steps,
            duration="1 h",
        )
    last = result.series.iloc[-1]
    assert last["estimate:h"] == pytest.approx(last.h, abs=1e-3)
    assert last["estimate:d"] == pytest.approx(1, abs=0.01)


def test_a_prediction_that_keeps_failing_is_tried_only_now_and_then(monkeypatch):
    trials = []

    def fail(*arguments):
        raise SolveError("no luck")

    monkeypatch.setattr(Simulator, "forecast", fail)
    monkeypatch.setattr(Simulator, "can_follow", lambda *arguments: trials.append("trial"))
    layers = [rl.ExtendedKalmanFilter(), rl.SteadyStateRTO(trigger="once"), rl.Direct()]
    with pytest.warns(UserWarning, match="no luck"):
        result = rl.compare(Lag(), {"a": layers}, duration="102 min")
    assert list(result.events.text).count("no luck") == 101
    assert len(trials) == 20 + 4  # At each of 20 samples, and then at every 20th of 80 more.
