"""A small error in a parameter, which a barely visible disturbance would have to go far to hide."""

import pytest

import rtoloop as rl


class Faint(rl.Plant):
    """x = k u + d / 100 at steady state, and the optimum is u = 1."""

    time_unit = "min"
    sample_time = "1 min"

    d_is_measured: bool = False

    def declare(self, m):
        x, u = m.state("x", 1.0), m.input("u", 1.0, min=0, max=2)
        d = m.disturbance("d", 0.0, span=(-1, 1))
        m.derivative(x, (m.parameter("k", 1.0) * u + d / 100 - x) / 5)
        m.measure(x, noise=1e-4)
        if self.d_is_measured:
            m.measure(d, noise=0.01)
        m.profit(-((u - 1) ** 2))


def first_beliefs(plant, model, **options):
    """The d and k of the RTO, and then those of the filter."""
    layers = [rl.SteadyStateRTO(**options), rl.ExtendedKalmanFilter(**options), rl.TrackingMPC()]
    result = rl.compare(plant, {"a": layers}, model=model, duration="3 min")
    last = result.series.iloc[-1]
    found = [last[f"{layer}:{name}"] for layer in ("setpoint", "estimate") for name in "dk"]
    return found, list(result.events.kind)


def test_the_parameter_takes_the_blame_in_the_rto_and_in_the_filter():
    # The priors share an error of 0.05 as their variances do, 0.095^2 against 0.01^2.
    by_d = 0.05 * 0.01**2 / (0.095**2 + 0.01**2)
    found, events = first_beliefs(Faint(), Faint(parameters={"k": 0.95}))
    assert found == pytest.approx([100 * by_d, 1 - by_d] * 2, abs=1e-3)
    assert "calibrated" in events


def test_an_empty_list_leaves_the_parameters_alone():
    found, events = first_beliefs(Faint(), Faint(parameters={"k": 0.95}), calibrate=[])
    assert found == pytest.approx([5, 0.95] * 2, abs=1e-3)
    assert "calibrated" not in events


def test_a_plausible_disturbance_is_believed():
    found, _ = first_beliefs(Faint(), Faint(parameters={"k": 0.985}))
    assert found == pytest.approx([1.5, 0.985] * 2, abs=1e-3)


def test_a_far_disturbance_that_a_sensor_shows_is_believed():
    plant = Faint(d_is_measured=True, parameters={"d": 5})
    found, _ = first_beliefs(plant, Faint(d_is_measured=True))
    assert found == pytest.approx([5, 1] * 2, abs=1e-3)
