"""The real-time iteration with derivatives that serve for several samples."""

import pytest

import rtoloop as rl
from rtoloop.layers.control.nmpc.condensing import Condenser
from tests.layers.control.mpc.test_targets import Yield
from tests.toys import Hill


def inputs(plant, change, **options):
    strategy = {"a": [rl.EconomicNMPC(**options)]}
    steps = [rl.Step("3 min", **change)]
    series = rl.compare(plant, strategy, duration="1 h", disturbances=steps, noise=True).series
    return series.u.to_numpy()


@pytest.mark.parametrize(("plant", "change"), [(Hill(), {"d": 0.5}), (Yield(), {"d": 1.2})])
def test_it_moves_as_the_converged_sqp_does_on_a_share_of_the_derivatives(
    monkeypatch, plant, change
):
    converged = inputs(plant, change, tolerance=1e-6)
    calls, around = [], Condenser.around
    monkeypatch.setattr(Condenser, "around", lambda *all: calls.append(1) or around(*all))
    assert inputs(plant, change, solver="rti", reuse_derivatives=9) == pytest.approx(
        converged, abs=2e-3
    )
    assert 6 <= len(calls) < 30, "of 60 samples"


def test_other_solvers_refuse_it():
    with pytest.raises(rl.InputError, match='needs solver = "rti"'):
        inputs(Hill(), {"d": 0.5}, reuse_derivatives=9)
