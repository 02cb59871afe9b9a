import numpy as np
import pytest
from scipy import stats

import rtoloop as rl
from rtoloop.hierarchy.clock import ticks
from rtoloop.plants.analysis.models import model_of
from rtoloop.plants.process.disturbances import timeline
from rtoloop.plants.process.draws import wrong_parameters


class Blend(rl.Plant):
    def declare(self, m):
        x, u = m.state("x", 1.0), m.input("u", 1.0, min=0, max=2)
        a = m.disturbance("a", 0.4, span=(0.3, 0.6), range=(0, 1))
        b = m.disturbance("b", 0.1, span=(0.0, 0.2), range=(0, 1))
        m.require(a + b <= 1, "the fractions add up to one at most")
        k, share = m.parameter("k", -2.0), m.parameter("share", 1.0, range=(0, 1))
        m.derivative(x, k * x + share * u + a + b + m.parameter("leak", 0.0))
        m.profit(m.price("price", 3.0) * x - u**2)


def history(*disturbances, seed=1):
    changes = list(timeline(disturbances, model_of(Blend()), seed, ticks("300 s")))
    columns = {name: np.array([values[name] for _, values in changes]) for name in changes[0][1]}
    return [time / ticks("1 s") for time, _ in changes], columns


def is_uniform(values, low, high):
    within = low <= min(values) and max(values) <= high
    return within and stats.kstest(values, stats.uniform(low, high - low).cdf).pvalue > 0.01


def test_all_disturbances_are_drawn_within_their_spans_and_independently():
    times, drawn = history(rl.Draw(every="1 s"))
    assert times == list(range(300)) and list(drawn) == ["a", "b"]
    assert is_uniform(drawn["a"], 0.3, 0.6) and is_uniform(drawn["b"], 0.0, 0.2)
    assert abs(np.corrcoef(drawn["a"], drawn["b"])[0, 1]) < 0.15


def test_a_history_depends_on_the_seed_alone():
    draw = rl.Draw(every="100 s")
    first = history(draw)[1]["a"]
    assert (history(rl.Step(price=2), draw)[1]["a"] == first).all()
    assert (history(draw, seed=2)[1]["a"] != first).all()


def test_width_stretches_a_span_about_the_nominal_value_up_to_the_physical_range():
    assert is_uniform(history(rl.Draw(draw=["a"], every="1 s", width=0.5))[1]["a"], 0.35, 0.5)
    assert is_uniform(history(rl.Draw(draw=["b"], every="1 s", width=3))[1]["b"], 0.0, 0.4)


def test_draws_meet_the_requirements_of_the_plant():
    drawn = history(rl.Draw(every="1 s", width=3))[1]
    assert 0.95 < (drawn["a"] + drawn["b"]).max() <= 1


def test_without_a_period_there_is_one_draw():
    times, drawn = history(rl.Draw("7 s", draw=["price"]))
    assert times == [7] and 2.7 <= drawn["price"][0] <= 3.3


def test_parameters_are_drawn_within_the_error_and_their_range():
    model = model_of(Blend())
    drawn = [wrong_parameters(model, 0.1, seed) for seed in range(200)]
    assert list(drawn[0]) == ["k", "share"]
    assert is_uniform([values["k"] for values in drawn], -2.2, -1.8)
    assert is_uniform([values["share"] for values in drawn], 0.9, 1.0)
    twice = wrong_parameters(model, {"k": 0.2}, 0)
    assert twice == {"k": pytest.approx(-2 + 2 * (drawn[0]["k"] + 2))}
