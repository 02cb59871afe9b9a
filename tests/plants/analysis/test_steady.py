import numpy as np
import pytest
from pytest import approx

import rtoloop as rl
from rtoloop.plants.analysis.models import model_of
from rtoloop.plants.analysis.steady import consistent, on_other_branch, steady_change
from tests.toys import Vessel


class Fold(rl.Plant):
    """x - x^3 + u = 0 has three roots for |u| < 0.385. The nominal one is x = 1."""

    def declare(self, m):
        x, u = m.state("x", 1.0, scale=0.1), m.input("u", 0.0, min=-1, max=1)
        m.derivative(x, x - x**3 + u)
        m.profit(x)


class Chain(rl.Plant):
    """Each link is the square root of the one before."""

    links: int

    def declare(self, m):
        before = m.input("u", 1.0, min=0.1, max=100)
        for i in range(self.links):
            x = m.state(f"x{i}", 1.0, range=(0, 100))
            m.derivative(x, before - x**2)
            before = x
        m.profit(before)


@pytest.mark.parametrize(("u", "other"), [(0.5, False), (-0.38, False), (-0.39, True)])
def test_the_nominal_branch_is_kept_for_as_long_as_it_exists(u, other):
    roots, point = np.roots([-1, 0, 1, u]), rl.steady(Fold(), u=u)
    assert point["x"] == approx(roots[np.isreal(roots)].real.max())
    assert on_other_branch(point) == other


@pytest.mark.parametrize("links", [3, 120], ids=["dense", "sparse"])
def test_a_chain_and_its_first_order_change(links):
    point, powers = rl.steady(Chain(links=links), u=16), 0.5 ** np.arange(1, links + 1)
    assert point.w == approx(16**powers)
    assert steady_change(point, np.eye(links, 1))[:, 0] == approx(powers * 16 ** (powers - 1))


def test_algebraic_variables_are_found_from_a_poor_guess():
    assert consistent(model_of(Vessel()).guess)["flow"] == approx(1e-3)


def test_a_model_that_is_too_large_is_refused_while_it_is_declared():
    class Long(rl.Plant):
        def declare(self, m):
            m.state("x", [1.0] * 6000)
            m.algebraic("z", 1.0)
            pytest.fail("the declaration went on")

    with pytest.raises(rl.InputError, match=r"more than 6,000 states"):
        rl.optimize(Long())
