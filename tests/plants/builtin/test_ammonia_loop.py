"""Against an independent calculation of the loop of Graciano et al. (2015), with our feed."""

import pytest

import rtoloop as rl


def test_nominal_optimum():
    best = rl.optimize(rl.plants.AmmoniaLoop())
    found = [best["P_reac"], best["T_flash"], best["sf"], best["S6"], best.profit]
    assert found == pytest.approx([359.656, 267.434, 0.68462, 2.9261, 3163.451], rel=1e-5)
    assert best.active == ()


@pytest.mark.parametrize(
    ("hydrogen", "profit", "limit"), [(0.82, 1347.439, "T_flash:min"), (0.78, 3926.833, "sf:max")]
)
def test_optimum_at_low_feed(hydrogen, profit, limit):
    best = rl.optimize(rl.plants.AmmoniaLoop(), feed=4.1, z_H2=hydrogen)
    assert best.profit == pytest.approx(profit, abs=1e-3)
    assert best.active == (limit,)


def test_cooling_work_is_defined_at_the_warm_limit():
    warm, nearly = (
        rl.steady(rl.plants.AmmoniaLoop(), T_flash=kelvin).profit for kelvin in (288, 287.9999)
    )
    assert warm == pytest.approx(nearly, abs=0.1)
