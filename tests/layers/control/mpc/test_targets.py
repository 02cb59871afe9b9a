"""Where the three MPCs settle on nonlinear plants, with no RTO run after the first."""

import casadi as ca
import numpy as np
import pytest
from pytest import approx

import rtoloop as rl
from rtoloop.hierarchy.named import Vector
from rtoloop.plants.analysis.models import model_of
from tests.layers.control.corners import Mixer
from tests.toys import Hill, Lag, standard_strategies

CONTROLLERS = [rl.TrackingMPC, rl.ZoneMPC, rl.SensitivityMPC]


class Yield(rl.Plant):
    """x = d u at steady state, so the gain is the disturbance. The optimum is u = d."""

    time_unit = "min"
    sample_time = "1 min"

    def declare(self, m):
        x, u = m.state("x", 1.0), m.input("u", 1.0, min=0, max=5)
        m.derivative(x, (m.disturbance("d", 1.0, span=(0.8, 1.2)) * u - x) / 5)
        m.measure(x, noise=0.001)
        m.profit(2 * x - u**2)


def settled(plant, controller, *disturbances, rto=None, duration="3 h", **options):
    strategy = {"a": [rto or rl.SteadyStateRTO(trigger="once"), controller]}
    result = rl.compare(
        plant, strategy, duration=duration, disturbances=list(disturbances), strict=True, **options
    )
    return result.series.iloc[-1], result


@pytest.mark.parametrize("d", [0.5, 1.4, 2.5])
def test_the_quadratic_model_is_exact_where_the_profit_is_quadratic(d):
    last, result = settled(Yield(), rl.SensitivityMPC(), rl.Step("1 min", d=d))
    assert last.u == approx(d, abs=1e-4)
    assert np.ptp(result.series.u.tail(100)) < 1e-3


def test_sensitivity_mpc_is_no_hidden_rto():
    """With the profit 2 x - u^3 the optimum is sqrt(2 d / 3), and only its parabola is sent."""

    class Cubic(Yield):
        def declare(self, m):
            x, u = m.state("x", 1.0), m.input("u", 1.0, min=0, max=5)
            m.derivative(x, (m.disturbance("d", 1.5, span=(1, 2)) * u - x) / 5)
            m.measure(x, noise=0.001)
            m.profit(2 * x - u**3)

    last, _ = settled(Cubic(), rl.SensitivityMPC(), rl.Step("1 min", d=0.3))
    first, second = -1.2 / 3, -(1.2**2) / 18
    assert last.u == approx(1 + first + second / (1 + 2 * second / first), abs=1e-3)
    assert last.u > np.sqrt(2 * 0.3 / 3) + 0.09


def test_named_sensors_correct_the_disturbance_by_what_the_linear_model_misses():
    """x - 1 = du + dd gives dd = (d - 1) u, and then u - 1 = dd."""
    last, _ = settled(Yield(), rl.SensitivityMPC(measurements=["x"]), rl.Step("1 min", d=1.1))
    assert last.u == approx(1 / 0.9, abs=1e-4)


def test_sensitivity_mpc_acts_on_a_price_and_a_limit_before_the_rto_does():
    changes = rl.Step("1 min", goal=3.0), rl.Step("90 min", **{"x:max": 1.2})
    last, result = settled(Lag(), rl.SensitivityMPC(), *changes)
    assert result.series.set_index("time").u[89] == approx(1.5, abs=1e-4)
    assert last.u == approx(1.2, abs=1e-4)


def test_zone_mpc_holds_c_on_a_nonlinear_plant():
    """F = (2, 1) for (x, u), so c = x - 2 u = -1, and u = 1 / (2 - d)."""
    last, _ = settled(Yield(), rl.ZoneMPC(), rl.Step("1 min", d=1.3))
    assert last.u == approx(1 / 0.7, abs=1e-4)


@pytest.mark.parametrize(("d", "expected"), [(1.8, 1 + 0.16 / 0.25), (2.5, 1.0)])
def test_zone_mpc_does_not_chase_a_c_whose_gain_has_gone(d, expected):
    """It minimises (1 - g u)^2 + (1/4 - g^2) (u - 1)^2 with g = 2 - d, or stays where g < 0."""
    last, _ = settled(Yield(), rl.ZoneMPC(), rl.Step("1 min", d=d))
    assert last.u == approx(expected, abs=0.02)


def test_too_few_measurements_for_the_null_space_refuse_only_that_method():
    last, _ = settled(Hill(), rl.ZoneMPC(measurements=["a", "b"]))
    assert (last.u, last.v) == approx((1, 1), abs=1e-6)
    with pytest.raises(rl.InputError, match="too few independent measurements"):
        settled(Hill(), rl.ZoneMPC(measurements=["a", "b"], method="null-space"))


@pytest.mark.parametrize(("cost", "best"), [(4.0, "u"), (0.25, "x")])
def test_tracking_mpc_holds_what_loses_the_least(cost, best):
    """Holding u loses d^2 / (1 + cost), and holding x loses cost^2 times as much."""

    class Costly(rl.Plant):
        def declare(self, m):
            x, u = m.state("x", 0.0), m.input("u", 0.0)
            m.derivative(x, u + m.disturbance("d", 0.0, span=(-1, 1)) - x)
            m.measure(x)
            m.profit(-(x**2) - cost * u**2)

    mpc = rl.TrackingMPC(every="1 s")
    mpc.start(model_of(Costly()))
    assert mpc.chosen_defaults()["tracked"] == [best]


@pytest.mark.parametrize("controller", CONTROLLERS)
def test_a_biased_sensor_on_an_input_or_a_disturbance_moves_no_limit(controller):
    class Metered(rl.Plant):
        time_unit = "min"
        sample_time = "1 min"

        def declare(self, m):
            x, u = m.state("x", 1.0), m.input("u", 1.0, min=0, max=5)
            d = m.disturbance("d", 1.0, span=(0.8, 1.2))
            m.derivative(x, (m.parameter("gain", 1.0) * d**2 * u - x) / 5)
            m.measure(x, noise=0.001)
            m.measure(u, d, noise=0.05)
            m.limit(x, max=1)
            m.profit(x)

    options = {"model": Metered(parameters={"gain": 0.8}), "sensors": {"u": {"bias": 0.1}}}
    last, _ = settled(Metered(), controller(), rl.Step("1 min", d=1.2), duration="5 h", **options)
    assert (last.x, last.u) == approx((1, 1 / 1.44), abs=1e-3)


def test_all_three_shut_the_plant_down_and_start_it_again():
    prices = [rl.Step("5 min", price=20.0), rl.Step("95 min", price=11.0)]
    strategies = standard_strategies(every="30 min")
    result = rl.compare(Mixer(), strategies, duration="4 h", disturbances=prices, strict=True)
    for _, series in result.series.set_index("time").groupby("strategy", observed=True):
        assert list(series.loc[90, ["rich", "lean"]]) == approx([0, 0], abs=0.01)
        assert list(series.loc[240, ["rich", "lean"]]) == approx([0.75, 1], abs=0.01)


def test_a_target_that_the_model_lacks_is_extrapolated_and_logged():
    """The estimator's offset is more than the outflow can ever take away."""

    class Bounded(rl.Plant):
        def declare(self, m):
            x, u = m.state("x", 0.0), m.input("u", 0.0, min=-0.1, max=0.1)
            m.derivative(x, u - ca.tanh(x))
            m.limit(x, max=1)
            m.measure(x)
            m.profit(-(u**2))

    model, inbox = model_of(Bounded()), rl.Inbox()
    inbox.put(rl.Estimate(model.guess.values, Vector("x", [3.0]), Vector((), ())))
    inbox.put(rl.Setpoints({"x": 0.0}))
    mpc = rl.TrackingMPC(every="100 ms", tracked=["x"], supervise=False)
    mpc.start(model)
    moves = [mpc.step(inbox).values["u"] for _ in range(30)]
    assert max(moves[12:]) < 0
    assert [kind for kind, _ in inbox.notes] == ["fallback", "conflict"]


@pytest.mark.parametrize("solver", ["daqp", "osqp", "cvxpy"])
def test_a_zone_that_crosses_the_plants_limit_gives_way_and_is_named_once(solver):
    mpc = rl.ZoneMPC(solver=solver, zones={"u:min": 0.5})
    last, result = settled(Lag(), mpc, rl.Step("2 min", **{"u:max": 0.2}), duration="6 min")
    assert last.u == approx(0.2, abs=1e-6)
    (text,) = result.events.query("kind == 'conflict'").text
    assert "u:min = 0.5" in text
    assert "u:max = 0.2" in text


def test_back_off_follows_the_measured_scatter():
    plant = Lag(parameters={"x:max": 0.8})
    on_limit, backed_off = (
        settled(plant, rl.ZoneMPC(auto_back_off=k), duration="10 h", noise=True)[1].series.x[300:]
        for k in (0, 3)
    )
    scatter = np.hypot(on_limit.std(), 0.01)
    assert on_limit.mean() - backed_off.mean() == approx(3 * scatter, rel=0.2)
    assert backed_off.max() < 0.8 < on_limit.max()


@pytest.mark.filterwarnings("ignore:.*no steady state")
def test_the_target_does_not_fall_over_a_fold_to_the_cold_reactor():
    """With more and colder feed, the reactor goes out at the old inputs."""
    steps = rl.Step("5 s", m_in=66, T_in=257), rl.Step("400 s", m_in=75, p_in=190, T_in=240)
    plant, controller = rl.plants.AmmoniaReactor(), rl.SensitivityMPC()
    last, _ = settled(plant, controller, *steps, duration="1200 s", noise=True)
    assert last.profit_rate > 0.95 * last.optimal_profit_rate
