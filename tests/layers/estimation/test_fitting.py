import numpy as np
import pytest
from pytest import approx

import rtoloop as rl
from rtoloop.plants.analysis.models import model_of
from rtoloop.plants.analysis.steady import nominal_state


class Switch(rl.Plant):
    """At steady state u + d = x^3 - 3 x. The branch between the folds at x = -1 and 1 is unstable.

    Only `shown` is measured, so the fit cannot read the state itself.
    """

    def declare(self, m):
        x = m.state("x", -(3**0.5), scale=0.5)
        u, d = m.input("u", 0.0, min=-5, max=5), m.disturbance("d", 0.0, span=(-0.5, 0.5))
        m.derivative(x, u + d + 3 * x - x**3)
        m.measure(m.output("shown", 10 + 2 * x, scale=1.0), noise=0.01)
        m.profit(-(x**2))


def fitted(x, u, **options):
    model = model_of(Switch())
    readings = rl.Vector.of({"shown": 10 + 2 * x})
    start = model.point({"u": u})
    return rl.ParameterEstimator(**options).fit(start, nominal_state(model), readings)


@pytest.mark.parametrize("x", [-1.9, -1.05, -0.95, 0.0, 0.6, 1.1, 1.8])
@pytest.mark.parametrize("d", [-0.3, 0.3])
def test_the_fit_lands_on_the_branch_that_the_readings_show(x, d):
    fit = fitted(x, u=x**3 - 3 * x - d)
    assert (fit.point["x"], fit.point["d"]) == approx((x, d), abs=1e-5)


@pytest.mark.parametrize("x", [0.3, 1.8])
def test_the_branch_is_found_with_nothing_to_estimate(x):
    assert fitted(x, u=x**3 - 3 * x, estimate=[]).point["x"] == approx(x, abs=1e-6)


def test_bounds_hold_on_another_branch():
    """The readings ask for d = 0.4. At its bound of 0.1, x solves x^3 - 3 x = -0.3."""
    fit = fitted(0.0, u=-0.4, bounds={"d": (-0.1, 0.1)})
    middle_root = np.sort(np.roots([1, 0, -3, 0.3]))[1]
    assert (fit.point["d"], fit.point["x"]) == approx((0.1, middle_root), abs=1e-5)
    assert not rl.Reconciler().agrees(fit)
