from pathlib import Path

import numpy as np
import pytest

import rtoloop as rl
from rtoloop.experiments.spec.catalog import built_in
from tests.layers.soc.problems import random_problem, textbook_losses

TOYS = Path(__file__).parents[3] / "toys.py"


def save(problem, **changes):
    np.savez(
        "p.npz",
        **{key: getattr(problem, key) for key in ("Gy", "Gyd", "Juu", "Jud", "Wd", "Wn")} | changes,
    )
    return "p.npz"


def test_evaporator_ranks_f3_and_f200_first_and_loses_as_much_on_the_nonlinear_plant(cli):
    document = cli("soc", "evaporator", "--size", 2, "--best", 3, "--check", "--json").json
    best, *_ = document["candidates"]
    assert (len(document["candidates"]), best["measurements"], document["proven"]) == (
        3,
        ["F3", "F200"],
        True,
    )
    assert (best["worst_loss"], best["average_loss"]) == pytest.approx((56.713, 3.808), abs=5e-4)
    losses = {(case["disturbance"], case["value"]): case["loss"] for case in best["nonlinear"]}
    assert [losses["X1", 5.25], losses["X1", 4.75], losses["T1", 48]] == pytest.approx(
        [53.218, 28.567, 2.476], abs=1e-3
    )


@pytest.mark.parametrize(
    ("flags", "best"),
    [
        ("", "F3 F200"),
        ("--measurements F2,F5,F200", "F2 F5 F200"),
        ("--measurements P2,T201,F100 --size 2", "P2 T201"),
        ("--exclude F200", "T201 F3"),
        ("--include F100", "F100 F200"),
        ("--size 3 --criterion average", "F2 F100 F200"),
    ],
)
def test_flags_narrow_the_choice(cli, flags, best):
    assert (
        cli("soc", "evaporator", *flags.split(), "--json").json["candidates"][0]["measurements"]
        == best.split()
    )


def test_another_operating_point_has_another_reduced_space(cli):
    document = cli("soc", "evaporator", "--set", "X1=4.75", "--json").json
    assert (document["size"], set(document["active"])) == (1, {"X2:min", "P100:max", "F1:min"})


def test_an_input_cannot_be_set(cli):
    outcome = cli("soc", "evaporator", "--set", "F1=9")
    assert (outcome.status, "F1:min" in outcome.stderr) == (2, True)


def test_no_free_input_is_an_answer_not_an_error(cli):
    assert cli("soc", f"{TOYS}:Lag", "--set", "u:max=0.5", "--json").json["candidates"] == []
    assert (
        "no input is free" in cli("soc", f"{TOYS}:Lag", "--set", "u:max=0.5", "--out", "out").stdout
    )


def test_file_of_matrices_gives_an_h_with_the_stated_losses(cli):
    problem = random_problem(0)
    for entry in cli("soc", save(problem), "--size", 4, "--method", "null-space", "--json").json[
        "candidates"
    ]:
        part = problem.subset(entry["measurements"])
        assert entry["H"] @ part.optimal_sensitivity == pytest.approx(np.zeros((2, 2)), abs=1e-9)
        assert textbook_losses(part, np.array(entry["H"])) == pytest.approx(
            {"worst": entry["worst_loss"], "average": entry["average_loss"]}
        )


def test_time_limit_is_marked(cli):
    arguments = "soc", save(random_problem(0, 30, 10, 3)), "--time-limit", 0
    assert "UNPROVEN" in cli(*arguments).stdout
    assert cli(*arguments, "--json").json["proven"] is False


@pytest.mark.parametrize(
    ("changes", "flags", "cause"),
    [
        ({"Juu": np.diag([1, -1])}, "", "not positive definite"),
        ({"Gy": np.ones((8, 2))}, "", "singular"),
        ({"Wn": np.ones(7)}, "", "Wn has shape (7,)"),
        ({}, "--size 1", "too few measurements"),
        ({}, "--measurements y1,y9", "unknown measurement 'y9'"),
        ({}, "--measurements y1,y1", "listed twice"),
        ({}, "--measurements ,", "too few measurements"),
        ({}, "--check", "needs a plant's equations"),
    ],
)
def test_bad_input_exits_with_its_cause(cli, changes, flags, cause):
    outcome = cli("soc", save(random_problem(0), **changes), *flags.split(), "--json")
    assert (outcome.status, '"bad input"' in outcome.stdout) == (2, True)
    assert cause in outcome.stderr


def test_folder_holds_the_plot_and_matrices_that_load_again(cli):
    by_size = cli("soc", "evaporator", "--out", "out", "--json").json["by_size"]
    assert [entry["size"] for entry in by_size] == list(range(2, 11))
    assert by_size[-1]["worst_loss"] == pytest.approx(7.5015, abs=1e-4)
    assert {path.name for path in Path("out").iterdir()} == {
        "design.json",
        "loss.png",
        "problem.npz",
        "report.html",
    }
    assert rl.soc.best_subsets(rl.soc.load("out/problem.npz"), 2).candidates[0].measurements == (
        "F3",
        "F200",
    )
    assert cli("soc", "evaporator", "--out", "out").status == 2


@pytest.mark.study
@pytest.mark.parametrize("plant", built_in("plant"))
def test_every_built_in_plant_can_be_designed_for(cli, plant):
    document = cli("soc", plant, "--set", "optimum_starts=0", "--json").json
    assert document["proven"]
    assert bool(document["candidates"]) == bool(document["free_inputs"])


EXPERIMENT = """
duration = "50 h"
plant = "evaporator"
disturbances = [{ at = "10 min", set = { T1 = 48 } }]
[strategies.held]
rto = { use = "steady-state-rto", every = "100 h" }
"""


@pytest.mark.study
@pytest.mark.parametrize("controller", ["zone-mpc", "pi"])
@pytest.mark.parametrize("size", [2, 3])
def test_printed_layer_settles_where_the_nonlinear_check_says(cli, controller, size):
    paragraphs = cli("soc", "evaporator", "--size", size).stdout.split("\n\n")
    layer = next(text for text in paragraphs if f'use = "{controller}"' in text).partition("\n")[2]
    Path("e.toml").write_text(EXPERIMENT + layer)
    cases = cli("soc", "evaporator", "--size", size, "--check", "--json").json["candidates"][0][
        "nonlinear"
    ]
    expected = next(case["loss"] for case in cases if case["value"] == 48)
    outcome = cli("run", "e.toml", "--strict", "--json").json["strategies"]["held"]
    assert outcome["final_loss_rate"] == pytest.approx(expected, abs=0.02)
