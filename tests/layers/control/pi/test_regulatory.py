"""Layers that stand on regulatory loops, and the model that they get."""

import numpy as np
import pytest
from pytest import approx

import rtoloop as rl
from rtoloop.experiments.run.strategy import assemble
from rtoloop.plants.analysis.linear import linearise
from rtoloop.plants.analysis.models import model_of
from rtoloop.plants.analysis.optimum import optimum
from rtoloop.plants.analysis.steady import inventories, nominal_state
from tests.toys import Hill, Lag, Runaway, Static, Tank


def closed(plant, **options):
    model = model_of(plant)
    loops = assemble({"pi": rl.PI(regulatory=True, **options)}, model).layers["pi"]
    return loops.closed(model, "1 min")


def run(plant, layers, duration, *disturbances, **options):
    result = rl.compare(
        plant, {"s": layers}, duration=duration, disturbances=disturbances, strict=True, **options
    )
    return result.series.set_index("time")


def test_setpoints_become_inputs_and_valves_become_measured_limits():
    model = closed(Hill(), loops={"a": "u"})
    assert set(model.inputs) == {"a_setpoint", "v"}
    assert "u" in model.outputs and "u" in model.measurements
    assert {"u:min", "u:max"} <= set(model.limits)


def test_the_poles_are_those_of_the_characteristic_equation():
    # (5 s + 1) s (Tf s + 1) + (Kp s + KI) (Tf s + 1) + KD s^2 = 0, with Tf = KD / Kp / 10.
    Kp, KI, KD, Tf = 2, 0.5, 4, 0.2
    loop = {"by": "u", "gain": Kp, "integral_gain": KI, "derivative_gain": KD}
    poles = linearise(nominal_state(closed(Lag(), loops={"x": loop}))).poles
    s = np.polynomial.Polynomial([0, 1])
    equation = ((5 * s + 1) * s + Kp * s + KI) * (Tf * s + 1) + KD * s**2
    assert np.sort_complex(poles) == approx(np.sort_complex(equation.roots()))


@pytest.mark.parametrize("plant", [Hill(), Tank(), Runaway(), Static()], ids=repr)
def test_closing_the_default_loops_leaves_the_optimum_and_makes_the_plant_stable(plant):
    model = closed(plant)
    name = model.disturbances[0]
    changed = {name: model.guess[name] + model.scale[name] / 2}
    best, on_loops = rl.optimize(plant, **changed), optimum(model, changed)
    assert on_loops.values.take(best.model.inputs) == approx(best.u, abs=1e-5)
    assert linearise(on_loops).stable and not inventories(model)


def test_a_sensor_that_answers_at_once_makes_the_valve_algebraic():
    class Pipe(rl.Plant):
        def declare(self, m):
            flow = m.output("flow", 3 * m.input("valve", 1.0, min=0, max=2))
            m.measure(flow)
            m.profit(-((flow - 3) ** 2))

    model = closed(Pipe(), loops={"flow": {"by": "valve", "gain": 1, "integral_gain": 2}})
    assert model.algebraics == ("valve",)
    assert linearise(nominal_state(model)).poles == approx([-3 * 2 / (1 + 3 * 1)])


CONTROLLERS = [
    rl.TrackingMPC(),
    rl.ZoneMPC(),
    rl.SensitivityMPC(),
    rl.DMC(),
    pytest.param(rl.TrackingNMPC(), marks=pytest.mark.study),
    pytest.param(rl.EconomicNMPC(), marks=pytest.mark.study),
]


@pytest.mark.parametrize("controller", CONTROLLERS, ids=lambda layer: layer.name)
def test_every_mpc_reaches_the_optimum_of_an_unstable_plant_through_its_loop(controller):
    loops = rl.PI(regulatory=True, every="15 s", loops={"x": "u"})
    series = run(Runaway(), [rl.HybridRTO(), controller, loops], "90 min", rl.Step("2 min", d=0.4))
    assert series["u"].iloc[-1] == approx(-0.7, abs=0.01)


def test_an_mpc_keeps_the_valves_limit_by_moving_the_setpoint():
    layers = [
        rl.SteadyStateRTO(trigger="once"),
        rl.TrackingMPC(tracked=["x"]),
        rl.PI(regulatory=True, loops={"x": "u"}),
    ]
    series = run(Lag(), layers, "90 min", rl.Step("5 min", **{"u:max": 0.6}))
    assert series[["x", "u"]].iloc[-1].values == approx([0.6, 0.6], abs=1e-3)
    # The RTO still asks for 1. The MPC lets a limit be passed by its sensor's noise level.
    assert series["setpoint:x"].iloc[-1] == approx(0.6, abs=0.05)


def test_an_rto_alone_sets_the_setpoints_and_the_saved_run_repeats(tmp_path):
    layers = [rl.SteadyStateRTO(every="1 h"), rl.PI(regulatory=True), rl.Console(every="2 min")]
    step = rl.Step("1 min", feed=1.1)
    result = rl.compare(Tank(), {"s": layers}, duration="4 h", disturbances=[step], strict=True)
    assert result.series["steam"].iloc[-1] == approx(0.55, abs=1e-3)
    result.save(tmp_path / "run")
    again = rl.run(tmp_path / "run" / "experiment.toml")
    assert again.series["steam"].values == approx(result.series["steam"].values)


def test_a_loop_on_a_formula_of_a_late_sensor_has_a_setpoint_above():
    loops = rl.PI(regulatory=True, formulas={"twice": "2 * x"}, loops={"twice": "u"})
    sensors = {"x": {"dead_time": "1 min"}}
    series = run(Lag(), [rl.HybridRTO(), loops], "90 min", rl.Step("5 min", d=1), sensors=sensors)
    assert series["u"].iloc[-1] == approx(0.5, abs=0.01)


def test_the_plants_tuning_for_layers_on_loops_wins_and_names_only_their_inputs():
    class Tuned(Hill):
        tuning = {
            "mpc": {"moves": 3, "horizon": "1 h", "move_weight": {"u": 2, "v": 4}},
            "on-loops": {"mpc": {"horizon": "20 min"}},
        }

    tuning = closed(Tuned(), loops={"a": "u"}).plant.tuning
    assert tuning["mpc"] == {"moves": 3, "horizon": "20 min", "move_weight": {"v": 4}}


def test_a_loop_without_integral_action_has_the_bias_that_the_model_expects():
    loops = rl.PI(regulatory=True, loops={"x": {"by": "u", "gain": 2}})
    layers = [rl.HybridRTO(), loops]
    series = run(Lag(), layers, "1 h", rl.Step("5 min", d=1), start={"u": 0.2})
    assert series["u"].iloc[-1] == approx(0.5, abs=0.01)


def test_a_layer_with_a_model_of_its_own_gets_that_model_closed():
    rto = rl.SteadyStateRTO(trigger="once", model=Lag(parameters={"tau": 9}))
    series = run(Lag(), [rto, rl.PI(regulatory=True, loops={"x": "u"})], "1 h", start={"u": 0.2})
    assert series["x"].iloc[-1] == approx(1, abs=1e-3)


@pytest.mark.parametrize(
    ("layers", "message"),
    [
        ([rl.HybridRTO(), rl.PI(regulatory=True), rl.PI(regulatory=True)], "both regulatory"),
        ([rl.Console(), rl.PI()], "needs loops beneath"),
        (
            [rl.HybridRTO(), rl.PI(regulatory=True, loops={"x": {"by": "u", "setpoint": 1}})],
            "nothing for the layers above",
        ),
        (
            [rl.HybridRTO(), rl.DMC(inputs=["u"]), rl.PI(regulatory=True, loops={"x": "u"})],
            "unknown input 'u'.*x_setpoint",
        ),
    ],
)
def test_refusals(layers, message):
    with pytest.raises(rl.InputError, match=message):
        run(Lag(), layers, "1 h")
