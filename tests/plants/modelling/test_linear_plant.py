import re
from pathlib import Path

import control
import numpy as np
import pytest
from pytest import approx

import rtoloop as rl
from rtoloop.plants.analysis.models import model_of
from rtoloop.plants.analysis.steady import inventories
from tests.plants.modelling.sketches import step_response


def single(entry, **options):
    return rl.LinearPlant(inputs=["u"], outputs=["y"], transfer={"y": {"u": entry}}, **options)


@pytest.mark.parametrize(("order", "tolerance"), [(2, 0.04), (4, 0.015), (10, 0.006)])
def test_dead_time_approaches_the_exact_response(order, tolerance):
    times = np.arange(0.25, 30, 0.25)
    response = step_response(single({"lags": [10], "dead_time": 3}, pade_order=order), times, u=1)
    error = abs(response - (1 - np.exp(-np.maximum(times - 3, 0) / 10)))
    assert error.max() < tolerance
    assert error[times > 9].max() < tolerance / 20


def test_inverse_response_with_feedthrough():
    times = np.arange(1.0, 10)
    response = step_response(single({"gain": 2, "num": [-3, 1], "lags": [2]}), times, u=1)
    assert response == approx(2 - 5 * np.exp(-times / 2), abs=1e-6)


def test_an_output_has_one_integrator_for_all_its_inputs():
    row = {
        "fill": {"gain": 2, "den": [1, 0], "lags": [4]},
        "drain": {"gain": -1, "den": [1, 0], "dead_time": 1},
    }
    plant = rl.LinearPlant(inputs=["fill", "drain"], outputs=["y"], transfer={"y": row})
    assert inventories(model_of(plant)) == ("y_level",)
    t = np.array([6.0, 20.0])
    assert step_response(plant, t, fill=1, drain=1) == approx(
        2 * (t - 4 + 4 * np.exp(-t / 4)) - (t - 1), abs=1e-5
    )


def test_deviations_are_from_the_stated_values():
    plant = rl.LinearPlant(
        inputs={"u": {"value": 5, "max": 6}},
        disturbances={"d": {"value": 1}},
        outputs={"y": {"value": 100, "price": 2}},
        A=np.array([[-0.5]]),
        B=[[1, -2]],
        C=[[3]],
        D=[[1, 0]],
    )
    assert rl.steady(plant, u=5.5, d=2)["y"] == approx(100 + 7 * 0.5 - 12)
    assert rl.optimize(plant).active == ("u:max",)
    assert rl.optimize(plant, price_y=3).multipliers["u:max"] == approx(21, rel=1e-4)


def test_a_matrix_of_gains_needs_no_states():
    plant = rl.LinearPlant(inputs=["u"], outputs={"y": {"target": 6}}, D=[[2]])
    assert rl.optimize(plant)["u"] == approx(3, rel=1e-5)


@pytest.mark.parametrize("convert", [control.ss, control.tf])
def test_python_control_models_keep_their_response_and_names(convert):
    system = control.ss(
        [[-1, 2], [0, -0.2]], [[1, 0], [0.5, 1]], [[1, 0], [1, -1]], [[0, 0], [0.3, 0]]
    )
    named = convert(system, inputs=["load", "valve"], outputs=["a", "b"])
    plant = rl.LinearPlant(named, disturbances=["load"], outputs=["b", "a"])
    assert model_of(plant).inputs == ("valve",)
    times = np.arange(0.0, 10)
    expected = control.step_response(system, times).outputs
    assert step_response(plant, times[1:], "b", load=1) == approx(expected[1, 0, 1:], abs=1e-5)
    assert step_response(plant, times[1:], "a", valve=1) == approx(expected[0, 1, 1:], abs=1e-5)


def test_one_entry_may_be_a_python_control_model():
    plant = single({"system": control.tf([3], [5, 1]), "dead_time": 2})
    assert step_response(plant, [12.0], u=1) == approx(3 * (1 - np.exp(-2)), abs=1e-5)


def test_a_file_runs_and_its_saved_form_runs_again(cli):
    Path("e.toml").write_text("""
        duration = "2 h"
        disturbances = [{ at = "5 min", set = { target_y = 2, d = 1 } }]
        strategies.mpc = { rto = "hybrid-rto", control = "tracking-mpc" }
        [plant]
        name = "linear"
        time_unit = "min"
        inputs = ["u"]
        disturbances = ["d"]
        outputs.y.target = 0
        transfer.y = { u = { gain = 4, lags = [10], dead_time = 3 }, d = { lags = [5] } }
    """)
    first = cli("run", "e.toml", "--out", "first", "--json").json["strategies"]["mpc"]
    assert first["final"]["u"] == approx(0.25, abs=1e-3)
    assert (
        cli("run", "first/experiment.toml", "--json").json["strategies"]["mpc"]["loss"]
        == first["loss"]
    )


@pytest.mark.parametrize(
    ("options", "text"),
    [
        ({}, "give either `transfer`, or the matrices"),
        ({"transfer": {"y": {"u": {}}}, "D": [[1]]}, "give either"),
        ({"transfer": {"z": {"u": {}}}}, "unknown output in `transfer`: 'z'"),
        ({"transfer": {"y": {"v": {}}}}, "unknown input or disturbance"),
        ({"transfer": {"y": {"u": {"num": [1, 1]}}}}, "transfer.y.u: the denominator"),
        ({"transfer": {"y": {"u": {"den": [0]}}}}, "denominator is zero"),
        ({"transfer": {"y": {"u": {"den": [1, 0, 0]}}}}, "double integrator"),
        ({"transfer": {"y": {"u": {"dead_time": -1}}}}, "transfer.y.u.dead_time"),
        (
            {"inputs": ["u", "v"], "transfer": {"y": {x: {"den": [1, -1]} for x in "uv"}}},
            "shares an unstable pole",
        ),
        (
            {"A": [[-1]], "B": [[1, 2]], "C": [[1]]},
            "B needs a row for each of x1, and a column for each of u",
        ),
        ({"A": [[-1]], "B": [[1]]}, "C needs a row"),
        ({"inputs": ["u", "u"], "D": [[1, 1]]}, "stands twice"),
        ({"outputs": ["u"], "D": [[1]]}, "'u' is taken"),
        ({"time_unit": "fortnight", "D": [[1]]}, "unknown time unit"),
        ({"system": control.tf([1], [1, -0.5], True)}, "has no sample time"),
        ({"transfer": {"y": {"u": {"taps": [1, 2]}}}}, "give both"),
        ({"system": [[1]]}, "takes a python-control model"),
        ({"system": control.tf([1], [1, 1]), "inputs": ["u", "v"]}, "the system has 1 inputs"),
    ],
)
def test_bad_models_are_refused(options, text):
    with pytest.raises(rl.InputError, match=re.escape(text)):
        rl.steady(rl.LinearPlant(**{"inputs": ["u"], "outputs": ["y"]} | options))
