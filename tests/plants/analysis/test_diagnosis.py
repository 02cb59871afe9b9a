"""A start or a search that fails names the variable and the remedy."""

import casadi as ca
import pytest
from pytest import approx

import rtoloop as rl
from rtoloop.plants.analysis.linear import linearise
from rtoloop.plants.analysis.nlp import IPOPT_OPTIONS, run_ipopt
from rtoloop.plants.analysis.optimum import optimum
from rtoloop.plants.analysis.steady import consistent, nominal_state, steady_state
from tests.plants.sketches import lag, sketched_model


def level_with(rate, **options):
    def declare(m):
        u = m.input("u", 1.0, min=0, max=5)
        lag(m, "other", u)
        level = m.state("level", 1.0, **options)
        m.derivative(level, rate(level, u))
        return level

    return sketched_model(declare)


@pytest.mark.parametrize(
    ("rate", "options", "message"),
    [
        (lambda h, u: 2 * u - ca.tanh(h), {}, "level keeps rising.*check the balance of level"),
        (lambda h, u: 9 * u - h, {"range": (0, 5)}, "level runs into the end of its range at 5"),
        (lambda h, u: -u - ca.sqrt(h), {}, "level keeps falling|root of level"),
    ],
)
def test_a_plant_without_a_steady_state(rate, options, message):
    with pytest.raises(rl.SolveError, match=f"no steady state near .*({message})"):
        nominal_state(level_with(rate, **options))


def test_inputs_without_a_steady_state():
    with pytest.raises(rl.SolveError, match="at u = 4: level keeps rising"):
        steady_state(level_with(lambda h, u: u / 2 - ca.tanh(h)), {"u": 4.0})


def test_an_equation_without_a_solution():
    def declare(m):
        u = m.input("u", 1.0)
        good, bad = m.algebraic("good", 0.0), m.algebraic("bad", 1.0)
        m.equation(good - u)
        m.equation(bad**2 + u / 100)
        return lag(m, "x", good + bad)

    model = sketched_model(declare)
    for start in (nominal_state, lambda model: consistent(model.guess)):
        with pytest.raises(rl.SolveError, match=r"equation 2 \(in bad\) cannot be met at u = 1"):
            start(model)


def test_a_variable_that_no_equation_determines():
    def declare(m):
        heat, cooling = m.state("T", 1.0), m.algebraic("cooling", 0.5)
        m.derivative(heat, m.input("u", 1.0) - cooling)
        m.equation(heat - 1)
        return heat

    with pytest.raises(rl.SolveError, match="do not determine cooling, so it is not of index 1"):
        linearise(sketched_model(declare).guess)


def test_a_slope_that_is_not_finite():
    model = level_with(lambda h, u: u - h / u)
    with pytest.raises(rl.SolveError, match="derivative of level divides by u, which reaches zero"):
        linearise(model.guess.changed({"u": 0.0}))


def test_an_unbounded_profit_names_its_input():
    def declare(m):
        return m.input("endless", 1.0) - m.input("u", 1.0) ** 2

    with pytest.raises(rl.SolveError, match="give endless limits"):
        optimum(sketched_model(declare))


@pytest.mark.parametrize(
    ("cost", "constraint", "words"),
    [
        (lambda x: x, lambda x: x**2 + 1, "no point that meets"),
        (lambda x: ca.log(x - 5), lambda x: x, "not finite"),
    ],
)
def test_ipopts_failures_are_told_in_plain_words(cost, constraint, words, capfd):
    x = ca.SX.sym("x")
    solver = ca.nlpsol("s", "ipopt", {"x": x, "f": cost(x), "g": constraint(x)}, IPOPT_OPTIONS)
    with pytest.raises(rl.SolveError, match=words):
        run_ipopt(solver, x0=1, ubg=0)
    assert capfd.readouterr() == ("", "")


def test_an_options_file_of_ipopt_in_the_working_folder_is_not_read(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "ipopt.opt").write_text("max_iter 0\nprint_level 5\noutput_file log.txt\n")
    best = optimum(sketched_model(lambda m: -((m.input("u", 1.0, min=0, max=3) - 2) ** 2)))
    assert best["u"] == approx(2)
    assert capfd.readouterr() == ("", "") and not (tmp_path / "log.txt").exists()
