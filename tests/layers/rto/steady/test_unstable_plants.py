"""The RTO cycle on plants that have no steady state of their own to settle at."""

import numpy as np
import pytest
from pytest import approx

import rtoloop as rl
from rtoloop.plants.analysis.models import model_of
from rtoloop.plants.analysis.steady import nominal_state
from tests.toys import Runaway, Tank


@pytest.mark.parametrize(
    ("plant", "step", "optimum"),
    [(Runaway, {"d": 0.4}, {"u": -0.7}), (Tank, {"feed": 1.2}, {"out": 1.2, "steam": 0.6})],
)
def test_it_completes_its_updates_in_noise(plant, step, optimum):
    strategy = [rl.SteadyStateRTO(every="3 h"), rl.TrackingMPC()]
    options = {"duration": "10 h", "noise": True, "disturbances": [rl.Step("5 min", **step)]}
    result = rl.compare(plant(), {"rto": strategy}, strict=True, **options)
    assert (result.messages.type == "Setpoints").sum() >= 3
    assert not {"misfit", "gross-error"} & set(result.events.kind)
    for name, value in optimum.items():
        assert result.series[f"setpoint:{name}"].iloc[-1] == approx(value, abs=0.02)


class AtTheFold(rl.Plant):
    """Unstable, with  u = x^2  at steady state. So there is none below u = 0."""

    def declare(self, m):
        x = m.state("x", 1.0, scale=1.0)
        m.derivative(x, x**2 - m.input("u", 1.0, scale=1.0))
        m.measure(x)
        m.profit(-x)


def test_inputs_just_beyond_the_last_steady_state_are_reconciled():
    """Both have errors of 0.01, so the fit is the nearest point of the parabola."""
    model = model_of(AtTheFold())
    start, readings = model.point({"u": -0.002}), rl.Vector.of({"x": 0.05})
    fit = rl.ParameterEstimator().fit(start, nominal_state(model), readings)
    x = np.linspace(0, 0.1, 100_001)
    misfits = ((x - 0.05) ** 2 + (x**2 + 0.002) ** 2) / 0.01**2
    assert fit.point["x"] == approx(x[misfits.argmin()], abs=1e-5)
    assert (fit.misfit, fit.redundancy) == (approx(misfits.min(), rel=1e-3), 1)


@pytest.mark.parametrize("upset", [{"z_B": 0.01}, {"z_A": 0.455, "recycle_valve:max": 1}])
def test_the_fit_finds_the_upset_of_tennessee_eastman_and_a_faulty_sensor(upset):
    plant = rl.plants.TennesseeEastman(optimum_starts=0)
    model, true = model_of(plant), rl.optimize(plant, **upset)
    randomness = np.random.default_rng(0)
    noisy = true.values.take(model.measurements) + randomness.normal(0, model.noise.array / 2)
    readings = rl.Vector(model.measurements, noisy)
    readings = readings.updated({"recycle": readings["recycle"] + 5})
    start = model.point(rl.Vector(model.inputs, true.u + randomness.normal(0, 0.03, 12)))

    estimator, base_case = rl.ParameterEstimator(), nominal_state(model)
    fit, faulty = rl.Reconciler().reconcile(readings, lambda y: estimator.fit(start, base_case, y))
    assert faulty == ("recycle",)
    assert [fit.point["z_A"], fit.point["z_B"]] == approx([true["z_A"], true["z_B"]], abs=3e-4)
