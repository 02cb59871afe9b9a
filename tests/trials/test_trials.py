"""The default strategies on plants that have no tuning."""

import pytest

from tests.trials import plants, unseen_plants
from tests.trials.cases import KINDS, draw
from tests.trials.judging import faults

DURATIONS = {
    plants.Chemostat: "160 h",
    plants.FourTanks: "80 min",
    plants.Furnace: "160 min",
    plants.Tube: "200 min",
    plants.Surge: "1200 min",
    plants.Compressors: "120 s",
    unseen_plants.Digester: "200 d",
    unseen_plants.Dryer: "400 min",
    unseen_plants.Membranes: "120 min",
    unseen_plants.Recycle: "320 h",
    unseen_plants.Turbine: "240 s",
    unseen_plants.Neutraliser: "400 min",
}
MISLED_RTO = {(unseen_plants.Turbine, "wrong")}
"""The two-step RTO takes the model's error for wind, and its optimum is worse than the start."""


@pytest.mark.study
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("plant", DURATIONS)
def test_no_strategy_goes_wrong(plant, kind):
    found = faults(plant(), draw(plant(), DURATIONS[plant], kind, seed=1))
    if (plant, kind) in MISLED_RTO:
        assert set(found.values()) <= {"loses"}
    else:
        assert found == {}
