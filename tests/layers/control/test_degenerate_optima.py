"""The controllers at optima that are flat in an input, lie at a vertex, or mean shutting down."""

import pytest
from pytest import approx

import rtoloop as rl
from tests.layers.control.corners import Indifferent, Mixer

CONTROLLERS = {
    "direct": rl.Direct(),
    "pi": rl.PI(),
    "pi-soc": rl.PI(soc=True),
    "dmc": rl.DMC(),
    "tracking-nmpc": rl.TrackingNMPC(),
    "economic-nmpc": rl.EconomicNMPC(),
    "economic-weights": rl.TrackingMPC(economic_weights=True),
}
CASES = {
    "flat": (Indifferent(), {"d": 0.6}, {"u": 0.7, "v": 1}),
    "no effect": (Indifferent(wired=False), {"d": 0.6}, {"u": 0.7, "v": 1}),
    "vertex": (Mixer(), {"lean_grade": 0.25}, {"rich": 0.625, "lean": 1}),
    "shutting down": (Mixer(), {"price": 20}, {"rich": 0, "lean": 0}),
}


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("controller", CONTROLLERS)
def test_the_optimum_is_reached_without_a_failure(controller, case, capfd):
    plant, change, best = CASES[case]
    result = rl.compare(
        plant,
        {"s": [rl.HybridRTO(every="15 min"), CONTROLLERS[controller]]},
        duration="100 min",
        disturbances=[rl.Step("1 min", **change)],
    )
    outcome = result.summary["strategies"]["s"]
    assert not {"failure", "fallback"} & set(outcome["events"]), outcome["first_events"]
    assert {name: outcome["final"][name] for name in best} == approx(best, abs=5e-3)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("controller", [name for name in CONTROLLERS if name != "economic-weights"])
def test_a_plant_whose_nominal_optimum_is_a_shutdown_runs_when_that_pays(controller):
    result = rl.compare(
        Mixer(parameters={"price": 20}),
        {"s": [rl.HybridRTO(every="15 min"), CONTROLLERS[controller]]},
        duration="100 min",
        start="declared",
        disturbances=[rl.Step("0 s", price=11)],
        strict=True,
    )
    final = result.summary["strategies"]["s"]["final"]
    assert [final["rich"], final["lean"]] == approx([0.75, 1], abs=5e-3)


def test_default_loops_let_go_at_a_shutdown_and_take_over_again():
    steps = [rl.Step("1 min", price=20), rl.Step("25 min", price=11, lean_grade=0.25)]
    layers = [rl.HybridRTO(every="10 min"), rl.PI()]
    result = rl.compare(Mixer(), {"s": layers}, duration="100 min", disturbances=steps)
    series = result.series.set_index("time")
    assert list(series.loc[11, ["rich", "lean", "grade"]]) == approx([0, 0, 0.5], abs=1e-6)
    assert list(series.loc[100, ["rich", "lean", "grade"]]) == approx([0.625, 1, 0.5], abs=1e-3)


def test_economic_weights_name_the_inputs_of_a_nominal_shutdown():
    layers = [rl.HybridRTO(), CONTROLLERS["economic-weights"]]
    with pytest.raises(rl.InputError, match="rich = 0, lean = 0"):
        rl.compare(Mixer(parameters={"price": 20}), {"s": layers}, duration="1 min")


def test_the_sqp_copes_with_an_input_that_nothing_weighs():
    layer = rl.EconomicNMPC(move_penalty=0)
    steps = [rl.Step("1 min", d=0.6)]
    result = rl.compare(Indifferent(), {"s": [layer]}, duration="30 min", disturbances=steps)
    outcome = result.summary["strategies"]["s"]
    assert outcome["events"] == {}
    assert [outcome["final"]["u"], outcome["final"]["v"]] == approx([0.7, 1], abs=5e-3)
