"""A mistake in a user's file exits with 2, its line and the remedy."""

import math
from pathlib import Path

import casadi as ca
import pytest

import rtoloop as rl
from tests.plants.modelling.sketches import sketch

PLANT = """\
import math
import casadi as ca
import numpy as np
import rtoloop as rl
def helper(value):
    return math.exp(value)
class P(rl.Plant):
    def declare(self, m):
        x, u = m.state("x", 1.0), m.input("u", 1.0, min=0, max=3)
        {}
        m.derivative(x, u - x)
        m.profit(x - u**2)
"""
MISTAKES = {
    "max(u, 0.2)": "use casadi.fmax or casadi.if_else",
    "1 if x > 2 else 0": "use casadi.fmax or casadi.if_else",
    "0 < x < 2": "use casadi.fmax or casadi.if_else",
    "np.max([x, 0])": "use casadi.fmax or casadi.if_else",
    "m.output('y', math.exp(x))": "casadi.exp",
    "m.output('y', max(0, math.sqrt(x)))": "casadi.sqrt",
    "m.output('y', ca.if_else(x > 2, math.log(x), 0))": "casadi.exp",
    "m.output('y', ca.fmin(float(x), 1))": "float()",
    "a = np.zeros(2); a[0] = x": "casadi.vertcat",
    "np.array([x, 1], dtype=float)": "casadi.vertcat",
    "a = ca.DM.zeros(2); a[0] = x": "casadi.vertcat",
    "m.parameter('k', [])": "no entries",
    "m.parameter('k', -1, range=(0, None))": "within its range (0.0, inf)",
    "[1, 2][x]": "m.lookup",
    "int(x)": "no value yet",
    "m.output('y', ca.if_else(x > 2, ca.DM([x, 1])[0], 0))": "casadi.DM",
    "m.output('y', ca.log(x - 2))": "logarithm of a negative",
    "m.output('y', ca.SX.sym('k'))": "the symbol 'k'",
    "x * ca.MX(2)": "variables are casadi.SX",
    "ca.fmax(x, ca.MX.sym('k'))": "variables are casadi.SX",
    "m.output('y', ca.MX.sym('k'))": "variables are casadi.SX",
    "x ^ 2": "x**2",
    "m.limit(x, max=2 * u)": "name the difference",
    "m.limit(x, max=math.nan)": "must be a number",
    "m.state('y', 'kg')": "must be a number",
    "m.state('y', 1, min=0)": "use m.limit()",
    "m.input('v', 1, lb=0)": "m.input(name, value, unit, min=, max=",
    "m.input('v')": "do not fit m.input(name, value",
    "m.paramter('k', 1)": "did you mean 'm.parameter'?",
    "m.state('y', 1)": "no derivative for y",
    "m.equation(x)": "0 algebraic variables but 1 equations",
    "m.require(x > 0, 'positive')": "cannot depend on a state",
    "m.input('u', 1)": "'u' is taken",
    "ca.if_else(x)": "CasADi's if_else does not take",
    "x * gain": "NameError: name 'gain' is not defined",
    "np.loadtxt('absent.csv')": "FileNotFoundError",
    "1 / 0": "ZeroDivisionError",
}


@pytest.mark.filterwarnings(r"ignore:\s*casadi:FutureWarning")
@pytest.mark.parametrize("line", MISTAKES)
def test_the_line_and_the_remedy_are_named(line, cli):
    Path("plant.py").write_text(PLANT.format(line))
    outcome = cli("steady", "plant.py:P")
    assert outcome.status == 2
    message = " ".join(outcome.stderr.split())
    assert "plant.py, line 10: " in message
    assert MISTAKES[line] in message
    assert line in message


def test_a_mistake_in_a_helper_names_its_caller_too(cli):
    Path("plant.py").write_text(PLANT.format("helper(x)"))
    message = cli("steady", "plant.py:P").stderr
    assert "plant.py, line 6: " in message
    assert "called from plant.py, line 10" in message


def test_a_declare_with_the_wrong_arguments_is_named(cli):
    Path("plant.py").write_text(PLANT.format("").replace("self, m", "self"))
    assert "line 8: a plant's method must be declare(self, m)" in cli("steady", "plant.py:P").stderr


def test_math_still_takes_constants_and_casadi_is_unchanged_afterwards():
    def constant(m):
        m.profit(-((m.input("u", 1.0) - math.sqrt(ca.SX(9))) ** 2))

    assert rl.optimize(sketch(constant))["u"] == pytest.approx(3)
    assert math.isnan(float(ca.SX.sym("x")))


def test_a_plant_without_declare_is_bad_input():
    class Misspelt(rl.Plant):
        def declares(self, m):
            m.profit(m.input("u", 1.0))

    with pytest.raises(rl.InputError, match="needs a method declare"):
        Misspelt()
