import numpy as np
import pytest
from pytest import approx

from rtoloop.hierarchy.errors import InputError, SolveError
from rtoloop.surrogates import sample, sample_until_settled

BOX = {"a": (0, 1), "b": (10, 30)}


def plane(values):
    return {"y": 3 * values["a"] + 0.2 * values["b"]}


def failing(values):
    if values["a"] > 0.8:
        raise SolveError("no convergence")
    return plane(values)


def test_a_grid_has_every_combination_and_failed_runs_keep_their_sites():
    table = sample(failing, BOX, levels=3)
    assert list(table["b"]) == [10, 20, 30] * 3
    assert list(table["y"]) == approx([2, 4, 6, 3.5, 5.5, 7.5, *[np.nan] * 3], nan_ok=True)


def test_a_hypercube_has_one_point_in_each_stratum_and_then_the_corners():
    table = sample(plane, BOX, points=10, corners=True)
    assert sorted((10 * table["a"][:10]).astype(int)) == list(range(10))
    assert list(table["y"][10:]) == approx([2, 6, 5, 9])


def test_the_first_weight_is_the_correlation_of_all_the_samples():
    found = sample_until_settled(plane, BOX, "y")
    assert found.converged
    correlation = found.samples.corr()["y"][list(BOX)]
    assert list(found.weights[1]) == approx(list(correlation / np.linalg.norm(correlation)))
    assert len(found.samples) == 25 + 5 * len(found.changes)
    assert found.changes[-5:].mean() < 0.05


def test_rounds_that_fail_do_not_count_as_settled():
    runs = []

    def breaks_down(values):
        runs.append(values)
        return plane(values) if len(runs) <= 25 else {"y": np.nan}

    with pytest.warns(UserWarning, match="not settled after 100 runs"):
        assert not sample_until_settled(breaks_down, BOX, ["y"], budget=100).converged


def test_a_simulator_that_always_fails_says_why():
    with pytest.raises(SolveError, match="all 4 runs failed, the first because no convergence"):
        sample(failing, {"a": (0.9, 1), "b": (0, 1)}, levels=2)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sample(plane, BOX), "either `points`"),
        (lambda: sample(plane, BOX, levels=1), "at least 2 levels"),
        (lambda: sample(plane, BOX, levels=2000), "too many"),
        (lambda: sample(plane, [(0, 1)], points=5), "bounds by name"),
        (lambda: sample(plane, {"a": (1, 0)}, points=5), "give a finite bounds"),
        (lambda: sample(lambda values: 1.0, BOX, points=5), "results by name"),
        (lambda: sample_until_settled(plane, BOX, ["z"]), "unknown result of the simulator 'z'"),
        (lambda: sample_until_settled(plane, BOX, ["y"], first=3), "`first` must lie"),
        (lambda: sample_until_settled(plane, BOX, ["y"], each_round=0), "positive"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call()
