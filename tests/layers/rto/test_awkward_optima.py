"""Every RTO layer on optima that lie at a vertex, are flat in an input, or mean shutting down."""

import json

import pytest
from pytest import approx

import rtoloop as rl
from rtoloop.experiments.run.strategy import assemble
from rtoloop.plants.analysis.models import model_of


class Dilution(rl.Plant):
    """Syrup and water are mixed in a tank, and sold at 1 if the strength is at least a half.

    While syrup costs less than 1.9, the best is to take all 2 of it and as much water. Above that,
    it is to make nothing. The stirrer changes nothing at all.
    """

    time_unit = "min"
    sample_time = "2 min"

    def declare(self, m):
        syrup = m.input("syrup", 1.5, min=0, max=2, scale=0.5)
        water = m.input("water", 1.0, min=0, max=3, scale=0.5)
        m.input("stirrer", 1.0, min=0, max=2)
        strength = m.state("strength", 0.6)
        feed = m.disturbance("feed", 1.0, span=(0.9, 1.1))
        m.derivative(strength, (syrup * (feed - strength) - water * strength) / 8)
        m.measure(strength, noise=0.001)
        m.limit(strength, min=0.5)
        m.profit(syrup + water - m.price("cost", 1.0) * syrup - 0.1 * water)


FORMS = [
    "least-squares",
    "basic",
    "dual",
    "nested",
    "quadratic",
    "gaussian-process",
    "neighbouring-extremals",
]
LAYERS = {
    "steady-state-rto": rl.SteadyStateRTO(every="30 min"),
    "hybrid-rto": rl.HybridRTO(every="30 min"),
    "dynamic-rto": rl.DynamicRTO(every="30 min"),
    "bias-only": rl.BiasOnly(every="30 min"),
    **{form: rl.ModifierAdaptation(form=form, every="30 min") for form in FORMS},
}


@pytest.mark.parametrize("layer", LAYERS)
def test_it_finds_the_vertex_shuts_down_and_starts_again(layer, capfd):
    prices = [rl.Step("2 h", cost=2.5), rl.Step("9 h", cost=1.0)]
    strategies = {"a": [LAYERS[layer], rl.Direct()]}
    result = rl.compare(Dilution(), strategies, disturbances=prices, duration="16 h", strict=True)
    series = result.series.set_index("time")
    probe = 0.12
    for minute, flow in ((118, 2), (538, 0), (958, 2)):
        assert (series.syrup[minute], series.water[minute]) == approx((flow, flow), abs=probe)
    assert set(result.events.kind) <= {"skipped", "note"}
    assert capfd.readouterr() == ("", "")


def test_feedback_rto_hovers_near_a_shutdown():
    """A steady gradient does not exist there, so it makes brief trials."""
    prices = [rl.Step("1 h", cost=2.5), rl.Step("5 h", cost=1.0)]
    strategies = {"a": [rl.FeedbackRTO(), rl.Direct()]}
    result = rl.compare(Dilution(), strategies, disturbances=prices, duration="6 h", strict=True)
    flows = result.series.set_index("time")[["syrup", "water"]]
    assert flows.loc[90:298].mean().max() < 0.2
    assert list(flows.loc[58]) + list(flows.iloc[-1]) == approx([2] * 4, abs=0.01)


def test_what_a_shut_tank_holds_is_not_fitted():
    """The feed changes during the shutdown. No sensor can show that, so the estimate stays."""
    changes = [rl.Step("1 min", feed=1.05), rl.Step("1 h", cost=2.5), rl.Step("2 h", feed=0.9)]
    strategies = {"a": [rl.SteadyStateRTO(every="1 h"), rl.Direct()]}
    result = rl.compare(Dilution(), strategies, disturbances=changes, duration="4 h", strict=True)
    assert result.series["setpoint:feed"].iloc[-1] == approx(1.05, abs=1e-3)
    assert result.events.empty


@pytest.mark.parametrize(
    ("layer", "expected"),
    [
        (rl.SteadyStateRTO(), {"estimator": {"estimate": ["feed"]}}),
        (rl.ModifierAdaptation(form="directional"), {"filter": 0.3, "uncertain": ["feed"]}),
        (rl.DynamicRTO(every="5 min"), {"horizon": "20 min", "reduction": "truncation"}),
        (rl.FeedbackRTO(), {"closed_loop_time": "5 min"}),
        (rl.ExtremumSeeking(adjust=["water"]), {"amplitude": {"water": 0.05}, "window": "100 min"}),
    ],
    ids=lambda value: getattr(value, "name", ""),
)
def test_the_defaults_that_were_chosen_are_stated(layer, expected):
    """The settling time is ten samples, or 20 min."""
    started = assemble({"rto": layer, "control": rl.Direct()}, model_of(Dilution())).layers["rto"]
    chosen = json.loads(json.dumps(started.chosen_defaults()))
    assert {key: chosen[key] for key in expected} == expected
    assert not set(chosen) & set(layer.given())
