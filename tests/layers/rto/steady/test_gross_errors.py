"""A faulty sensor is dropped, and a sound one is not blamed for a wrong model."""

import casadi as ca
import pytest
from pytest import approx

import rtoloop as rl


class Heaters(rl.Plant):
    """A stream passes two steam heaters. Each closes the share 1 - exp(-UA / flow) of its gap.

    Three thermometers and one unknown disturbance leave a redundancy of two. The two values of UA
    can therefore mimic a fault in any one sensor.
    """

    time_unit = "min"
    sample_time = "1 min"

    def declare(self, m):
        flow = m.input("flow", 1.0, min=0.5, max=2)
        inlet = outlet = m.disturbance("inlet", 20.0, span=(18, 22))
        m.measure(inlet, noise=0.05)
        for number, steam in ((1, 100), (2, 150)):
            approach = ca.exp(-m.parameter(f"UA{number}", 1.0) / flow)
            heated = steam - (steam - outlet) * approach
            outlet = m.state(f"T{number}", 90.0)
            m.derivative(outlet, heated - outlet)
            m.measure(outlet, noise=0.05)
        m.profit(-((flow - 1) ** 2))


def events(wrong=None, sensors=None, steps=(), duration="1 min", **options):
    result = rl.compare(
        Heaters(),
        {"a": [rl.SteadyStateRTO(every="1 h", **options), rl.Direct()]},
        model=Heaters(parameters=wrong or {}),
        sensors=sensors or {},
        disturbances=list(steps),
        duration=duration,
    )
    return result.events


@pytest.mark.parametrize(
    ("wrong", "suspect"), [({"UA1": 1.1}, "inlet"), ({"UA1": 0.85}, "inlet"), ({"UA2": 0.9}, "T2")]
)
def test_a_wrong_parameter_is_not_blamed_on_a_sensor(wrong, suspect):
    (name,) = wrong
    found = events(wrong)
    assert list(found.kind) == ["misfit"]
    assert f"such as {name} = " in found.text[0]
    assert f"the sensor {suspect} is less likely" in found.text[0]

    trusting = events(wrong, reconciler={"uncertain": []})
    assert list(trusting.kind) == ["gross-error"]
    assert f"dropped the sensor {suspect}" in trusting.text[0]


def test_a_parameter_that_may_be_calibrated_is_fitted_before_a_sensor_is_blamed():
    found = events({"UA2": 0.9}, calibrate=["UA2"])
    assert found[["kind", "text"]].values.tolist() == [["calibrated", "UA2 = 1"]]


def test_a_bias_that_no_likely_parameter_explains_is_found():
    """T2 reading 15 K high would take a UA2 of 1.7, which is seven scales off."""
    found = events(sensors={"T2": {"bias": 15.0}})
    assert list(found.kind) == ["gross-error"]
    assert "T2: it reads +15" in found.text[0]


def test_a_reading_far_outside_its_span_is_the_sensors_fault():
    """A UA1 of 0.89 would explain it too, but only with an inlet three scales beyond its span."""
    found = events(sensors={"inlet": {"bias": 8.0}})
    assert list(found.kind) == ["gross-error"]
    assert "inlet: it reads +8" in found.text[0]


def test_a_sensor_that_fails_after_the_model_has_fitted_is_found():
    """Both UA together could mimic it, but they would have had to change at once."""
    assert list(events(sensors={"T1": {"bias": 2.0}}).kind) == ["misfit"]
    found = events(sensors={"T1": {"bias": 2.0, "since": "10 min"}}, duration="121 min")
    assert list(found.kind) == ["gross-error"] * 2
    assert found.text.str.contains(r"T1: it reads \+2").all()


def test_fouling_after_the_model_has_fitted_is_no_sensors_fault():
    found = events(steps=[rl.Step("10 min", UA2=0.85)], duration="61 min")
    assert list(found.kind) == ["misfit"]


def test_an_unknown_uncertain_parameter_is_refused():
    with pytest.raises(rl.InputError, match="did you mean 'UA"):
        events(reconciler={"uncertain": ["UA3"]})


def test_a_users_stages_take_the_place_of_the_built_in_ones():
    class Impatient(rl.SteadyStateDetector):
        def reason_to_skip(self, inbox, window, model, period):
            return "" if inbox.now else "too early"

    class Distrustful(rl.Reconciler):
        def reconcile(self, readings, fit):
            return fit(readings.only(["inlet", "T1"])), ("T2",)

    class Lazy(rl.ParameterEstimator):
        def fit(self, start, near, readings):
            fit = super().fit(start, near, readings)
            fitted.append(fit.point["inlet"])
            return fit

    fitted = []
    stages = {"detector": Impatient(), "reconciler": Distrustful(), "estimator": Lazy()}
    found = events(steps=[rl.Step("1 min", inlet=21.0)], duration="61 min", **stages)
    assert list(found.kind) == ["skipped", "gross-error"]
    assert fitted[0] == approx(21.0, abs=1e-4)
