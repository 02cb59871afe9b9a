import numpy as np
import pytest

import rtoloop as rl
from rtoloop.layers.rto.steady.detection import SteadyStateDetector
from tests.toys import Hill, Lag


def alarm_rate(detector, drift, trials=1000):
    """On 15 signals of 30 samples, of which one drifts by `drift` noise levels."""
    generator, times = np.random.default_rng(7), np.arange(30.0)
    signals = generator.normal(size=(trials, 30, 15))
    signals[:, :, 0] += drift * times / 29
    return np.mean([bool(detector.moving(times, window, np.ones(15))) for window in signals])


@pytest.mark.parametrize("tests", [["variance-ratio"], ["slope"], ["variance-ratio", "slope"]])
def test_false_alarms_stay_below_the_significance(tests):
    assert (
        alarm_rate(SteadyStateDetector(tests=tests, tolerance=0, significance=0.05), 0, 300) <= 0.05
    )
    assert alarm_rate(SteadyStateDetector(tests=tests), 12, 50) == 1


@pytest.mark.study
def test_the_rates_in_the_manual():
    rates = {
        (t, d): alarm_rate(SteadyStateDetector(tolerance=t), d)
        for t in (0, 3)
        for d in (0, 3, 5, 8)
    }
    print(rates)
    assert rates[0, 0] <= 0.01 and rates[3, 0] <= 0.001
    assert rates[0, 5] >= 0.99 and rates[3, 8] >= 0.99


def run(plant, rto, duration, *disturbances, **options):
    return rl.compare(
        plant,
        {"a": [rto, rl.Direct()]},
        duration=duration,
        disturbances=list(disturbances),
        **options,
    )


def run_times(result):
    return list(result.messages.query("type == 'Setpoints'").time)


def test_a_periodic_run_is_skipped_with_its_reason():
    result = run(Lag(), rl.SteadyStateRTO(every="40 min"), "100 min", rl.Step("35 min", d=0.6))
    assert run_times(result) == [0, 80]
    assert result.events[["time", "kind", "text"]].values.tolist() == [
        [40, "skipped", "not steady: x"]
    ]
    assert result.series.u.iloc[-1] == pytest.approx(0.7, abs=1e-3)


def test_the_steady_trigger_waits_no_longer_than_it_must():
    first, second = run_times(
        run(
            Lag(),
            rl.SteadyStateRTO(every="40 min", trigger="steady"),
            "80 min",
            rl.Step("35 min", d=0.6),
        )
    )
    assert first == 0 and 55 < second < 75


def test_once_runs_once():
    assert run_times(run(Lag(), rl.SteadyStateRTO(trigger="once"), "2 h")) == [0]


def test_estimates_and_moves_are_bounded():
    rto = rl.SteadyStateRTO(
        every="1 h", estimator={"bounds": {"d": (-1, 0.8)}}, max_move={"u": 0.25}
    )
    series = run(Lag(), rto, "150 min", rl.Step("1 min", d=2.0)).series.set_index("time")
    assert series["setpoint:d"][60] == pytest.approx(0.8, abs=1e-6)
    assert list(series.u[[60, 120]]) == pytest.approx([0.75, 0.6], abs=1e-6)


def test_hybrid_rto_does_not_wait():
    series = run(Hill(), rl.HybridRTO(every="1 min"), "8 min", rl.Step("1 min", d=0.4)).series
    assert series.v.iloc[-1] == pytest.approx(0.8, abs=0.01)


def test_a_biased_thermometer_is_named_and_the_answer_stays_near_the_optimum():
    def answer(**options):
        return run(
            rl.plants.BTX(), rl.SteadyStateRTO(**options), "1 min", sensors={"T1_26": {"bias": 3.0}}
        )

    screened, unscreened = answer(), answer(reconciler={"max_faults": 0})
    assert list(screened.events.kind) == ["gross-error"]
    assert "T1_26: it reads +3" in screened.events.text[0]
    assert screened.series.LT1.iloc[-1] == pytest.approx(3.433086, abs=1e-4)
    assert list(unscreened.events.kind) == ["misfit"]
    assert abs(unscreened.series["setpoint:z_benzene"].iloc[-1] - 0.4) > 1e-3


@pytest.mark.parametrize("errors", [(1.05, 0.95), (0.95, 1.05)])
def test_wrong_volatilities_are_calibrated_and_the_columns_stay_at_their_optimum(errors):
    model = rl.plants.BTX(
        parameters={"alpha_benzene": 2.0 * errors[0], "alpha_toluene": 1.5 * errors[1]}
    )
    result = rl.compare(
        rl.plants.BTX(), {"a": [rl.SteadyStateRTO(), rl.ZoneMPC()]}, model=model, duration="40 min"
    )
    assert result.events[["kind", "text"]].values.tolist() == [
        ["calibrated", "alpha_benzene = 2, alpha_toluene = 1.5"]
    ]
    assert result.table.loss["a"] == pytest.approx(0, abs=1e-4)


@pytest.mark.parametrize("layer", [rl.SteadyStateRTO, rl.HybridRTO, rl.DynamicRTO, rl.BiasOnly])
def test_the_least_violation_can_be_sent_when_limits_conflict(layer):
    """With d = 9, x = u + 9 cannot stay below 3. It is least, at 4, with u at its minimum."""
    rto = layer(every="50 min", if_infeasible="least-violation")
    with pytest.warns(UserWarning, match="conflict"):
        result = run(Lag(), rto, "101 min", rl.Step("1 min", d=9.0))
    events = result.events.query("kind != 'unscored'")
    assert set(events.kind) == {"conflict"}
    assert events.text.str.contains("x:max").all()
    assert result.series.u.iloc[-1] == pytest.approx(-5, abs=0.01)


def test_a_first_run_that_is_infeasible_still_starts_the_layers_beneath():
    with pytest.warns(UserWarning):
        result = run(Lag(parameters={"d": 9.0}), rl.SteadyStateRTO(), "2 min", start="declared")
    assert list(result.events.query("source == 'steady-state-rto'").kind) == ["conflict"]
    assert result.series.u.iloc[-1] == pytest.approx(-5, abs=0.01)
