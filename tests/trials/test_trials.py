"""The default strategies on plants that have no tuning. `python -m tests.trials` runs more."""

from itertools import cycle

import pytest

from tests.trials.cases import DURATIONS, draw
from tests.trials.classic_plants import Sludge
from tests.trials.judging import faults


@pytest.mark.study
@pytest.mark.parametrize(("plant", "kind"), list(zip(DURATIONS, cycle(["wide", "wrong"]))))
def test_no_strategy_goes_wrong(plant, kind):
    assert faults(plant(), draw(plant(), DURATIONS[plant], kind, seed=1)) == {}


@pytest.mark.study
@pytest.mark.parametrize("seed", [2, 3])
def test_nor_where_a_disturbance_that_is_barely_seen_could_hide_the_models_error(seed):
    assert faults(Sludge(), draw(Sludge(), DURATIONS[Sludge], "wrong", seed)) == {}
