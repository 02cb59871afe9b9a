import casadi as ca
import numpy as np
import pytest

import rtoloop as rl
from rtoloop.layers.control.nmpc.rounding import rounded
from rtoloop.layers.control.nmpc.transcription import Transcription
from rtoloop.plants.analysis.models import model_of


class Kinked(rl.Plant):
    """At steady state x = d u, but for an overflow above x = 1.5 and a valve that saturates.

    With d = 1.2 the profit rises up to u = 1.25, where x = 1.5, and falls beyond.
    """

    time_unit = "min"
    sample_time = "30 s"
    kink: str = "fabs"

    def declare(self, m):
        x = m.state("x", 1.0)
        u = m.input("u", 1.0, min=0, max=3)
        d = m.disturbance("d", 1.0, span=(0.8, 1.2))
        inflow = d * (ca.fmin(u, 1.25) if self.kink == "saturation" else u)
        overflow = ca.sqrt(ca.fmax(x - 1.5, 0)) if self.kink == "root" else 0
        m.derivative(x, (inflow - x - overflow) / 2)
        m.measure(x, noise=0.001)
        sales = {
            "fabs": -3 * ca.fabs(x - 1.5),
            "knot": m.lookup(x, [0, 1, 1.5, 2, 3], [0, 4, 5.5, 5.6, 5.6]),
        }
        m.profit(sales.get(self.kink, 1.15 * x) - u**2 / 2)


def outcome(kink, *layers, **options):
    options = {"duration": "20 min", "disturbances": [rl.Step("1 min", d=1.2)]} | options
    return rl.compare(Kinked(kink=kink), {"a": layers}, **options).summary["strategies"]["a"]


@pytest.mark.parametrize(
    ("kink", "solver"),
    [("saturation", "sqp"), ("fabs", "sqp"), ("root", "sqp"), ("knot", "rti"), ("knot", "ipopt")],
)
def test_economic_nmpc_settles_on_the_kink(kink, solver):
    found = outcome(kink, rl.EconomicNMPC(solver=solver))
    assert found["failures"] == 0
    assert [found["final"]["u"], found["final"]["x"]] == pytest.approx([1.25, 1.5], abs=2e-3)


@pytest.mark.parametrize("kink", ["saturation", "root"])
def test_tracking_nmpc_holds_a_setpoint_on_the_kink(kink):
    found = outcome(kink, rl.HybridRTO(every="2 min"), rl.TrackingNMPC(penalties={"x": 100}))
    assert found["events"] == {}
    assert found["final"]["x"] == pytest.approx(1.5, abs=2e-3)


def test_a_kink_that_is_not_met_stays_exact(monkeypatch):
    monkeypatch.delattr(Transcription, "with_rounded_kinks")
    found = outcome("root", rl.EconomicNMPC(), disturbances=[], start={"u": 1.0})
    assert found["events"] == {}
    assert found["final"]["u"] == pytest.approx(1.15, abs=2e-3)


@pytest.mark.parametrize(
    "kinked",
    [
        lambda x: ca.fmax(1000 * x, 2000),
        lambda x: ca.fmin(x / 1000, 0.002),
        lambda x: ca.fabs(x - 2),
        lambda x: ca.sign(x - 2) * ca.sqrt(ca.fabs(x - 2)),
        lambda x: ca.fmin(ca.fmax(1000 * x, 1500), 2000),
    ],
)
def test_rounding_is_smooth_and_reaches_as_many_scales_in_any_unit(kinked):
    model = model_of(Kinked())
    x, width = model.w, 0.5 * model.scale["x"]
    smooth = rounded(kinked(x), model, ca.SX(0.5))
    function = ca.Function("f", [x], [smooth - kinked(x), smooth, ca.gradient(smooth, x)])

    def at(*widths):
        return [row.full().ravel() for row in function(2 + width * np.array([widths]))]

    assert (at(-1.01, 1.01)[0] == 0).all()
    assert (at(-0.9, 0.9)[0] != 0).all()
    _, values, slopes = at(-1e-6, 0, 1e-6)
    assert slopes == pytest.approx((values[2] - values[0]) / (2e-6 * width), rel=1e-3, abs=1e-4)
