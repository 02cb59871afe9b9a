"""A structure's steady state is the one that is joined to the nominal point."""

import numpy as np
import pytest
from pytest import approx

import rtoloop as rl
from rtoloop.experiments.studies.loss_maps.verdict import remarks


class Peak(rl.Plant):
    """y = 1 - (u - 1)^2 + d. The best u is 1.6, and the declared one gives the same y."""

    tuning = {"loss-map": {"tracked": ["y"]}}

    def declare(self, m):
        y, u = m.state("y", 0.64, scale=0.1), m.input("u", 0.4, min=0, max=3, scale=0.1)
        m.derivative(y, 1 - (u - 1) ** 2 + m.disturbance("d", 0.0, span=(-0.6, 0.6)) - y)
        m.measure(y)
        m.profit(-((u - 1.6) ** 2))


class Ignition(rl.Plant):
    """x^3 - 3 x = u + d. The upper branch ends at u + d = -2. The best u is 0."""

    tuning = {"loss-map": {"tracked": ["u"]}}

    def declare(self, m):
        x, u = m.state("x", 1.7, scale=0.2), m.input("u", 0.0, min=-5, max=5, scale=1)
        m.derivative(x, 3 * x - x**3 + u + m.disturbance("d", 0.0, span=(-3, 3)))
        m.measure(x)
        m.profit(-(u**2))


@pytest.mark.parametrize("structure", ["classic", "classic-scaled"])
def test_a_variable_with_a_peak_is_held_on_the_nominal_side_or_not_at_all(structure):
    found = rl.loss_map(Peak(), grid=5)
    rows = found.points[found.points.structure == structure]
    assert list(rows.status) == ["unsolved"] + 4 * ["solved"]  # y cannot be held below d = -0.36.
    solved = rows[1:]
    assert list(solved.loss) == approx(list((np.sqrt(0.36 + solved.d) - 0.6) ** 2), abs=1e-7)
    assert f"At 1 of 5 points, {structure} has no steady state" in " ".join(remarks(found.summary))


def test_no_structure_follows_the_plant_onto_another_branch():
    points = rl.loss_map(Ignition(), grid=5).points
    assert points.structure.nunique() == 5
    assert list(points.status[points.d == -3]) == 5 * ["unsolved"]
    assert list(points.loss[points.d > -2]) == approx(20 * [0], abs=1e-7)
