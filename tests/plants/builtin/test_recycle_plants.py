"""Against the tables of Tosukhowong (2006), or an independent calculation where it has none."""

import numpy as np
import pytest
from pytest import approx

import rtoloop as rl
from rtoloop.plants.analysis.linear import linearise
from rtoloop.plants.analysis.models import model_of
from rtoloop.plants.analysis.steady import inventories

FLASH, COLUMN = rl.plants.ReactorFlash(), rl.plants.ReactorColumn()
COLUMN_FRACTIONS = "x1R", "x2R", "x1D", "x2D", "x1B", "x2B"


def gains(plant, outputs, inputs):
    A, B, C, D = linearise(rl.steady(plant)).select(outputs, inputs)
    return D - C @ np.linalg.solve(A, B)


def test_flash_steady_state_is_table_3():
    values = rl.steady(FLASH).values
    for vessel in "RM":
        assert values.take(f"x{i}{vessel}" for i in "123") == approx(
            [0.8861, 0.1082, 0.0058], abs=1e-4
        )
    assert values.take(["x1B", "x2B", "x3B", "x1D"]) == approx(
        [0.1139, 0.7779, 0.1082, 0.9295], abs=1e-4
    )


def test_flash_time_constants_are_table_7():
    published = [103.29, 60, 60, 6.38, 6.38, 3.19, 3.05, 2.59, 2.59, 1, 1, 0.5]
    assert 1 / abs(linearise(rl.steady(FLASH)).poles) == approx(published, rel=2e-3)


def test_flash_step_responses_are_equations_18_and_19():
    outputs, nominal = ("x1R", "x2R", "x1B", "x2B", "x1M", "x2M"), rl.steady(FLASH)
    steps = [
        rl.steady(FLASH, **{name: nominal[name] + 1}).values.take(outputs)
        - nominal.values.take(outputs)
        for name in ("F0", "D")
    ]
    assert steps[0][:4] == approx([0.0518, -0.0491, 0.2970, -0.2259], abs=1e-4)
    assert steps[1][:4] == approx([-0.0009, 0.0010, -0.0035, 0.0019], abs=1e-4)
    assert np.linalg.svd(steps)[1] == approx([0.3866, 0.0011], abs=1e-4)
    assert gains(FLASH, outputs[:4], ("F0",)).ravel() == approx(
        [0.1868, -0.1772, 0.3404, -0.0988], abs=1e-4
    )


def test_flash_needs_a_higher_reactor_level_for_more_product():
    best = rl.optimize(FLASH, Bsp=2.0)
    assert best.active == ("x1B:max",)
    assert best.values.take(["F0", "HRsp", "D"]) == approx([2.0, 22.67, 30.03], abs=5e-3)
    assert set(rl.steady(FLASH, F0=2.0, D=37.0).violations) == {"x1B:max", "x2B:min"}


def test_flash_product_flow_stops_at_zero_and_recovers():
    jump = [rl.SetpointSchedule(points=[{"set": {"F0": 2.0, "D": 37.0}}]), rl.Direct()]
    flow = rl.compare(FLASH, {"jump": jump}, duration="30 min", log_every="10 s").series["B"]
    assert flow.min() == 0
    assert flow.iloc[-1] == approx(2.0, abs=1e-3)


def test_column_steady_state_is_table_8():
    values = rl.steady(COLUMN).values
    published = [0.8996, 0.0939, 0.9496, 0.0494, 0.0104, 0.8863, 0.1033]
    assert values.take([*COLUMN_FRACTIONS, "x3B"]) == approx(published, abs=1e-4)
    assert values.take(["F", "D", "V"]) == approx([1880, 1780, 2070])
    assert len(model_of(COLUMN).states) == 39


def test_column_inventory_integrates():
    assert inventories(model_of(COLUMN)) == ("MR",)
    with pytest.raises(rl.SolveError, match="MR integrates, and drifts by 5"):
        rl.steady(COLUMN, F0=105)


@pytest.mark.parametrize(("purity", "rate"), [(0.886, 100), (0.85, 115), (0.905, 85), (0.82, 125)])
def test_column_reaches_each_grade(purity, rate):
    best = rl.optimize(COLUMN, x2Bsp=purity, Bsp=rate)
    assert best["x2B"] == approx(purity, abs=1e-4)
    assert best.values.take(["F0", "B"]) == approx([rate, rate], abs=1e-3)


def test_linear_column_is_appendix_a():
    A, B, _, _ = linearise(rl.steady(rl.plants.LinearColumn())).select((), ("F0", "L", "V"))
    entries = [A[i - 1, j - 1] for i, j in [(1, 1), (3, 5), (5, 5), (11, 11), (34, 34), (36, 36)]]
    assert entries == approx([-18.091, 3.6241, -8.3361, -25.616, -29.874, -6.9674], rel=1e-4)
    assert 1e3 * B[[0, 35]].ravel() == approx(
        [0.91234, -0.45416, 0.45416, 0.20101, 0, -0.0097108], abs=1e-4
    )


def test_linear_column_singular_values_are_equations_42_and_24():
    sizes = np.linalg.svd(gains(rl.plants.LinearColumn(), COLUMN_FRACTIONS, ("F0", "L", "V")))[1]
    assert 100 * sizes == approx([1.0980, 0.0046, 0.0029], rel=0.01)
    assert sizes[0] / sizes[1:] / 10 == approx([24, 38], rel=0.01)


@pytest.mark.parametrize(("holdup", "slowest"), [(110, 71.95), (175, 113.19)])
def test_linear_column_slowest_time_constant(holdup, slowest):
    assert model_of(rl.plants.LinearColumn(MT=holdup)).time_constants[0] == approx(
        slowest, rel=5e-3
    )


def test_two_units_has_the_published_optimum_and_says_that_it_stands_in():
    best = rl.optimize(plant := rl.plants.TwoUnits())
    assert best.u == approx([-1.4037, 3.8012, 0.0306, 1.9797], abs=1e-4)
    assert best.values.take(["CV11", "CV21"]) == approx([1, 0], abs=1e-6)
    assert "transfer functions" in plant.stand_in


def test_two_units_takes_other_transfer_functions():
    plant = rl.plants.TwoUnits(transfer={"CV11": {"MV11": {"gain": 3.0, "lags": [2]}}})
    assert rl.steady(plant, MV11=1, MV12=1)["CV11"] == approx(3.8)
