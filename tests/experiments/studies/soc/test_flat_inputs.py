"""Optima that are flat in an input, or lie at a vertex."""

import tomllib

import pytest

import rtoloop as rl


class Spare(rl.Plant):
    """x = u + d, and the cost (x - 2)^2 + u^2 has Juu = 4 and Jud = 2. The input w only moves z.

    Holding x, with its error of 0.01, gives M = 2 [1/2, 0.01]: a worst-case loss of 0.5002.
    """

    time_unit = "min"

    def declare(self, m):
        x, z = m.state("x", 1.0, scale=1.0), m.state("z", 1.0, scale=1.0)
        u, w = m.input("u", 1.0, min=-5, max=5), m.input("w", 0.3, min=-5, max=5)
        d = m.disturbance("d", 0.0, span=(-1, 1))
        m.derivative(x, self.flow(u, w) + d - x)
        m.derivative(z, w - z)
        m.measure(x, z, noise=0.01)
        m.profit(self.earnings(x, u, w, d))

    def flow(self, u, w):
        return u

    def earnings(self, x, u, w, d):
        return -((x - 2) ** 2) - self.flow(u, w) ** 2


class Parallel(Spare):
    """Two valves, of which only the total flow matters."""

    def flow(self, u, w):
        return u + w / 2


class Indifferent(Spare):
    def earnings(self, x, u, w, d):
        return 3 * d


class Tie(Spare):
    def earnings(self, x, u, w, d):
        return super().earnings(x, u, w, d) + d * w


class Linear(Spare):
    def earnings(self, x, u, w, d):
        return x - w


class SpareBox:
    def step(self, values, seconds):
        return {"x": values["u"] + values["d"], "z": values["w"]}


@pytest.mark.parametrize("plant", ["Spare", "Parallel"])
def test_a_flat_input_is_held_and_the_other_loses_what_it_would_alone(cli, plant):
    arguments = "soc", f"{__file__}:{plant}", "--measurements", "x,z", "--size", 1
    document = cli(*arguments, "--check", "--json").json
    (best,) = document["candidates"]
    assert (document["flat_inputs"], best["measurements"]) == (["w"], ["x"])
    assert best["worst_loss"] == pytest.approx(0.5002, rel=1e-8)
    assert [case["loss"] for case in best["nonlinear"]] == pytest.approx([0.5, 0.5])

    printed = cli(*arguments).stdout
    assert "The profit is flat in w" in printed
    (line,) = [line for line in printed.splitlines() if "zone-mpc" in line]
    layer = tomllib.loads(line)["control"]
    assert (layer["measurements"], layer["H"][1]) == (["x", "w"], [0, 1])


def test_in_python_it_is_warned_of_unless_the_others_are_named():
    with pytest.warns(UserWarning, match="flat in them: w"):
        assert rl.soc_problem(Spare()).Juu.shape == (1, 1)
    problem = rl.soc_problem(Parallel(), inputs=["w"])
    assert (problem.Juu.item(), problem.Jud.item()) == pytest.approx((1, 1))
    with pytest.raises(rl.InputError, match="flat in w, so it is held: leave it out"):
        rl.soc_problem(Spare(), inputs=["u", "w"])


def test_a_profit_that_no_input_affects_leaves_nothing_to_select(cli):
    document = cli("soc", f"{__file__}:Indifferent", "--json").json
    assert (document["flat_inputs"], document["candidates"]) == (["u", "w"], [])


def test_an_optimum_on_a_tie_is_refused_by_its_input(cli):
    outcome = cli("soc", f"{__file__}:Tie")
    assert outcome.status == 2
    assert "flat in w only at this value of d" in outcome.stderr


def test_a_vertex_is_an_answer_that_names_its_limits(cli):
    outcome = cli("soc", f"{__file__}:Linear", "--check", "--method", "null-space")
    assert outcome.status == 0
    assert "no input is free" in outcome.stdout
    assert "u:max, w:min" in outcome.stdout


def test_a_black_box_may_be_flat_in_an_input(recwarn):
    problem = rl.soc_problem(SpareBox(), ["x"], model=Spare())
    assert rl.soc.loss(problem, [1]).worst == pytest.approx(0.5002, rel=1e-3)
