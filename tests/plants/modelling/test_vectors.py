import re
from pathlib import Path

import casadi as ca
import numpy as np
import pytest
from pytest import approx

import rtoloop as rl
from rtoloop.plants.analysis.models import model_of
from tests.plants.modelling.sketches import sketch

pytestmark = pytest.mark.filterwarnings(r"ignore:\s*casadi:FutureWarning")

A = np.array([[-1.0, 0.0, 0.0], [1.0, -2.0, 0.0], [0.0, 1.0, -0.5]])
B = np.array([[1.0, 0.0], [0.0, 1.0], [0.5, 0.0]])
GOAL = np.array([1.0, 2.0, 3.0])


def chain(m):
    x = m.state("x", np.ones(3), scale=[1, 2, 3])
    u = m.input("u", [1.0, 1.0], min=-10, max=[10, np.inf])
    d = m.disturbance("d", np.zeros(3), span=(-0.5, [0.5, 1, 1.5]))
    m.derivative(x, A @ x + B @ u + d)
    y = m.output("y", x[1:], ["kg", "m"])
    m.measure(x[0], y, noise=[0.1, 0.2, 0.3])
    m.limit(y[1], max=50)
    m.profit(-ca.sumsqr(x - m.price("goal", GOAL)))


def test_a_vector_plant_has_the_least_squares_optimum():
    gain = -np.linalg.solve(A, B)
    best = rl.optimize(sketch(chain))
    assert best.u == approx(np.linalg.lstsq(gain, GOAL)[0], abs=1e-6)
    steady = rl.steady(sketch(chain), u_0=2, u_1=0, d_2=1)
    assert steady.w == approx(np.linalg.solve(A, -B @ [2, 0] - [0, 0, 1]))


def test_options_go_entry_by_entry():
    model = model_of(sketch(chain))
    assert model.scale.take(model.states) == approx([1, 2, 3])
    assert dict(model.noise) == {"x_0": 0.1, "y_0": 0.2, "y_1": 0.3}
    assert list(model.limits) == ["u_0:min", "u_0:max", "u_1:min", "y_1:max"]
    assert model.span("d_2") == (-0.5, 1.5)
    assert model.variables["y_1"].unit == "m"


@pytest.mark.parametrize("span", [[(0, 2), (8, 12)], ((0, 2), (8, 12)), ([0, 8], [2, 12])])
def test_the_spans_of_two_entries_are_not_transposed(span):
    def two(m):
        m.profit(m.input("u", 0) * sum(m.disturbance("d", [1, 10], span=span)))

    model = model_of(sketch(two))
    assert [model.span("d_0"), model.span("d_1")] == [(0, 2), (8, 12)]


def test_entries_may_be_named_unpacked_and_given_one_by_one():
    def named(m):
        u = m.input("u", 4.0)
        k = m.parameter("k", ca.DM([2, 3]))
        a, b = m.state(["a", "b"], 1.0)
        z = m.algebraic("z", np.ones((2, 1)))
        m.derivative(ca.vertcat(a, b), [u - k[0] * a, a - b])
        m.equation(z - k * b)
        m.output("total", np.array([sum(z), len(z)]))
        m.require(k > 0, "rate constants are positive")
        m.profit(u)

    point = rl.steady(sketch(named))
    assert [point[name] for name in ("a", "z_0", "z_1", "total_0")] == approx([2, 4, 6, 10])
    with pytest.raises(rl.InputError, match="rate constants are positive"):
        rl.steady(sketch(named), k_1=-1)


@pytest.mark.parametrize(
    ("mistake", "text"),
    [
        (lambda m, x: m.derivative(x, x[0]), "derivative has length 1"),
        (lambda m, x: m.limit(x, max=[1, 2]), "max has length 2"),
        (lambda m, x: m.profit(x), "casadi.sum1"),
        (lambda m, x: m.parameter("K", np.eye(2)), "shape (2, 2)"),
        (lambda m, x: m.output("y", x @ x.T), "one by one"),
        (lambda m, x: sum(2 * x), "casadi.sum1"),
        (lambda m, x: x + ca.DM([1, 2]), "do not fit"),
        (lambda m, x: x.__setitem__(0, 1), "cannot be changed"),
    ],
)
def test_a_mistake_with_a_vector_is_named(mistake, text):
    with pytest.raises(rl.InputError, match=re.escape(text)):
        rl.steady(sketch(lambda m: mistake(m, m.state("x", np.ones(3)))))


def test_an_experiment_file_names_the_entries(cli):
    Path("p.py").write_text(
        "import rtoloop as rl\n"
        "class P(rl.Plant):\n"
        "    def declare(self, m):\n"
        "        x, u = m.state('x', [1, 1]), m.input('u', [1, 1], min=-5, max=5)\n"
        "        m.derivative(x, u + m.disturbance('d', [0, 0], span=(-1, 1)) - x)\n"
        "        m.measure(x)\n"
        "        m.profit(-(x[0] - 1) ** 2 - (x[1] - 2) ** 2)\n"
    )
    Path("e.toml").write_text("""
        duration = "30 s"
        plant.name = "p.py:P"
        disturbances = [{ at = "1 s", set = { d_1 = 0.5 } }]
        sensors.x_0.noise = 0
        actuators.u_1.max_rate = 10
        strategies.a = { rto = "hybrid-rto", control = "direct" }
    """)
    final = cli("run", "e.toml", "--json").json["strategies"]["a"]["final"]
    assert [final["u_0"], final["u_1"]] == approx([1, 1.5], abs=0.01)
