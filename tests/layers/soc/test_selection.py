from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from scipy.linalg import sqrtm

from rtoloop import InputError, soc
from tests.layers.soc.problems import random_problem, spread, textbook_h, textbook_losses, toy


def score(p, criterion, method=textbook_h):
    if criterion == "unscaled-gain":
        return 1 / np.linalg.norm(np.hstack([p.Gy, p.Gyd]), -2)
    if criterion == "singular-value":
        return 1 / np.linalg.norm(
            p.Gy / abs(spread(p)).sum(axis=1)[:, None] @ np.linalg.inv(sqrtm(p.Juu)), -2
        )
    return textbook_losses(p, method(p))[criterion]


def exhaustive(p, size, criterion, method=textbook_h, include=(), exclude=()):
    subsets = [
        s
        for s in combinations(p.measurements, size)
        if set(include) <= set(s) and not set(exclude) & set(s)
    ]
    return sorted(subsets, key=lambda names: score(p.subset(names), criterion, method))


def names(ranking):
    assert ranking.proven
    return [candidate.measurements for candidate in ranking.candidates]


@pytest.fixture
def poor_start(monkeypatch):
    """On small problems the first guess is mostly right, which would hide too much pruning."""
    monkeypatch.setattr(
        "rtoloop.layers.soc.search.Search.guess", lambda self, *_: setattr(self, "_threshold", 1e30)
    )
    monkeypatch.setattr("rtoloop.layers.soc.search._BATCH", 4)


def check_against_exhaustive_search(seed, criterion, largest):
    rng = np.random.default_rng(seed)
    nu, nd = rng.integers(1, 5), rng.integers(0, 3)
    ny, best = rng.integers(7, largest + 1), rng.integers(1, 6)
    size = rng.integers(nu + nd * (criterion == "unscaled-gain"), ny + 1)
    p = random_problem(seed, ny, nu, nd, noise=10 ** rng.uniform(-3, 1))
    assert (
        names(soc.best_subsets(p, size, best, criterion=criterion))
        == exhaustive(p, size, criterion)[:best]
    )


@pytest.mark.parametrize("criterion", ["worst", "average", "singular-value", "unscaled-gain"])
@pytest.mark.parametrize("seed", range(15))
def test_branch_and_bound_equals_exhaustive_search(seed, criterion, poor_start):
    check_against_exhaustive_search(seed, criterion, 9)


@pytest.mark.study
@pytest.mark.parametrize("criterion", ["worst", "average", "singular-value", "unscaled-gain"])
def test_branch_and_bound_equals_exhaustive_search_on_many_more(criterion, request):
    for seed in range(100, 200):
        if seed == 130:
            request.getfixturevalue("poor_start")
        check_against_exhaustive_search(seed, criterion, 12)


@pytest.mark.parametrize(("method", "size"), [("null-space", 5), ("extended-null-space", 3)])
@pytest.mark.parametrize("criterion", ["worst", "average"])
def test_other_methods_are_ranked_by_their_own_loss(method, size, criterion):
    p = random_problem(5, noise=1.0)
    expected = exhaustive(p, size, criterion, getattr(soc, method.replace("-", "_")))
    assert names(soc.best_subsets(p, size, 4, criterion=criterion, method=method)) == expected[:4]


def test_sensors_are_forced_in_and_out():
    p, forced = random_problem(6), {"include": ["y1"], "exclude": ["y2", "y5"]}
    assert names(soc.best_subsets(p, 3, 100, **forced)) == exhaustive(p, 3, "worst", **forced)


def test_tiny_errors_and_copied_sensors_do_not_mislead_the_search(poor_start):
    p = random_problem(7, ny=9, nu=2, nd=3, noise=1e-7)
    p = replace(p, Gy=p.Gy[[*range(8), 0]], Gyd=p.Gyd[[*range(8), 0]])
    for size in (4, 5, 6):
        parts = map(p.subset, combinations(p.measurements, size))
        losses = sorted(soc.loss(part, soc.exact_local(part)).worst for part in parts)
        found = [c.loss.worst for c in soc.best_subsets(p, size, 3).candidates]
        assert found == pytest.approx(losses[:3], rel=1e-6, abs=0)


def test_singular_subsets_are_left_out():
    assert names(soc.best_subsets(toy(Gy=[0, 20, 10, 0]), 1, 10)) == [("y3",), ("y2",)]


def test_time_limit_returns_the_best_so_far_as_unproven():
    ranking = soc.best_subsets(random_problem(8, 40, 15, 5), 15, time_limit=0)
    assert not ranking.proven
    assert len(ranking.candidates[0].measurements) == 15


def test_progress_rises_to_one():
    shares = []
    soc.best_subsets(random_problem(9, 16, 4, 3), 6, progress=shares.append)
    assert shares == sorted(shares)
    assert shares[0] < shares[-1] == 1


@pytest.mark.parametrize(
    ("problem", "options", "cause"),
    [
        (random_problem(0), {"size": 1}, "too few measurements: 1 for 2"),
        (random_problem(0), {"size": 9}, "too few measurements: 8 to choose 9"),
        (random_problem(0), {"size": 3, "method": "null-space"}, "it needs 4"),
        (random_problem(0, nu=0), {"size": 1}, "no input is free"),
        (toy(Gy=[0, 0, 0, 0]), {"size": 2}, "singular for every subset"),
        (toy(), {"size": 1, "include": ["y1", "y2"]}, "more than the size"),
        (toy(), {"size": 1, "include": ["y1"], "exclude": ["y1"]}, "both included and excluded"),
        (toy(), {"size": 1, "exclude": ["z"]}, "unknown measurement"),
        (toy(), {"size": 1, "best": 0}, "at least one"),
    ],
)
def test_impossible_requests_are_refused_by_cause(problem, options, cause):
    with pytest.raises(InputError, match=cause):
        soc.best_subsets(problem, **options)


@pytest.mark.parametrize(
    ("seed", "noise"),
    [(2, 1e-3), *(pytest.param(n, 0.1**n, marks=pytest.mark.study) for n in range(7))],
)
def test_miqp_equals_exhaustive_search(seed, noise):
    p, forced = random_problem(seed, ny=7, noise=noise), {"include": ["y3"], "exclude": ["y1"]}
    assert soc.select_by_miqp(p, 3).measurements == exhaustive(p, 3, "average")[0]
    assert (
        soc.select_by_miqp(p, 4, **forced).measurements == exhaustive(p, 4, "average", **forced)[0]
    )


@pytest.mark.study
def test_miqp_designs_each_block_on_its_own_input_and_sensors():
    p, blocks = random_problem(3), {0: ["y1", "y2", "y3", "y4"], 1: ["y5", "y6", "y7", "y8"]}
    found = soc.select_by_miqp(p, 2, blocks=blocks)
    for column, members in blocks.items():

        def information(pair, column=column):
            gain, Y = p.subset(pair).Gy[:, column], spread(p.subset(pair))
            return gain @ np.linalg.solve(Y @ Y.T, gain)

        used = tuple(np.array(found.measurements)[found.H[column] != 0])
        assert used == max(combinations(members, 2), key=information)
    assert found.loss.worst == pytest.approx(
        textbook_losses(p.subset(found.measurements), found.H)["worst"]
    )
    with pytest.raises(InputError, match="each input from 0 to 1"):
        soc.select_by_miqp(p, 2, blocks={0: blocks[0]})
