"""The experiment `tennessee-eastman`.

The figures for Ricker's and Larsson's loops come from an independent simulator (Bathelt, Ricker and
Jelali 2015), with the loops sampled every 1.8 s.
"""

import pytest
from pytest import approx

from rtoloop.experiments.run.running import execute
from rtoloop.experiments.spec.conversion import load_experiment

pytestmark = pytest.mark.study


def run(strategy, upset, **settings):
    settings |= {"disturbances": [{"upset": upset}], "plant.optimum_starts": 0}
    result = execute(load_experiment("tennessee-eastman", settings), strict=True, only=strategy)
    return result.summary["strategies"][strategy]


def highest_pressure(outcome):
    return 2800 + outcome["worst_violation"]["reactor_pressure:max"]


@pytest.mark.parametrize(
    ("strategy", "upset", "mean", "last", "pressure"),
    [
        ("ricker", "IDV1", 112.62, 111.57, 2811),
        ("ricker", "IDV2", 172.00, 171.74, 2805),
        ("larsson", "IDV1", 112.36, 111.54, 2806),
        ("larsson", "IDV2", 170.71, 170.81, 2806),
    ],
)
def test_the_published_loops_cost_what_the_reference_says(strategy, upset, mean, last, pressure):
    outcome = run(strategy, upset, noise=False)
    assert -outcome["profit"] / 48 == approx(mean, abs=0.3)
    assert outcome["final"]["cost"] == approx(last, abs=0.05)
    assert highest_pressure(outcome) == approx(pressure, abs=1)


def test_without_overrides_rickers_loops_trip_when_the_a_feed_is_lost():
    outcome = run("ricker", "IDV6", noise=False, duration="8 h")
    assert outcome["time"] == approx(7.1, abs=0.05)
    assert "stripper_level below" in outcome["unranked"]


@pytest.mark.parametrize("strategy", ["rto-only", "rto-soc", "rto-soc-release"])
def test_the_mpcs_ride_out_a_loss_of_pressure_in_the_main_feed(strategy):
    outcome = run(strategy, "IDV7", duration="3 h")
    assert outcome["status"] == "done" and not outcome["failures"]
    assert highest_pressure(outcome) < 2895  # The paper's limit for normal operation.
