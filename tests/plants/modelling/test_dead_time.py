import numpy as np
import pytest
from pytest import approx

import rtoloop as rl
from rtoloop.plants.analysis.models import model_of
from tests.plants.modelling.sketches import sketch, step_response

TIMES = np.arange(0.25, 30, 0.25)


def pipe(dead_time, **options):
    def equations(m):
        y, u = m.state("y", 200.0), m.input("u", 100.0, "t/h")
        flow = m.parameter("flow", 2.0)
        m.derivative(y, (2 * m.delay(u, dead_time(flow), **options) - y) / 10)
        m.profit(y)

    return sketch(equations)


def exact(dead_time):
    return 202 - 2 * np.exp(-np.maximum(TIMES - dead_time, 0) / 10)


@pytest.mark.parametrize(("order", "share"), [(1, 0.1), (4, 0.015), (10, 0.006)])
def test_a_delayed_lag_approaches_the_exact_response(order, share):
    response = step_response(pipe(lambda flow: 3, pade_order=order), TIMES, u=101)
    assert response == approx(exact(3), abs=2 * share)


def test_a_dead_time_may_depend_on_a_flow_or_be_zero():
    transport = pipe(lambda flow: 6 / flow)
    assert step_response(transport, TIMES, u=101, flow=3) == approx(exact(2), abs=0.03)
    assert step_response(pipe(lambda flow: 0), TIMES, u=101) == approx(exact(0), abs=1e-4)


def test_delayed_signals_are_outputs_that_start_at_rest():
    def equations(m):
        u = m.input("u", [1.0, 2.0], "t/h")
        m.measure(m.delay(u, [1, 2]), m.delay(u[0], 5), m.delay(3 * u[1], 1, "late"))
        m.profit(u[0])

    model = model_of(sketch(equations))
    assert model.measurements == ("u_0_delayed", "u_1_delayed", "u_0_delayed2", "late")
    assert model.guess.values.take(model.measurements) == approx([1, 2, 1, 6])
    assert model.guess.residual == approx(0, abs=1e-12)
    assert model.variables["u_1_delayed"].unit == "t/h"


@pytest.mark.parametrize(("dead_time", "text"), [(-1, "positive"), ("3 min", "as a number")])
def test_a_bad_dead_time_is_refused(dead_time, text):
    with pytest.raises(rl.InputError, match=text):
        rl.steady(pipe(lambda flow: dead_time))
