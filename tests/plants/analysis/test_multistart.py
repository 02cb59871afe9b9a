"""Several local optima: all are reported, and the loss is counted against the best."""

import casadi as ca
import numpy as np
import pytest

import rtoloop as rl
from rtoloop.experiments.results import verdict
from rtoloop.experiments.spec.catalog import built_in


class TwoHills(rl.Plant):
    """The profit is  tilt x - (x^2 - 1)^2,  and the declared point lies on the left hill."""

    def declare(self, m):
        x = m.state("x", -1.0, scale=0.4)
        m.derivative(x, m.input("u", -1.0, min=-2, max=2) - x)
        m.measure(x)
        m.profit(m.price("tilt", 0.2) * x - (x**2 - 1) ** 2, "$")


def hilltops(tilt):
    """Their heights, the highest first, from the roots of the slope."""
    x = np.array([root.real for root in np.roots([-4, 0, 4, tilt]) if not root.imag])
    x = x[3 * x**2 > 1]
    return sorted(tilt * x - (x**2 - 1) ** 2, reverse=True)


@pytest.mark.parametrize("tilt", [0.2, -0.5, 0.0, 3.0])
def test_the_best_is_found_and_the_others_are_reported(tilt):
    best = rl.optimize(TwoHills(), tilt=tilt)
    assert [each.profit for each in (best, *best.others)] == pytest.approx(hilltops(tilt), abs=1e-9)


def test_a_declared_point_on_a_hilltop_does_not_hide_the_other_hill():
    best = rl.optimize(TwoHills(parameters={"tilt": 1e-3}))
    assert best.profit == pytest.approx(hilltops(1e-3)[0])


def test_without_further_starts_it_is_the_optimum_near_the_declared_values():
    local = rl.optimize(TwoHills(optimum_starts=0))
    assert (local.profit, local.others) == (pytest.approx(hilltops(0.2)[1]), ())


def test_optima_in_corners_are_found():
    class Bowl(rl.Plant):
        def declare(self, m):
            u = m.input("u", [0.1, 0.1], min=[-3, -2], max=[1, 1])
            m.profit(ca.sumsqr(u))

    best = rl.optimize(Bowl(optimum_starts=16))
    assert [each.profit for each in (best, *best.others)] == pytest.approx([13, 10, 5, 2])


def test_a_kink_in_another_input_does_not_stop_the_search():
    class Ridge(rl.Plant):
        def declare(self, m):
            x, v = m.input("x", -1.0, min=-2, max=2), m.input("v", 0.0, min=-1, max=1)
            m.profit(0.2 * x - (x**2 - 1) ** 2 - ca.fabs(v - 0.3))

    best = rl.optimize(Ridge())
    assert [each.profit for each in (best, *best.others)] == pytest.approx(hilltops(0.2), abs=1e-6)


def test_the_command_names_the_other(cli):
    plant = f"{__file__}:TwoHills"
    [other] = cli("optimize", plant, "--json").json["other_optima"]
    assert other["profit"] == pytest.approx(hilltops(0.2)[1])
    assert f"{other['profit']:.6g}" in cli("optimize", plant).stdout


def test_the_loss_is_against_the_best_as_they_swap_vanish_and_return():
    tilts = [0.2, -0.2, -3.0, 0.3, 3.0, -0.4]
    steps = [rl.Step(f"{time} s", tilt=tilt) for time, tilt in enumerate(tilts)]
    result = rl.compare(TwoHills(), {"hold": []}, duration="6 s", disturbances=steps)
    best = sum(hilltops(tilt)[0] for tilt in tilts)
    assert result.table.optimal_profit["hold"] == pytest.approx(best)
    assert result.series.u[0] > 0
    counted, other = hilltops(0.2)
    assert f"{counted:.6g} $/s, and not {other:.6g} $/s" in verdict.caveats(result.summary)[0]


def test_a_widened_limit_opens_a_new_optimum():
    plant, wider = TwoHills(parameters={"u:max": -0.5}), rl.Step(**{"u:max": 2})
    result = rl.compare(plant, {"hold": []}, duration="1 s", disturbances=[wider])
    best, other = hilltops(0.2)
    assert result.table.loss["hold"] == pytest.approx(best - other)
    assert result.summary["plant"]["local_optima"]["conditions"] == {"u:max": 2}


@pytest.mark.study
@pytest.mark.parametrize("plant", [cls for cls in built_in("plant").values() if cls.single_optimum])
def test_a_plant_that_claims_a_single_optimum_shows_no_other(plant):
    best = rl.optimize(plant(optimum_starts=12))
    for found in (best, *best.others):
        assert found.profit == pytest.approx(rl.optimize(plant()).profit, abs=1e-5)
