"""A table of runs as a plant, by each method."""

import pytest
from pytest import approx

import rtoloop as rl
from rtoloop.surrogates import Surrogate, sample

BOX = {"u": (0, 2), "d": (0, 1)}


def hill(values):
    u, d = values["u"], values["d"]
    return {"y": u + d, "profit": u - (u - d) ** 2}


def fitted(samples, **options):
    outline = {"inputs": {"u": BOX["u"]}, "disturbances": {"d": BOX["d"]}, "noise": {"y": 0.01}}
    return Surrogate(samples=samples.to_dict("list"), **outline, **options)


@pytest.mark.parametrize(
    "options", [{"method": "spline"}, {"method": "network"}, {"pls_components": 2}], ids=str
)
def test_the_optimum_is_half_above_the_disturbance(options):
    design = {"levels": 5} if options.get("method") == "spline" else {"points": 30}
    plant = fitted(sample(hill, BOX, **design), **options)
    assert rl.optimize(plant, d=0.7)["u"] == approx(1.2, abs=0.005)


def test_splines_serve_the_design_of_self_optimizing_variables():
    problem = rl.soc_problem(fitted(sample(hill, BOX, levels=5), method="spline"))
    assert problem.optimal_sensitivity.item() == approx(2)  # y = u + d, and u follows d.
    assert problem.Juu.item() / problem.Gy.item() ** 2 == approx(2)


@pytest.mark.parametrize(
    ("levels", "options", "message"),
    [
        (5, {"method": "spline", "pls_components": 1}, "latent variables form no grid"),
        (45, {}, "2025 samples are too many for Kriging"),
    ],
)
def test_a_method_that_cannot_work_is_refused(levels, options, message):
    with pytest.raises(rl.InputError, match=message):
        rl.optimize(fitted(sample(hill, BOX, levels=levels), **options))
