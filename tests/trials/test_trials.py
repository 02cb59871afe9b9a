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
def test_nor_where_the_rto_corrects_a_parameter_and_the_filter_does_not():
    assert faults(Sludge(), draw(Sludge(), DURATIONS[Sludge], "wrong", seed=2)) == {}
