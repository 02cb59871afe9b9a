"""Every controller and RTO layer, with default options, on every built-in plant."""

import pytest

import rtoloop as rl
from rtoloop.experiments.spec.catalog import built_in
from rtoloop.hierarchy.clock import format_time
from rtoloop.plants.analysis.models import model_of

PLANTS = built_in("plant")
LAYERS = {
    name: cls for name, cls in built_in("layer").items() if cls.stage in ("optimise", "control")
}
del LAYERS["adp"]  # It needs a table.
del LAYERS["setpoint-schedule"]  # It has nothing to send by default.
del LAYERS["test-signal"]  # It upsets the plant on purpose.
_NEED_A_STEADY_STATE = (
    "bias-only",
    "extremum-seeking",
    "feedback-rto",
    "isope",
    "modifier-adaptation",
)
REFUSED = {
    **{
        (plant, "extremum-seeking"): "no sensor shows"
        for plant in ("ammonia-loop", "btx", "c3-splitter", "cumene")
    },
    **{("reactor-column", layer): "MR integrates" for layer in _NEED_A_STEADY_STATE},
    ("reactor-column", "dmc"): "do not settle",
    **{("tennessee-eastman", layer): "holdup_G integrates" for layer in _NEED_A_STEADY_STATE},
    ("tennessee-eastman", "dmc"): "do not settle",
    ("tennessee-eastman", "dynamic-rto"): "is unstable",
}
"""A word from the reason, for each pair that cannot work."""
SAMPLES = 40


@pytest.mark.study
@pytest.mark.parametrize("layer", LAYERS)
@pytest.mark.parametrize("plant", PLANTS)
def test_a_pair_works_or_is_refused_with_the_reason(plant, layer):
    model, cls = model_of(PLANTS[plant](optimum_starts=0)), LAYERS[layer]
    strategy = [cls(), rl.Direct()] if cls.stage == "optimise" else [rl.SteadyStateRTO(), cls()]
    nudge = {name: model.guess[name] + model.scale[name] / 20 for name in model.disturbances[:1]}
    options = {
        "duration": format_time(SAMPLES * model.sample_time),
        "disturbances": [rl.Step(format_time(2 * model.sample_time), **nudge)] if nudge else [],
    }
    if reason := REFUSED.get((plant, layer)):
        with pytest.raises(rl.InputError, match=reason):
            rl.compare(model.plant, {"pair": strategy}, **options)
        return
    result = rl.compare(model.plant, {"pair": strategy}, strict=True, **options)
    outcome = result.summary["strategies"]["pair"]
    assert (result.messages.type == "Move").any()
    assert all(amount < model.scale[limit] for limit, amount in outcome["worst_violation"].items())
    assert outcome["loss"] < rl.optimize(model.plant).problem.cost_scale * outcome["time"]
