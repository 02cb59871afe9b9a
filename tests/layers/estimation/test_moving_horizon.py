"""Its agreement with the textbook filter is tested beside the other filters'."""

import casadi as ca
import numpy as np
import pytest
from scipy.optimize import least_squares

import rtoloop as rl
from rtoloop.plants.analysis.models import model_of
from tests.layers.estimation.textbook import (
    BIAS,
    BIAS_RATE,
    D_SCALE,
    DRIFT_SAMPLES,
    INPUT_NOISE,
    NOISE,
    TUNING,
    U_SCALE,
    TwoSensors,
    estimates_from,
)
from tests.toys import STEP_CASES, Hill

PLAIN = TUNING | {"jump_significance": 0, "horizon": 20}
DRIFT = D_SCALE / np.sqrt(DRIFT_SAMPLES)


def estimates(plant, estimators, **options):
    hold = [rl.SetpointSchedule(points=[{"set": {"u": 1.0}}]), rl.Direct()]
    strategies = {str(i): [estimator, *hold] for i, estimator in enumerate(estimators)}
    result = rl.compare(plant, strategies, **options)
    series = result.series.groupby("strategy", observed=True)
    return result, [each.filter(like="estimate:") for _, each in series]


def test_on_a_linear_plant_it_is_the_kalman_filter_with_jumps_and_late_readings():
    estimators = [rl.KalmanFilter(), rl.MovingHorizonEstimator(horizon=3)]
    _, (kalman, moving, without_jumps) = estimates(
        Hill(),
        [*estimators, rl.KalmanFilter(jump_significance=0)],
        duration="40 min",
        noise=True,
        disturbances=[rl.Step("15 min", d=1.5)],
        sensors={"a": {"dead_time": "5 min"}},
    )
    assert moving.to_numpy() == pytest.approx(kalman.to_numpy(), abs=1e-6)
    assert abs(without_jumps.to_numpy() - kalman.to_numpy()).max() > 0.01


def test_with_a_bound_that_binds_it_is_the_bounded_fit_of_all_readings():
    count, a = 14, np.exp(-1 / 5)
    since = np.maximum(np.arange(count) - 2, 0)
    level = 0.3 * (1 - a**since) - 0.3 * (1 - a ** np.maximum(since - 8, 0))
    readings = np.outer(level, [1, 3]) + NOISE * np.random.default_rng(1).normal(size=(count, 2))

    def residuals(unknowns):
        d, b, input_errors = unknowns.reshape(3, count)
        x = [d[0]]
        for k in range(1, count):
            x.append(a * x[-1] + (1 - a) * (d[k] + input_errors[k]))
        misfit = (readings - np.outer(x, [1, 3]) - np.outer(b, BIAS)) / NOISE
        walks = np.r_[d[0] / D_SCALE, np.diff(d) / DRIFT, b[0], np.diff(b) / BIAS_RATE]
        return np.r_[misfit.ravel(), walks, input_errors / (INPUT_NOISE * U_SCALE)]

    upper = np.r_[np.full(count, 0.2), np.full(2 * count, np.inf)]
    best = least_squares(residuals, np.zeros(3 * count), bounds=(-np.inf, upper), ftol=1e-14).x

    def last_estimate(layer):
        return estimates_from(layer, TwoSensors(), np.zeros(count), readings)[-1].values["d"]

    bounded = last_estimate(rl.MovingHorizonEstimator(**PLAIN, bounds={"d": (-9, 0.2)}))
    assert bounded == pytest.approx(best[count - 1], abs=1e-5)
    assert bounded < 0.19  # The bound binds in the past only, where clipping would do nothing.
    assert abs(bounded - last_estimate(rl.MovingHorizonEstimator(**PLAIN))) > 0.01


class Steep(rl.Plant):
    time_unit = "min"
    sample_time = "1 min"

    def declare(self, m):
        u, d = m.input("u", 0.0), m.disturbance("d", 0.0, scale=1.0)
        m.measure(m.output("y", ca.exp(3 * d) + u), noise=0.1)
        m.profit(-(u**2))


def test_with_a_nonlinear_sensor_it_is_the_nonlinear_fit_of_all_readings():
    readings = np.array([1.0, 1.1, 0.9, 5.0, 5.3])
    options = {"process_noise": {"d": 0.2}, "input_noise": 0, "jump_significance": 0}

    def residuals(d):
        return np.r_[d[0], np.diff(d) / 0.2, (readings - np.exp(3 * d)) / 0.1]

    best = least_squares(residuals, np.zeros(5)).x[-1]
    moving, extended = (
        estimates_from(kind(**options, relinearise=0), Steep(), np.zeros(5), readings[:, None])[-1]
        for kind in (rl.MovingHorizonEstimator, rl.ExtendedKalmanFilter)
    )
    assert moving.values["d"] == pytest.approx(best, abs=1e-3)
    assert abs(extended.values["d"] - best) > 0.1


def test_estimates_stay_within_bounds_that_the_plant_leaves():
    layer = rl.MovingHorizonEstimator(horizon=4, bounds={"d": (-1, 0.1), "total": (0, 2.05)})
    step = [rl.Step("3 min", d=0.5)]
    result, [found] = estimates(Hill(), [layer], duration="30 min", disturbances=step)
    assert found["estimate:d"].max() <= 0.1
    assert found["estimate:total"].max() == pytest.approx(2.05, abs=1e-4)
    assert result.series["total"].max() > 2.4


def test_bounds_that_nothing_can_meet_are_reported():
    layer = rl.MovingHorizonEstimator(estimate=[], bounds={"a": (5, 6)})
    with pytest.warns(UserWarning, match="cannot keep a within its bounds"):
        estimates(Hill(), [layer], duration="1 min")


@pytest.mark.parametrize(
    ("bounds", "message"), [({"u": (0, 1)}, "unknown estimated"), ({"d": (1, 0)}, "lower below")]
)
def test_bad_bounds_are_refused(bounds, message):
    with pytest.raises(rl.InputError, match=message):
        rl.MovingHorizonEstimator(bounds=bounds).start(model_of(Hill()))


@pytest.mark.study
@pytest.mark.parametrize(("plant", "step", "duration"), STEP_CASES)
def test_it_finds_the_disturbance_in_closed_loop_on_each_kind_of_plant(plant, step, duration):
    strategy = [rl.MovingHorizonEstimator(horizon=4), rl.HybridRTO(), rl.TrackingMPC()]
    steps = [rl.Step("1 s", **step)]
    result = rl.compare(plant(), {"a": strategy}, duration=duration, disturbances=steps)
    [(name, value)] = step.items()
    assert result.series[f"estimate:{name}"].iloc[-1] == pytest.approx(value, rel=1e-3)
    assert not result.events.source.eq("moving-horizon-estimator").any()
