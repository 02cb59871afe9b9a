"""The gains, optimal sensitivities and H matrices in chapters 6, 7 and 13 of Straus (2018)."""

from itertools import combinations

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import root

import rtoloop as rl
from rtoloop.layers.soc.combinations import exact_local
from rtoloop.layers.soc.losses import loss
from rtoloop.layers.soc.problem import SocProblem
from rtoloop.plants.analysis.sensitivity import sensitivities
from rtoloop.plants.modelling.model import Point

FEED = "m_in", "p_in", "T_in", "w_in"
BEDS = 1, 2, 3


def local(variant="dae", names=FEED, **conditions):
    return sensitivities(
        rl.optimize(rl.plants.AmmoniaReactor(variant=variant), **conditions), names
    )


def at_recycle_inlet():
    loop = local("recycle").optimum
    return local(m_in=loop["m_reactor"], w_in=loop["w_reactor"])


def ends(bed):
    return f"T_in{bed}", f"T{10 * bed}"


def bed_problem(slopes, bed, measured, Wd, Wn):
    """One bed's split alone, with the optimal sensitivity of the whole reactor."""
    split, F = [f"u{bed}"], slopes.optimal_sensitivity.take(measured, slopes.disturbances)
    Gy, Juu = slopes.gain.take(measured, split), slopes.hessian.take(split, split)
    return SocProblem(Gy, F, Juu, np.zeros((1, len(Wd))), Wd, np.full(len(measured), Wn))


def ratio(slopes, bed, measured, Wd, Wn=4.0):
    first, second = exact_local(bed_problem(slopes, bed, measured, Wd, Wn))[0]
    return first / second


@pytest.mark.parametrize(
    ("variant", "gains", "sensitivity"),
    [
        ("dae", [576, 1071, 603, 800, 563, 229], [0.91, -0.505, -0.274, 535.4]),
        ("recycle", [667, 1283, 703, 948, 656, 253], [4.13, -0.561, -0.28, 134.9]),
    ],
)
def test_equations_6_32_and_6_33(variant, gains, sensitivity):
    slopes = local(variant)
    assert [-slopes.gain[name, f"u{bed}"] for bed in BEDS for name in ends(bed)] == approx(
        gains, rel=0.003
    )
    assert slopes.optimal_sensitivity.take(["T_in1"], FEED)[0] == approx(sensitivity, rel=0.005)


def test_the_printed_1_14_of_equation_6_33_is_not_reproduced():
    assert local("recycle").optimal_sensitivity["T20", "m_in"] == approx(1.237, abs=0.001)


@pytest.mark.parametrize(
    ("slopes", "Wd", "published", "tolerance"),
    [
        pytest.param(at_recycle_inlet, (5, 20, 20, 0.01), (0.053, 0.329, 1.311), 0.001, id="6.30"),
        pytest.param(
            lambda: local("recycle"), (5, 20, 20, 0.01), (-0.288, -0.161, 0.940), 0.001, id="6.31"
        ),
        pytest.param(local, (20, 20, 20, 0.01), (-0.181, -0.053, 0.971), 0.001, id="6.35"),
        pytest.param(
            at_recycle_inlet, (7, 20, 25, 0.008), (-0.03, 0.23, 1 / 0.74), 0.02, id="7.24"
        ),
    ],
)
def test_inlet_weight_over_outlet_weight(slopes, Wd, published, tolerance):
    slopes = slopes()
    assert [ratio(slopes, bed, ends(bed), Wd) for bed in BEDS] == approx(published, abs=tolerance)


def test_chapter_13_selection_by_enumeration():
    slopes, Wd = local(names=(*FEED, "H2_N2")), (10.5, 15, 15, 0.01, 0.2)

    def cost(bed, measured):
        problem = bed_problem(slopes, bed, measured, Wd, 1e-3)
        return loss(problem, exact_local(problem)).average

    def best(bed, size):
        candidates = (f"T_in{bed}", *(f"T{10 * bed - 9 + i}" for i in range(10)))
        return min(combinations(candidates, size), key=lambda measured: cost(bed, measured))

    assert [best(bed, 1) for bed in BEDS] == [("T8",), ("T18",), ("T25",)]
    assert [best(bed, 2) for bed in BEDS] == [("T4", "T5"), ("T_in2", "T11"), ("T28", "T30")]
    # The published choices for bed 1 are close seconds.
    assert cost(1, ("T9",)) / cost(1, ("T8",)) == approx(1.023, abs=0.002)
    assert cost(1, ("T4", "T6")) / cost(1, ("T4", "T5")) == approx(1.013, abs=0.002)
    pairs = ("T4", "T6"), ("T_in2", "T11"), ("T30", "T28")
    weights = [ratio(slopes, bed, pair, Wd, 1e-3) for bed, pair in zip(BEDS, pairs, strict=True)]
    assert weights == approx([-0.952, -0.982, -0.994], abs=0.003)
    by_ends = [ratio(slopes, bed, ends(bed), Wd, 1e-3) for bed in BEDS]
    assert [abs(by_ends[0]), by_ends[1], 1 / by_ends[2]] == approx([0.055, 0.119, 0.686], abs=0.002)


def test_equation_13_43_holding_the_inlets_takes_two_negative_splits():
    plant, inlets = rl.plants.AmmoniaReactor(), [f"T_in{bed}" for bed in BEDS]
    nominal, corner = (
        rl.optimize(plant),
        rl.optimize(plant, m_in=80.5, p_in=185, T_in=235, w_in=0.09, H2_N2=2.8),
    )

    def equations(unknowns, share):
        point = Point(
            nominal.model,
            unknowns[:-3],
            unknowns[-3:],
            nominal.theta + share * (corner.theta - nominal.theta),
        )
        return np.r_[point.residual, point.values.take(inlets) - nominal.values.take(inlets)]

    unknowns = np.r_[nominal.w, nominal.u]
    for share in np.linspace(0.1, 1, 10):
        unknowns = root(equations, unknowns, (share,)).x
    assert unknowns[-3:] == approx([-0.059, -0.0006, 0.309], abs=0.001)
