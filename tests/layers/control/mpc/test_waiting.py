import pytest
from pytest import approx

import rtoloop as rl
from tests.toys import Lag


@pytest.mark.parametrize(("waits", "u"), [(True, 0.2), (False, 1.0)])
def test_sensitivity_mpc_stops_at_the_rtos_move_limit_or_goes_on_to_the_optimum(waits, u):
    rto = rl.SteadyStateRTO(trigger="once", max_move={"u": 0.2})
    layers = [rto, rl.SensitivityMPC(wait_for_rto=waits)]
    result = rl.compare(Lag(), {"s": layers}, duration="1 h", start={"u": 0}, strict=True)
    assert result.series["u"].iloc[-1] == approx(u, abs=1e-3)
