import math
from pathlib import Path

import pytest
from pytest import approx

import rtoloop as rl
from tests.toys import Hill, Lag, Tank, Vessel


class Batch(rl.Plant):
    """A -> B -> waste. From a = 1 and b = 0 at u = 0.5:  b = 2 (exp(-t/40) - exp(-t/20))."""

    time_unit = "min"

    def declare(self, m):
        a, b = m.state("a", 1.0, range=(0, 1)), m.state("b", 0.0, range=(0, 1))
        u = m.input("u", 0.5, min=0.1, max=1)
        m.derivative(a, -u * a / 10)
        m.derivative(b, u * a / 10 - u**2 * b / 10)
        m.measure(a, b)
        m.profit(b)


class Train(rl.Plant):
    """Two lags, as a vector of states."""

    def declare(self, m):
        first, second = m.state("x", [1.0, 1.0])
        u = m.input("u", 1.0, min=0, max=2)
        m.derivative(first, u - first)
        m.derivative(second, first - second)
        m.profit(2 * second - u**2)


def hold(plant, start, duration="10 min"):
    return rl.compare(plant, {"a": []}, duration=duration, start=start)


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_run_starts_at_a_given_state():
    outcome = hold(Lag(), {"x": 0.2, "u": 1.5}).summary["strategies"]["a"]
    assert outcome["final"]["x"] == approx(1.5 - 1.3 * math.exp(-2))


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize(
    ("plant", "start", "expected"),
    [
        (Hill(), {"a": 0.0, "v": 1.25}, {"a": 0.0, "b": 1.25}),
        (Hill(), {"u": 2.0}, {"a": 1.5, "b": 1.0}),
        (Hill(), "declared", {"a": 0.5, "b": 1.0}),
        (Hill(), "declared-states", {"a": 1.0, "b": 1.0}),
        (Vessel(), {"pressure": 4e6}, {"flow": 2e-3}),
        (Tank(), {"level": 2.5, "out": 1.1, "steam": 0.75}, {"level": 2.5, "heat": 0.75}),
        (Train(), {"x": [0.25, 0.5]}, {"x_0": 0.25, "x_1": 0.5}),
    ],
)
def test_what_is_not_given_is_steady_and_consistent(plant, start, expected):
    first_row = hold(plant, start, "1 s").series.iloc[0]
    assert {name: first_row[name] for name in expected} == approx(expected)


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_batch_runs_from_its_declared_states():
    outcome = hold(Batch(), "declared-states", "40 min").summary["strategies"]["a"]
    assert outcome["final"]["b"] == approx(2 * (math.exp(-1) - math.exp(-2)), rel=1e-6)
    assert outcome["profit"] == approx(80 * (1 - math.exp(-1)) - 40 * (1 - math.exp(-2)), rel=1e-6)


@pytest.mark.parametrize("start", ["declared", "optimum", {"u": 0.4}, {"b": 0.1}])
def test_a_batch_that_starts_used_up_is_told_why(start):
    with pytest.warns(UserWarning, match=r"only a guess.*a = 0 \(declared 1\).*declared-states"):
        hold(Batch(), start)


def test_check_and_run_both_say_so(cli):
    Path("e.toml").write_text(
        f"duration = '10 min'\nstart = 'declared'\nplant = '{__file__}:Batch'\n[strategies.a]"
    )
    for command in ("check", "run"):
        outcome = cli(command, "e.toml")
        assert outcome.status == 0
        assert 'start = "declared-states"' in outcome.stderr + outcome.stdout


@pytest.mark.parametrize(
    ("start", "cause"),
    [
        ("declared-state", "did you mean 'declared-states'"),
        ({"presure": 1.0}, "did you mean 'pressure'"),
        ({"pressure": -1.0}, "outside its physical range"),
        ({"pressure": "high"}, "table of finite numbers"),
        ({"pressure": [1.0, 2.0]}, "takes 1 number"),
        ({"flow": 1e-3}, "follows from the states"),
        ({"leak": 0.0}, r"\[plant\] parameters"),
    ],
)
def test_a_wrong_start_is_explained(start, cause):
    with pytest.raises(rl.InputError, match=cause):
        hold(Vessel(), start)
