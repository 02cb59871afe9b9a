"""Figures are those of an independent calculation of the plant of Graciano et al. (2015)."""

import numpy as np
import pytest

import rtoloop as rl
from rtoloop.plants.analysis.linear import linearise
from rtoloop.plants.analysis.sensitivity import by_resolving, sensitivities

TEMPERATURES = [f"T{column}_{stage}" for column in (1, 2) for stage in (5, 10, 15, 26, 31, 36)]
OPTIMA = [
    (
        0.40,
        0.20,
        [3.433086, 4.008, 2.122002, 2.387014],
        0.876273,
        [0.961895, 0.985367],
        ["Xt:min", "VB1:max"],
    ),
    (
        0.36,
        0.20,
        [3.494316, 4.008, 2.137424, 2.405],
        0.939438,
        [0.967826, 0.982054],
        ["Xt:min", "VB1:max", "VB2:max"],
    ),
    (
        0.355,
        0.155,
        [3.353476, 3.859238, 2.160854, 2.365898],
        0.891402,
        [0.973702, 0.985030],
        ["Xt:min"],
    ),
    (
        0.415,
        0.155,
        [3.413519, 4.008, 1.998997, 2.201097],
        0.800300,
        [0.970491, 0.985289],
        ["Xt:min", "VB1:max"],
    ),
]


@pytest.mark.parametrize(("benzene", "toluene", "inputs", "profit", "purities", "active"), OPTIMA)
def test_optima(cli, benzene, toluene, inputs, profit, purities, active):
    found = cli(
        "optimize",
        "btx",
        "--set",
        f"z_benzene={benzene}",
        "--set",
        f"z_toluene={toluene}",
        "--json",
    ).json
    assert found["profit"] == pytest.approx(profit, abs=1e-6)
    assert [found["values"][name] for name in ("LT1", "VB1", "LT2", "VB2")] == pytest.approx(
        inputs, abs=1e-5
    )
    assert [found["values"][name] for name in ("Xb", "Xx")] == pytest.approx(purities, abs=1e-6)
    assert found["active"] == active


def test_the_infeasible_corner_names_its_limits(cli):
    outcome = cli("optimize", "btx", "--set", "z_benzene=0.445", "--set", "z_toluene=0.245")
    assert outcome.status == 1
    assert all(word in outcome.stderr for word in ("infeasible", "Xb:min", "VB1:max"))


def test_steady_goes_past_a_limit_and_reports_it(cli):
    found = cli("steady", "btx", "--set", "VB1=4.1", "--json").json
    values = found["values"]
    assert found["violations"]["VB1:max"] == pytest.approx(4.1 - 4.008)
    assert values["D1"] == pytest.approx(4.1 - 3.433086)
    assert values["D1"] + values["D2"] + values["B2"] == pytest.approx(1.41)


def test_dynamics_and_gains_at_nominal():
    best = rl.optimize(rl.plants.BTX())
    constants = linearise(best).time_constants
    assert len(constants) == 246
    assert [*constants[:2], constants[-1]] == pytest.approx([170.4, 74.9, 0.026], rel=0.02)
    gain = sensitivities(best).gain.take(TEMPERATURES, best.model.inputs)
    assert np.linalg.svd(gain)[1] == pytest.approx([1539, 302, 6.0, 2.7], rel=0.02)


@pytest.mark.parametrize(
    "feed", [{}, {"z_benzene": 0.36}, {"z_benzene": 0.355, "z_toluene": 0.155}]
)
def test_kkt_sensitivities_agree_with_solving_again(feed):
    best = rl.optimize(rl.plants.BTX(), **feed)
    found = sensitivities(best).optimal_sensitivity
    assert found.array == pytest.approx(
        by_resolving(best, best.model.disturbances), abs=1e-4, rel=1e-4
    )
    if not feed:
        assert found.take(["T1_10"], ["z_benzene", "z_toluene"])[0] == pytest.approx(
            [-26.78, -32.74], abs=0.01
        )
