import numpy as np
import pytest
from scipy.optimize import minimize

import rtoloop as rl
from rtoloop.experiments.spec.catalog import built_in
from rtoloop.hierarchy.clock import format_time
from rtoloop.hierarchy.named import Vector
from rtoloop.layers.control.nmpc.mesh import Mesh
from rtoloop.layers.control.nmpc.sqp import Sqp
from rtoloop.plants.analysis.models import model_of
from tests.toys import Hill, Lag, Runaway, Static, Tank, Vessel


def run(plant, layers, duration, *disturbances, **options):
    return rl.compare(
        plant, {"nmpc": layers}, duration=duration, disturbances=list(disturbances), **options
    )


def outcome(*arguments, **options):
    return run(*arguments, **options).summary["strategies"]["nmpc"]


def first_move(plant, values, **options):
    model, layer, inbox = model_of(plant), rl.EconomicNMPC(every="1 min", **options), rl.Inbox()
    layer.start(model)
    point = model.point(values)
    inbox.put(rl.Estimate(point.values, Vector(model.states, point.residual), Vector((), ())))
    return layer.step(inbox).values


@pytest.mark.parametrize("degree", [1, 2, 3])
def test_collocation_converges_at_the_order_of_radau(degree):
    def error(elements):
        matrix = Mesh(np.linspace(0, 1, elements + 1), np.array([0]), degree).differences.toarray()
        return abs(
            np.linalg.solve(matrix[:, 1:] + np.eye(len(matrix)), -matrix[:, 0])[-1] - np.exp(-1)
        )

    assert np.log2(error(8) / error(16)) == pytest.approx(2 * degree - 1, abs=0.1)


@pytest.mark.parametrize("solver", ["sqp", "ipopt"])
@pytest.mark.parametrize("terminal_cost", [False, True])
def test_the_move_is_that_of_an_independent_optimisation(solver, terminal_cost):
    blocks, times = [1, 2, 4], np.linspace(0, 1, 2001)

    def cost(inputs):
        x, total = 0.2, 0.3 * (np.diff(inputs, prepend=1.0) ** 2).sum()
        for u, length in zip(inputs, blocks, strict=True):
            path = u + (x - u) * np.exp(-times * length / 5)
            x, total = path[-1], total + np.trapezoid((path - 2) ** 2 + u**2, times * length)
        return total - terminal_cost * 10 * x  # The costate is 2 tau (x - 2), at the optimum x = 1.

    options = {
        "blocks": blocks,
        "degree": 3,
        "move_penalty": 0.3,
        "terminal_cost": terminal_cost,
        "solver": solver,
    }
    expected = minimize(cost, np.ones(3)).x[0]
    assert first_move(Lag(), {"x": 0.2, "u": 1.0}, **options)["u"] == pytest.approx(
        expected, abs=1e-5
    )


def test_both_solvers_agree_on_a_nonlinear_plan_that_meets_limits():
    values = {"level": 2.95, "heat": 0.1, "out": 0.5, "feed": 1.2}
    sqp, ipopt = (
        first_move(
            Tank(),
            values,
            solver=solver,
            tolerance=1e-4,
            max_move={"steam": 0.3},
            move_penalty=0.05,
        )
        for solver in ("sqp", "ipopt")
    )
    assert sqp.array == pytest.approx(ipopt.array, abs=1e-4)


@pytest.mark.parametrize(
    ("plant", "change", "duration", "best"),
    [
        (Lag, {"d": 0.6}, "40 min", {"u": 0.7}),
        (Hill, {"d": 0.4}, "90 min", {"u": 0.8, "v": 0.8}),
        (Tank, {"feed": 1.2}, "2 h", {"out": 1.2, "steam": 0.6, "level": 2.0}),
        (Runaway, {"d": 0.4}, "90 min", {"u": -0.7}),
        (Vessel, {"leak": 1e-4}, "2 min", {"supply": 1.3e-3}),
        (Static, {"d": 0.3}, "2 s", {"u": np.log(2)}),
    ],
)
def test_it_settles_on_the_optimum_untuned(plant, change, duration, best):
    found = outcome(plant(), [rl.EconomicNMPC()], duration, rl.Step("1 s", **change))
    assert {name: found["final"][name] for name in best} == pytest.approx(best, rel=2e-3)
    assert found["events"] == {}


def test_without_the_terminal_cost_a_short_horizon_drains_the_plant():
    kept, drained = (
        outcome(Tank(), [rl.EconomicNMPC(horizon="10 min", terminal_cost=terminal)], "30 min")[
            "final"
        ]["level"]
        for terminal in (True, False)
    )
    assert kept == pytest.approx(2.0, abs=1e-4)
    assert 1 - 1e-3 < drained < 1.1


def test_prices_and_limits_may_change_during_a_run():
    changes = rl.Step("1 min", goal=4.0), rl.Step("40 min", **{"x:max": 1.5})
    series = run(Lag(), [rl.EconomicNMPC(solver="rti")], "80 min", *changes).series.set_index(
        "time"
    )
    assert [series.x[39], series.x[80]] == pytest.approx([2.0, 1.5], abs=1e-3)


def test_a_limit_holds_at_the_last_step_of_the_horizon():
    options = {"blocks": [5], "degree": 3, "move_penalty": 0, "terminal_cost": False}
    u = first_move(Lag(), {"x": 1.0, "goal": 12.0, "x:max": 2.0}, **options)["u"]
    assert u + (1 - u) * np.exp(-1) == pytest.approx(2.0, abs=1e-5)


def test_bounds_on_inputs_and_moves_are_hard():
    layer = rl.EconomicNMPC(max_move={"u": 0.1})
    u = run(Lag(), [layer], "15 min", rl.Step("1 min", goal=6.0, **{"u:max": 1.75})).series.u
    assert [u.diff().max(), u.max()] == pytest.approx([0.1, 1.75], abs=1e-9)


def test_limits_that_cannot_be_met_are_named():
    result = run(
        Lag(), [rl.EconomicNMPC()], "30 min", rl.Step("1 min", d=9.0), off_spec_prices={"x:max": 1}
    )
    assert "x:max" in result.events.query("kind == 'conflict'").text.iloc[0]
    assert result.summary["strategies"]["nmpc"]["final"]["u"] == pytest.approx(-5)


@pytest.mark.parametrize("estimator", [rl.KalmanFilter, rl.ExtendedKalmanFilter])
def test_a_bias_keeps_the_true_plant_on_its_limit(estimator):
    layers = [estimator(estimate=[], bias_rate=10), rl.EconomicNMPC()]
    found = outcome(Lag(parameters={"goal": 8.0}), layers, "1 h", rl.Step("1 min", d=0.5))
    assert found["final"]["x"] == pytest.approx(3.0, abs=1e-3)


def test_it_moves_only_its_own_inputs_and_keeps_an_rtos_back_off():
    layers = [
        rl.SteadyStateRTO(trigger="once", back_off={"total:max": 0.1}),
        rl.EconomicNMPC(inputs=["u"]),
    ]
    final = outcome(Hill(), layers, "1 h", rl.Step("1 min", d=0.4))["final"]
    assert [final["u"], final["v"]] == pytest.approx([0.5, 1.0], abs=1e-3)


def test_an_old_estimate_and_a_computing_delay_are_bridged():
    def inputs(*layers):
        return run(Lag(), list(layers), "12 min", start={"u": 0.0}).series.u.to_numpy()

    prompt = inputs(rl.EconomicNMPC())
    assert inputs(rl.ExtendedKalmanFilter(every="5 min"), rl.EconomicNMPC()) == pytest.approx(
        prompt, abs=1e-5
    )
    assert inputs(rl.EconomicNMPC(delay="2 min"))[2:-1] == pytest.approx(prompt[:-3], abs=1e-5)


def test_ipopt_takes_over_from_a_failed_sqp_and_says_so(monkeypatch):
    def fail(*arguments):
        raise rl.SolveError("no luck")

    expected = outcome(Lag(), [rl.EconomicNMPC()], "3 min", start={"u": 0.0})
    monkeypatch.setattr(Sqp, "solve", fail)
    found = outcome(Lag(), [rl.EconomicNMPC()], "3 min", start={"u": 0.0})
    assert found["events"] == {"fallback": 3}
    assert found["final"]["u"] == pytest.approx(expected["final"]["u"], abs=1e-6)


@pytest.mark.parametrize(
    ("plant", "options", "message"),
    [
        (Lag, {"move_penalty": {"w": 1}}, "unknown input 'w'"),
        (Lag, {"maximise": "y"}, "unknown variable 'y'"),
        (Lag, {"blocks": [1, 2], "horizon": "1 h"}, "leave `horizon` out"),
        (Lag, {"blocks": [1, 0]}, "blocks"),
        (Runaway, {"every": "30 min"}, "runs away within one period"),
    ],
)
def test_bad_options_are_refused(plant, options, message):
    with pytest.raises(rl.InputError, match=message):
        run(plant(), [rl.EconomicNMPC(**options)], "1 h")


def test_it_states_the_defaults_that_it_chose_and_no_others():
    def chosen(**options):
        layer = rl.EconomicNMPC(every="1 min", **options)
        layer.start(model_of(Lag()))
        return layer.chosen_defaults()

    # Four time constants. A move of one scale costs what the profit's -2 u^2 loses in a sample.
    assert chosen() == {
        "horizon": "20 min",
        "elements": 20,
        "move_penalty": {"u": pytest.approx(2)},
    }
    assert chosen(blocks=[1, 2], elements=3, move_penalty=1) == {}


@pytest.mark.parametrize("layer", [rl.EconomicNMPC, rl.TrackingNMPC])
def test_a_plant_tunes_both_kinds_by_their_family_name(layer):
    assert layer().tuned({"nmpc": {"degree": 4}}).degree == 4


@pytest.mark.study
@pytest.mark.parametrize(
    "name", [name for name in built_in("plant") if name != "tennessee-eastman"]
)
def test_it_settles_on_the_optimum_of_every_built_in_plant(name):
    """Tennessee Eastman takes days to settle, which is too many steps for a test."""
    plant = built_in("plant")[name]()
    model = model_of(plant)
    change = {d: (model.guess[d] + model.span(d)[1]) / 2 for d in model.disturbances[:1]}
    duration = format_time(
        {"btx": 150, "evaporator": 900}.get(name, 450) * rl.EconomicNMPC().default_period(model)
    )
    steps = [rl.Step("1 s", **change)] if change else []
    found = outcome(
        plant, [rl.EconomicNMPC()], duration, *steps, start="optimum" if change else "declared"
    )
    best = rl.optimize(plant, **change)
    assert found["failures"] == 0
    assert max(abs(found["final"][u] - best[u]) / model.scale[u] for u in model.inputs) < 0.05


@pytest.mark.study
def test_the_controller_of_straus_reaches_the_optimum_in_five_minutes_after_an_inverse_response():
    layer = rl.EconomicNMPC(
        every="30 s",
        blocks=[1, 1, 1, 2, 2, 2, 5, 6],
        degree=3,
        move_penalty=20,
        maximise="w30",
        terminal_cost=False,
    )
    series = run(built_in("plant")["ammonia-reactor"](), [layer], "10 min", start="declared").series
    w30 = 0.08 + series.set_index("time").extent / 70
    assert w30[60] < 0.08 + 16.2147 / 70
    assert [w30[300], w30[600]] == pytest.approx([0.3393, 0.3398], abs=1e-4)
