"""The stand-in against Alves (2020), section 4.1. Tables 2 and 3 served to calibrate it."""

import pytest

import rtoloop as rl

RANKING = ["xB", "L_F", "V_F", "L_D", "D_F"]


def losses(problem):
    return {c.measurements[0]: c.loss.worst for c in rl.soc.best_subsets(problem, 1, 5).candidates}


def test_optimum_is_near_table_3():
    best = rl.optimize(rl.plants.C3Splitter())
    assert best.profit == pytest.approx(2759.608, rel=0.002)
    assert best.values.take(["D_F", "L_D", "QR"]) == pytest.approx(
        [0.6372, 13.5629, 56.8907], rel=0.015
    )
    assert best.active == ("xD:min",)


@pytest.mark.parametrize(
    ("L_D", "D_F", "xD"), [(12.5002, 0.6388, 0.991818), (13.5982, 0.6399, 0.994949)]
)
def test_purity_is_near_table_2_and_propene_balances(L_D, D_F, xD):
    point = rl.steady(rl.plants.C3Splitter(), L_D=L_D, D_F=D_F)
    assert point["xD"] == pytest.approx(xD, abs=2e-4)
    assert point["D"] * point["xD"] + point["B"] * point["xB"] == pytest.approx(273)


def test_ranking_is_that_of_table_4_and_losses_match_an_independent_calculation():
    found = losses(rl.soc_problem(rl.plants.C3Splitter()))
    assert list(found) == RANKING
    assert list(found.values()) == pytest.approx([0.49, 35.9, 46.3, 71.7, 459], rel=0.01)


def test_printed_matrices_give_table_4():
    found = losses(
        rl.soc.Problem(
            Gy=[1.3560, 1.4169, -0.1389, 0.0523, 1],
            Gyd=[
                [0.0170, -0.0316, 0.1511],
                [0.0184, -0.0342, -1.1291],
                [-0.00099, 0.0018, 0.0290],
                [0.0013, -0.0023, -0.0111],
                [0, 0, 0],
            ],
            Juu=1921.6795,
            Jud=[15.1472, -28.0727, -485.7841],
            Wd=[27.3, 14.7, 0.1],
            Wn=[0.0086427, 0.009358, 4.402e-5, 6.372e-5, 0.0135632],
            measurements=["L_F", "V_F", "xB", "D_F", "L_D"],
        )
    )
    assert list(found) == RANKING
    assert (found["V_F"], found["L_D"]) == pytest.approx((40.42, 89.59), rel=0.001)
