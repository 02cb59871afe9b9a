"""How often the steady target is found, and that this leaves the plant at the same place."""

import pytest
from pytest import approx

import rtoloop as rl
from rtoloop.hierarchy.clock import UNITS
from rtoloop.layers.control.mpc.target import TargetSelector
from tests.toys import Hill, Lag


@pytest.fixture
def renewals(monkeypatch):
    """The minutes at which a target is selected."""
    minutes, select = [], TargetSelector.select

    def counted(self, inbox, *arguments):
        minutes.append(inbox.now // UNITS["min"])
        return select(self, inbox, *arguments)

    monkeypatch.setattr(TargetSelector, "select", counted)
    return minutes


def run(plant, controller, duration, *disturbances):
    strategy = {"a": [rl.SteadyStateRTO(trigger="once"), controller]}
    return rl.compare(plant, strategy, duration=duration, disturbances=list(disturbances))


@pytest.mark.parametrize(
    ("options", "interval"),
    [
        ({}, 1),
        ({"horizon": "200 min"}, 4),
        ({"horizon": "2 d"}, 10),
        ({"target_every": "7 min"}, 7),
    ],
)
def test_a_quiet_plant_gets_its_target_by_the_clock(renewals, options, interval):
    run(Lag(), rl.ZoneMPC(**options), "30 min")
    assert renewals == list(range(0, 30, interval))


@pytest.mark.parametrize(("change", "seen_at"), [({"d": 1.0}, 6), ({"u:max": 4.999}, 5)])
def test_news_does_not_wait_for_the_clock(renewals, change, seen_at):
    run(Lag(), rl.ZoneMPC(target_every="1 h"), "10 min", rl.Step("5 min", **change))
    assert renewals[:2] == [0, seen_at]


@pytest.mark.parametrize("d", [0.04, 0.5])
def test_a_held_target_settles_at_the_optimum(d):
    controller = rl.SensitivityMPC(target_every="20 min")
    last = run(Hill(), controller, "4 h", rl.Step("1 min", d=d)).series.iloc[-1]
    assert [last.u, last.v] == approx([1 - d / 2, 1 - d / 2], abs=1e-3)
