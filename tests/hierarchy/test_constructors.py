"""Layers and plants with an `__init__` of their own."""

import math
import pickle
import threading
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest

import rtoloop as rl
from tests.toys import Lag


class Constant(rl.Layer):
    writes = (rl.Move,)

    def step(self, inbox):
        return rl.Move({"u": self.level})


class WithoutSuper(Constant):
    def __init__(self, level):
        self.level = level


class SuperFirst(Constant):
    def __init__(self, level, **options):
        super().__init__(**options)
        self.level = level


class SuperLast(Constant):
    def __init__(self, level=0.0, **options):
        self.level = level
        super().__init__(**options)


class DropsItsKeywords(Constant):
    def __init__(self, level, **options):
        super().__init__()
        self.level = level


class PassesAnOption(Constant):
    level: float

    def __init__(self, value, /):
        super().__init__(level=value)


class Starred(Constant):
    def __init__(self, *levels):
        self.level = levels[0]


@dataclass
class AsDataclass(Constant):
    level: float
    unused: int = 3


class Holder:
    def __init__(self, level):
        self.level = level


class Mixed(Holder, Constant):
    pass


STYLES = [
    WithoutSuper,
    SuperFirst,
    SuperLast,
    DropsItsKeywords,
    PassesAnOption,
    Starred,
    AsDataclass,
    Mixed,
]


def outcome(plant, layers, **options):
    return rl.compare(plant, {"a": layers}, duration="10 min", start="declared", **options)


def final_x(result):
    return result.summary["strategies"]["a"]["final"]["x"]


@pytest.mark.parametrize("style", STYLES)
def test_a_layer_runs_with_its_arguments_and_the_common_options(style):
    layer = pickle.loads(pickle.dumps(style(2.0, offset="5 min")))
    assert final_x(outcome(Lag(), [layer])) == pytest.approx(2 - math.exp(-1))


class Slow(Constant):
    name = "slow"
    gain: float = 1.0

    def __init__(self, base, **options):
        super().__init__(offset="1 min", **options)
        self.every = "3 min"
        self.level = base * self.gain


def test_the_tuning_reaches_the_constructor_but_overrides_nothing_that_it_sets():
    tuned = Slow(2.0).tuned({"slow": {"gain": 3.0, "every": "9 min", "offset": "9 min"}})
    assert (tuned.level, tuned.every, tuned.offset) == (6.0, "3 min", "1 min")
    assert Slow(2.0, gain=2.0).tuned({"slow": {"gain": 3.0}}).level == 4.0


def test_an_attribute_that_is_set_later_is_kept():
    layer = WithoutSuper(1.0)
    layer.level = 3.0
    assert layer.tuned({}).level == 3.0


def test_a_run_leaves_the_users_object_as_it_was():
    class Counting(WithoutSuper):
        def step(self, inbox):
            self.level.append(inbox.now)
            return rl.Move({"u": 1.0})

    layer = Counting([])
    outcome(Lag(), [layer])
    assert layer.level == []


class OwnLag(rl.Plant):
    time_unit = "min"

    def __init__(self, tau):
        self.taus = np.array([tau, tau])

    def declare(self, m):
        x, u = m.state("x", 1.0), m.input("u", 1.0, min=-5, max=5)
        m.derivative(x, (m.parameter("gain", 1.0) * u - x) / self.taus[0])
        m.measure(x)
        m.profit(2 * x - u**2)


def test_plants_that_differ_only_in_a_plain_attribute_are_told_apart():
    for tau in (5.0, 10.0):
        result = outcome(OwnLag(tau), [WithoutSuper(2.0)])
        assert final_x(result) == pytest.approx(2 - math.exp(-10 / tau))
    assert OwnLag(5.0) == OwnLag(5.0)
    assert OwnLag(5.0) != OwnLag(10.0)


def test_a_copy_with_other_options_is_recorded_with_them():
    plant = OwnLag(5.0).model_copy(update={"parameters": {"gain": 2.0}})
    assert plant.to_keywords() == {"tau": 5.0, "parameters": {"gain": 2.0}}


def test_a_file_gives_the_arguments_and_its_result_runs_again(cli):
    here = Path(__file__).as_posix()
    Path("e.toml").write_text(
        f"duration = '10 min'\nstart = 'declared'\n"
        f"plant = {{ name = '{here}:OwnLag', tau = 9, parameters = {{ gain = 2 }} }}\n"
        f"strategies.a.move = {{ use = '{here}:Slow', base = 1.5, gain = 2 }}"
    )
    expected = pytest.approx(6 - 4 * math.exp(-1))
    for arguments in (["e.toml", "--out", "first"], ["first/experiment.toml"]):
        summary = cli("run", *arguments, "--json").json
        assert summary["strategies"]["a"]["final"]["x"] == expected


class Clashing(Constant):
    def __init__(self, name, value):
        setattr(self, name, value)


@pytest.mark.parametrize(
    ("build", "remedy"),
    [
        (lambda: WithoutSuper(), "its __init__ takes level"),
        (lambda: WithoutSuper(1, 2), "too many positional arguments"),
        (lambda: WithoutSuper(levle=1), "did you mean 'level'"),
        (lambda: WithoutSuper(1, every="soon"), "every: 'soon' is not a time"),
        (lambda: Clashing("offset", 0.3), "offset: .* rename its attribute"),
        (lambda: Clashing("step", 0.1), "hides its method"),
        (lambda: Clashing("period", 60), "follows from the option `every`"),
        (lambda: outcome(Lag(), [WithoutSuper(threading.Lock())]), "connections in `start`"),
    ],
)
def test_what_cannot_work_gets_a_remedy_in_one_line(build, remedy):
    with pytest.raises(rl.InputError, match=remedy) as error:
        build()
    assert "\n" not in str(error.value)
