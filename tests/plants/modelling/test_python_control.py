"""Discrete-time models against python-control's own step responses, and the matching of names."""

import control
import numpy as np
import pytest
from pytest import approx

import rtoloop as rl
from rtoloop.plants.analysis.models import model_of
from rtoloop.plants.analysis.steady import inventories
from tests.plants.modelling.sketches import step_response

DT = 0.5
SAMPLES = DT * np.arange(60)
EXACT = {
    "lag": ([0.2], [1, -0.9]),
    "feedthrough": ([1, -0.2], [1, -0.7]),
    "oscillation": ([0.1, 0.05], [1, -1.5, 0.7]),
    "integrator": ([0.1], [1, -1.9, 0.9]),
    "unstable": ([0.1], [1, -1.02]),
    "negative pole": ([1], [1, 0.5]),
    "negative and positive poles": ([1, 0.3], [1, -0.2, -0.48]),
}
DELAYED = {
    "whole samples": ([0.2], [1, -0.9, 0, 0, 0]),
    "a fraction of a sample": ([0.12, 0.08], [1, -0.9, 0, 0]),
    "integrator": ([0.1], [1, -1, 0, 0]),
    "impulse response": (list(0.8 ** np.arange(12)), [1] + [0] * 12),
    "long numerator": ([0.05, 0.1, 0.05], [1, -0.9, 0, 0, 0]),
}


def responses(system):
    expected = np.array(control.step_response(system, SAMPLES).outputs)[1:]
    plant = rl.LinearPlant(system, inputs=["u"], outputs=["y"])
    return step_response(plant, SAMPLES[1:], u=1), expected


@pytest.mark.parametrize("form", [control.tf, control.ss])
@pytest.mark.parametrize("case", EXACT)
def test_a_discrete_model_is_exact_at_its_samples(case, form):
    found, expected = responses(form(control.tf(*EXACT[case], DT)))
    assert found == approx(expected, abs=1e-4)


@pytest.mark.parametrize("form", [control.tf, control.ss])
@pytest.mark.parametrize("case", DELAYED)
def test_poles_at_zero_become_dead_time(case, form):
    found, expected = responses(form(control.tf(*DELAYED[case], DT)))
    assert found == approx(expected, abs=0.03 * expected.max())
    assert found[-1] == approx(expected[-1], rel=1e-4)


def test_sampling_is_undone():
    A, B = np.array([[-1, 2], [0, -0.2]]), np.array([[1, 0], [0.5, 1]])
    plant = rl.LinearPlant(control.c2d(control.ss(A, B, np.eye(2), 0), DT))
    assert np.array(plant.A) == approx(A)
    assert np.array(plant.B) == approx(B)


@pytest.mark.parametrize("form", [control.tf, control.ss])
def test_a_sampled_integrator_is_still_one(form):
    plant = rl.LinearPlant(control.c2d(form(control.tf([1], [4, 1, 0])), DT))
    assert len(inventories(model_of(plant))) == 1


def test_delays_are_found_in_any_coordinates():
    A = np.array([[0.9, 0.2, 0], [0, 0, 1], [0, 0, 0]])
    B, C = np.array([[0, 0.3], [0, 0], [1, 0]]), np.array([[1, 0, 0]])
    T = np.random.default_rng(0).normal(size=(3, 3))
    system = control.ss(T @ A @ np.linalg.inv(T), T @ B, C @ np.linalg.inv(T), 0, DT)
    plant = rl.LinearPlant(system)
    assert [entry.dead_time for entry in plant.transfer["y0"].values()] == [2 * DT, 0]
    assert rl.steady(plant, u0=1, u1=10)["y0"] == approx(2 + 30)


def test_a_given_dead_time_adds_to_that_of_the_system():
    entry = {"system": control.tf([0.2], [1, -0.9, 0], DT), "dead_time": 2}
    plant = rl.LinearPlant(inputs=["u"], outputs=["y"], transfer={"y": {"u": entry}})
    assert plant.transfer["y"]["u"].dead_time == 2 + DT


def gains(labels, names):
    """The system's gains are 1, 10 and 100."""
    system = control.ss([[-1]], [[1, 10, 100]], [[1]], 0, inputs=labels, outputs=["y"])
    plant = rl.LinearPlant(system, inputs=names[:2], disturbances=names[2:])
    return [rl.steady(plant, **{name: 1})["y"] for name in names]


@pytest.mark.parametrize(
    ("labels", "names", "expected"),
    [
        (["feed", "steam", "air_in"], ["steam", "Air in", "Feed"], [10, 100, 1]),
        (["T", "t", "F"], ["t", "f", "T"], [10, 100, 1]),
        (["feed", "steam", "air"], ["a", "b", "c"], [1, 10, 100]),
        (["feed", "steam", "air"], ["feed", "steam", "load"], [1, 10, 100]),
        (None, ["u1", "u2", "u3"], [1, 10, 100]),
    ],
)
def test_signals_are_matched(labels, names, expected):
    assert gains(labels, names) == approx(expected)


@pytest.mark.parametrize("names", [["steam", "load", "air"], ["steem", "fead", "air"]])
def test_names_that_partly_match_elsewhere_are_refused(names):
    with pytest.raises(rl.InputError, match="only in part"):
        gains(["feed", "steam", "air"], names)
