import math

import casadi as ca
import pytest

import rtoloop as rl

MISTAKES = {
    "no derivative for x": lambda m, u: m.state("x", 1),
    "1 algebraic variables but 0 equations": lambda m, u: m.algebraic("z", 1),
    "is taken": lambda m, u: m.parameter("u", 1),
    "reserved": lambda m, u: m.parameter("loss", 1),
    "name it first": lambda m, u: m.measure(2 * u),
    "profit is declared twice": lambda m, u: m.profit(u),
    "'u:max' is declared twice": lambda m, u: (m.limit(u, max=2), m.limit(u, max=3)),
    "not a == b": lambda m, u: m.equation(m.algebraic("z", 1) == u),
    "must be a pair": lambda m, u: m.disturbance("d", 1, span=0.2),
    "derivative of x is NaN": lambda m, u: m.derivative(m.state("x", 1), math.nan * u),
    "cross": lambda m, u: m.limit(u, min=2, max=1),
    "positive": lambda m, u: m.state("x", 1, scale=0),
    "within its range": lambda m, u: m.disturbance("d", 2, range=(0, 1)),
    "does not declare": lambda m, u: m.output("y", ca.SX.sym("stray")),
    "use casadi's functions": lambda m, u: m.output("y", math.nan * u),
}


@pytest.mark.parametrize("cause", MISTAKES)
def test_a_mistake_in_a_declaration_is_named(cause):
    class Faulty(rl.Plant):
        def declare(self, m):
            u = m.input("u", 1.0)
            m.profit(-(u**2))
            MISTAKES[cause](m, u)

    with pytest.raises(rl.InputError, match=cause):
        rl.steady(Faulty())


def test_a_name_may_hold_brackets_and_spaces():
    class Bracketed(rl.Plant):
        def declare(self, m):
            m.profit(-((m.input("[NaOH] in", 1.0, max=5) - 2) ** 2))

    assert rl.optimize(Bracketed())["[NaOH] in"] == pytest.approx(2)
