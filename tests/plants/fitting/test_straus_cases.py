"""The examples' figures, against Straus (2018) and an independent calculation."""

import runpy
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from pytest import approx

import rtoloop as rl

EXAMPLES = Path(__file__).parents[3] / "examples" / "surrogates"


def example(name):
    return SimpleNamespace(**runpy.run_path(str(EXAMPLES / f"{name}.py")))


def test_the_cstr_through_splines_in_its_temperature():
    cstr = example("cstr")
    best = rl.optimize(cstr.FittedCstr())
    assert (best.profit, best["T"], best["reactor_Q"]) == approx((0.985, 63.4, 241), rel=0.005)
    assert cstr.peak_of_heating() == approx((392, 92.5), rel=0.005)


def test_rosenbrock_is_quadratic_in_its_self_optimizing_variable():
    in_u, in_c = example("rosenbrock").largest_errors()
    assert in_c < 1e-9
    assert in_u == approx(400, rel=0.01)  # The most by which 400 d² misses 100 d⁴.


def test_the_pipe_at_nominal_and_at_its_impossible_corner():
    case = example("pipe")
    assert case.pipe(case.NOMINAL)["drop"] == approx(4.669, abs=0.01)
    with pytest.raises(rl.SolveError):
        case.pipe({name: high for name, (_, high) in case.BOUNDS.items()} | {"p_in": 23})


@pytest.mark.study
def test_the_pipes_stopping_rule_and_network():
    case = example("pipe")
    runs = [case.settled(seed) for seed in range(20)]
    assert 180 < np.mean([len(run.samples) for run in runs]) < 260
    assert 0.91 < np.mean([run.explained for run in runs]) < 0.95
    assert np.median([run.weights.shape[1] for run in runs]) == 3
    checks = rl.surrogates.sample(case.pipe, case.BOUNDS, points=500, seed=100)
    mean = case.errors(rl.surrogates.Network, runs[0].samples, checks).mean()
    assert mean < 3e-3  # The source prints one digit, 1e-3 bar, for the mean of ten networks.


@pytest.mark.study
@pytest.mark.filterwarnings("ignore:holding T_in1")
def test_table_13_3():
    case = example("ammonia_reactor")
    optima = case.true_optima(400)
    found = [case.errors(held, optima) for held in case.PUBLISHED.values()]

    def column(name):
        return [errors[name] for errors in found]

    assert column("extent, mean %") == approx([0.742, 0.092, 0.027, 0.003], rel=0.25)
    assert column("extent, largest %") == approx([4.353, 0.540, 0.211, 0.022], rel=0.3)
    assert column("T_out, mean K") == approx([1.457, 0.184, 0.055, 0.005], rel=0.25)


def test_the_choice_of_variables_is_that_of_an_enumeration():
    case = example("ammonia_reactor")
    choose = rl.surrogates.soc_variables
    pairs = choose(case.PLANT, case.BOUNDS, case.CANDIDATES)
    assert list(pairs["c_u1"]) == ["T4", "T5"]
    assert pairs["c_u2"] == approx({"T_in2": -0.982, "T11": 1}, abs=0.005)
    assert pairs["c_u3"] == approx({"T28": 1, "T30": -0.994}, abs=0.005)
    singles = choose(case.PLANT, case.BOUNDS, case.CANDIDATES, size=1)
    assert list(singles.values()) == [{"T8": 1}, {"T18": 1}, {"T25": 1}]
    with pytest.raises(rl.InputError, match="P100 is on a limit"):
        choose("evaporator", {"X1": (4.75, 5.25)}, {"P100": ["T2", "T3"]})
