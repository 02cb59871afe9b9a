import numpy as np
import pytest
from pytest import approx
from scipy.optimize import minimize

import rtoloop as rl
from rtoloop.layers.rto.modifier.forms.differences import well_conditioned
from rtoloop.layers.rto.modifier.forms.nelder_mead import nelder_mead
from tests.layers.rto.modifier.reactor import final, run, settled, until_in_band
from tests.toys import Hill, Lag, Static, Tank

MA = rl.ModifierAdaptation


class Pair(rl.Plant):
    """At steady state a = gain u and b = v.

    With gain 2, the optimum is u = 0.8, v = 1, or as a's limit allows.
    """

    time_unit = "min"
    sample_time = "2 min"
    metered: bool = False

    def declare(self, m):
        a, b = m.state("a", 1.0, scale=1.0), m.state("b", 1.0, scale=1.0)
        u, v = m.input("u", 1.0, min=-2, max=3), m.input("v", 1.0, min=-2, max=3)
        m.derivative(a, m.parameter("gain", 1.0) * u - a)
        m.derivative(b, v - b)
        profit = 10 - (a - m.price("goal", 2.0)) ** 2 - u**2 - (b - 1) ** 2
        m.measure(*([m.output("earnings", profit)] if self.metered else [a, b]), noise=0.01)
        m.limit(a, max=5)
        m.profit(profit)


def on_pair(rto, runs=20, parameters=None, control=None, metered=False, **options):
    plant = Pair(metered=metered, parameters={"gain": 2} | (parameters or {}))
    options = {"duration": f"{runs / 2} h", "start": "declared", "strict": True} | options
    return rl.compare(
        plant, {"only": [rto, control or rl.Direct()]}, model=Pair(metered=metered), **options
    )


@pytest.mark.parametrize(
    ("options", "runs"),
    [
        ({}, 10),
        ({"lagrangian": True}, 10),
        ({"form": "basic", "probe": {"u": 0.01, "v": 0.01}}, 40),
        ({"form": "directional", "probe": {"u": 0.01, "v": 0.01}}, 30),
        ({"form": "dual"}, 30),
        ({"form": "nested"}, 50),
        ({"form": "nested", "lagrangian": True}, 40),
        ({"form": "quadratic"}, 20),
        ({"form": "gaussian-process"}, 20),
        ({"form": "gaussian-process", "lagrangian": True}, 20),
        ({"form": "hybrid"}, 60),
    ],
    ids=str,
)
def test_each_form_finds_the_optimum_with_a_wrong_gain(options, runs):
    end = final(on_pair(MA(every="30 min", **options), runs))
    assert (end["u"], end["v"]) == approx((0.8, 1.0), abs=0.04)  # The model's optimum is u = 1.


def test_the_nested_form_probes_again_where_its_slopes_led_further_than_max_step():
    """The modifier falls with u, so the one that is probed at the start leads past 0.8."""
    rto = MA(every="30 min", form="nested", lagrangian=True, max_step=0.5)
    end = final(on_pair(rto, 40, start={"u": 2.9, "v": 1.0}))
    assert (end["u"], end["v"]) == approx((0.8, 1.0), abs=0.04)


def test_neighbouring_extremals_remove_a_small_parametric_error_to_first_order():
    end = final(
        on_pair(MA(form="neighbouring-extremals", every="30 min"), 20, {"gain": 1.1, "goal": 2.0})
    )
    assert end["u"] == approx(2.2 / 2.21, abs=0.005)
    limited = final(
        on_pair(MA(form="neighbouring-extremals", every="30 min"), 20, {"gain": 1.1, "a:max": 0.5})
    )
    assert limited["a"] == approx(0.5, abs=1e-4)


def test_a_metered_profit_is_enough():
    result = on_pair(MA(every="30 min"), metered=True)
    assert final(result)["u"] == approx(0.8, abs=0.02)
    assert list(result.events.text) == [
        "the sensors do not determine a: the fitted model fills the gap"
    ]


def test_a_sensor_that_shows_a_wrong_parameter_more_than_the_state_is_not_believed():
    """The sensor's zero is off by 0.1, which would be read as an error of 10 in x."""

    class Faint(Lag):
        def declare(self, m):
            x, u = m.state("x", 1.0, scale=1.0), m.input("u", 1.0, min=-5, max=5)
            m.derivative(x, (u - x) / 5)
            m.measure(m.output("y", x / 100 + m.parameter("zero", 1.0)))
            m.profit(1 - (x - 2) ** 2 - u**2)

    strategies = {"only": [MA(every="1 h"), rl.Direct()]}
    result = rl.compare(Faint(parameters={"zero": 1.1}), strategies, model=Faint(), duration="8 h")
    assert final(result)["u"] == approx(1.0, abs=0.01)
    assert list(result.events.text) == [
        "the sensors do not determine profit: the fitted model fills the gap"
    ]


def test_a_wrong_gain_is_not_mistaken_for_a_disturbance():
    class Steep(Lag):
        def declare(self, m):
            x, u = m.state("x", 1.0, scale=1.0), m.input("u", 1.0, min=-5, max=5)
            m.derivative(x, (2 * u - x) / 5)
            m.measure(x)
            m.profit(1 - (x - 2) ** 2 - u**2)

    result = rl.compare(
        Steep(), {"only": [MA(every="1 h"), rl.Direct()]}, model=Lag(), duration="16 h"
    )
    assert final(result)["u"] == approx(0.8, abs=0.04)  # Two-step ends at 2/3.


@pytest.mark.parametrize(
    ("plant", "name", "best"), [(Lag, "u", 0.8), (Hill, "u", 0.8), (Static, "u", np.log(2))]
)
def test_an_unmeasured_disturbance_is_followed(plant, name, best):
    strategies = {"only": [MA(every="2 h"), rl.Direct(trigger="message")]}
    options = {
        "disturbances": [rl.Step("4.5 h", d=0.4)],
        "duration": "24 h",
        "measure_every": "5 min",
    }
    assert final(rl.compare(plant(), strategies, strict=True, **options))[name] == approx(
        best, abs=0.01
    )


@pytest.mark.parametrize("form", ["dual", "nested"])
def test_a_disturbance_between_two_probes_is_not_read_as_slope(form):
    strategies = {"only": [MA(form=form, every="2 h"), rl.Direct()]}
    result = rl.compare(Lag(), strategies, disturbances=[rl.Step("2.5 h", d=0.4)], duration="14 h")
    assert abs(result.series.u - 0.8).max() < 0.3


def test_an_unannounced_change_and_a_new_price_are_followed():
    changes = [rl.Step("4.1 h", gain=3.0), rl.Step("10.1 h", goal=1.0)]
    series = on_pair(MA(every="30 min"), 32, disturbances=changes).series.set_index("time")
    assert (series.u[600], series.u.iloc[-1]) == approx((0.6, 0.3), abs=0.02)


def test_limits_back_off_and_move_limits_are_kept():
    result = on_pair(
        MA(every="30 min", back_off={"a:max": 0.1}, max_move={"u": 0.3}),
        10,
        {"a:max": 1.2},
        start={"u": 0.1},
    )
    assert final(result)["a"] == approx(1.1, abs=1e-3)
    assert abs(result.series.u.diff()).max() <= 0.3 + 1e-6


def test_a_slanted_probe_keeps_the_bounds_in_a_corner():
    """Its first probe moves both inputs the same way, of which one is at each end of its range."""
    rto = MA(every="30 min", form="printed-least-squares")
    corner = {"u:max": 0.5, "v:min": 1.5}
    result = on_pair(rto, 4, corner, start={"u": 0.5, "v": 1.5})
    assert result.series.u.max() <= 0.5 + 1e-6
    assert result.series.v.min() >= 1.5 - 1e-6


def test_inputs_of_other_layers_are_left_alone():
    end = final(on_pair(MA(every="30 min", inputs=["u"]), 10, start={"u": 1.0, "v": 0.0}))
    assert (end["u"], end["v"]) == approx((0.8, 0.0), abs=0.02)


@pytest.mark.parametrize("setpoints", [None, ["a", "b"]])
@pytest.mark.parametrize("control", ["TrackingMPC", "ZoneMPC", "SensitivityMPC", "DMC"])
def test_it_stacks_on_each_controller(control, setpoints):
    rto = MA(every="2 h", setpoints=setpoints)
    end = final(on_pair(rto, 48, control=getattr(rl, control)()))
    assert (end["u"], end["v"]) == approx((0.8, 1.0), abs=0.03)


def test_it_rides_through_a_dead_sensor_and_an_outage():
    faults = {
        "channels": [{"source": "sensors", "outages": [["2 h", "5 h"]]}],
        "sensors": {"b": {"missing": 0.8}},
    }
    result = on_pair(MA(every="30 min"), 40, **faults)
    assert "skipped" in set(result.events.kind)
    assert final(result)["u"] == approx(0.8, abs=0.03)


@pytest.mark.parametrize(
    ("plant", "options", "reason"),
    [
        (Tank, {}, "level integrates"),
        (Pair, {"setpoints": ["a"]}, "needs 2 names"),
        (Pair, {"setpoints": ["a", "u"]}, "cannot set a, u one by one"),
        (Pair, {"setpoints": ["a", "c"]}, "unknown measured variable or input"),
        (Pair, {"probe": {"a": 0.1}}, "unknown name in `probe`"),
        (Pair, {"uncertain": ["goal"]}, "unknown parameter"),
        (Pair, {"directions": 3}, "only 2 directions"),
    ],
)
def test_refusals_give_the_reason(plant, options, reason):
    with pytest.raises(rl.InputError, match=reason):
        rl.compare(plant(), {"only": [MA(**options), rl.Direct()]}, duration="1 h")


def test_the_dual_regions_are_exactly_the_well_conditioned_points():
    class Visited:
        def __init__(self, *position):
            self.position = np.array(position)

    previous = [Visited(0.0, 0.0), Visited(1.0, 0.5)]
    regions = well_conditioned(previous, 0.2)
    points = np.random.default_rng(0).uniform(-4, 4, (300, 2))
    expected = [np.linalg.cond([point - x.position for x in previous]) <= 5 for point in points]
    assert [any(region.holds(point) for region in regions) for point in points] == expected
    assert 50 < sum(expected) < 250


def test_nelder_mead_visits_the_points_that_scipy_does():
    def cost(x):
        return (x[0] - 2.3) ** 2 + 3 * (x[1] + 1.1 - x[0] ** 2 / 4) ** 2

    theirs = []
    options = {"initial_simplex": [[0, 0], [1, 0], [0, 1]], "maxfev": 40}
    minimize(
        lambda x: theirs.append(x.copy()) or cost(x), [0, 0], method="Nelder-Mead", options=options
    )
    search = nelder_mead(2, 0.0, 100)
    ours = [next(search)]
    while len(ours) < len(theirs):
        ours.append(search.send(cost(ours[-1])))
    assert np.array(ours) == approx(np.array(theirs))


@pytest.mark.parametrize(
    "feed", [1.4, *(pytest.param(x, marks=pytest.mark.study) for x in (1.6, 1.8275, 2.0, 2.1))]
)
def test_defaults_reach_the_reactors_optimum_and_stay_where_two_step_stalls(feed):
    rto = MA(every="1 h")
    result = run(rto, 16, feed=feed)
    end = final(result)
    assert until_in_band(settled(result, rto), end["best"]) <= 5
    assert end["X_A"] < 0.0851 and end["X_G"] < 0.1051
    fit = {"estimator": {"estimate": ["F_A", "k1", "k2"]}, "reconciler": {"max_faults": 0}}
    stalled = final(run(rl.SteadyStateRTO(every="1 h", **fit), 8, feed=feed))
    assert stalled["profit"] < 0.995 * end["best"]


@pytest.mark.study
@pytest.mark.parametrize("control", ["Direct", "TrackingMPC", "ZoneMPC", "SensitivityMPC", "DMC"])
@pytest.mark.parametrize(("at", "feed"), [("8 h", 1.4), ("8.6 h", 2.1)])
def test_defaults_follow_a_step_in_the_reactors_feed(control, at, feed):
    end = final(
        run(
            MA(every="1 h"),
            24,
            control=getattr(rl, control)(),
            disturbances=[rl.Step(at, F_A=feed)],
        )
    )
    assert end["profit"] == approx(end["best"], rel=0.005)


@pytest.mark.study
@pytest.mark.parametrize("seed", range(3))
def test_probing_dies_down_under_noise(seed):
    rto = MA(every="1 h")
    profits = settled(run(rto, 36, "unconstrained", noise=True, seed=seed), rto)
    assert until_in_band(profits, 191.221) <= 24


def test_the_nested_form_stays_near_the_limits_of_a_noisy_evaporator():
    """With an exact model only its probes and trials move it, each by about a scale."""
    plant, rto = rl.plants.Evaporator(), MA(form="nested")
    layers = [rto, rl.Direct(trigger="message")]
    result = rl.compare(plant, {"only": layers}, duration="48 h", noise=True, log_every="1 h")
    assert result.series.X2.min() > 35.5 - 3
    assert abs(result.series.F3 - rl.optimize(plant)["F3"]).max() < 3 * 3.0


def test_a_noisy_sensor_on_an_input_does_not_misplace_the_probes():
    class Metered(Lag):
        def declare(self, m):
            x, u = m.state("x", 1.0, scale=1.0), m.input("u", 1.0, min=-5, max=5)
            m.derivative(x, (u - x) / 5)
            m.measure(x, noise=1e-6)
            m.measure(u, noise=1.0)
            m.profit(1 - (x - 2) ** 2 - u**2)

    layers = [MA(form="basic", every="2 h", probe={"u": 0.02}), rl.Direct()]
    result = rl.compare(Metered(), {"only": layers}, duration="8 h", noise=True)
    assert abs(result.series.u - 1).max() < 0.021
