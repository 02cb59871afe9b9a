"""The Williams-Otto results of Rodríguez Blanco's thesis, and of an independent calculation."""

import pytest
from pytest import approx

import rtoloop as rl
from tests.layers.rto.modifier.reactor import final, run, settled, until_in_band

pytestmark = pytest.mark.study
OPTIMA = {"constrained": (4.8992, 89.9856, 191.025), "unconstrained": (4.7883, 89.7165, 191.221)}
EXACT = {
    "form": "basic",
    "every": "4 h",
    "offset": "4 h",
    "probe": {"F_B": 1e-4, "T_R": 1e-3},
    "max_step": 10,
    "tolerance": 0,
}


def assert_ends_at(result, F_B, T_R, profit):
    end = final(result)
    assert end["F_B"] == approx(F_B, abs=0.002)
    assert (end["T_R"], end["profit"]) == approx((T_R, profit), abs=0.02)


def updates(case, count, layer=rl.ModifierAdaptation, **options):
    """The run, and the profit after each update. Two probes come before each."""
    rto = layer(**EXACT | options)
    result = run(rto, 3 * count + 1, case, measure_every="10 min")
    return result, settled(result, rto)[3::3]


@pytest.mark.parametrize(
    ("case", "options", "needed", "first"),
    [
        ("unconstrained", {"filter": 0.3}, 5, [184.695, 187.536, 189.018, 189.849]),
        ("unconstrained", {"filter": 0.5}, 3, []),
        ("unconstrained", {"filter": 1.0}, 2, []),
        ("constrained", {"filter": 0.3}, 4, [184.351, 188.142, 189.860, 190.609]),
        ("constrained", {"filter": 0.5}, 2, []),
        ("constrained", {"filter": 1.0}, 1, []),
        ("constrained", {"filter": 0.3, "lagrangian": True}, 4, []),
    ],
)
def test_basic_form_with_exact_gradients(case, options, needed, first):
    result, profits = updates(case, round(12 / options["filter"]), **options)
    assert until_in_band(profits, OPTIMA[case][2]) + 1 == needed
    assert list(profits[: len(first)]) == approx(first, abs=0.02)
    assert_ends_at(result, *OPTIMA[case])


def test_forward_differences_end_beside_the_optimum():
    result, profits = updates("unconstrained", 40, probe={"F_B": 0.01, "T_R": 0.05})
    assert until_in_band(profits, 191.221) + 1 == 5
    assert_ends_at(result, 4.777, 89.62, 191.219)


def test_converged_modifiers():
    started = []

    class Watched(rl.ModifierAdaptation):
        def start(self, model):
            super().start(model)
            started.append(self)

    updates("unconstrained", 8, Watched, filter=1.0)
    assert started[0]._adaptation.form.modified.slopes[0] / [0.3, 3.0] == approx(
        [-17.68, 4.686], rel=0.01
    )


def test_isope_ends_at_the_optimum():
    assert_ends_at(updates("unconstrained", 20, rl.Isope, filter=0.5)[0], *OPTIMA["unconstrained"])


def test_two_step_and_bias_only_stall():
    two_step = rl.SteadyStateRTO(
        every="1 h", estimator={"estimate": ["k1", "k2"]}, reconciler={"max_faults": 0}
    )
    assert_ends_at(run(two_step, 12, "unconstrained"), 4.806, 84.05, 181.59)
    assert_ends_at(run(rl.BiasOnly(every="1 h"), 12), 5.406, 87.02, 176.16)


@pytest.mark.parametrize(
    ("case", "options", "most"),
    [
        ("constrained", {"form": "dual"}, 12),
        ("unconstrained", {"form": "dual"}, 15),
        ("constrained", {"form": "nested", "lagrangian": True}, 20),
        ("constrained", {"form": "nested"}, 46),
        ("unconstrained", {"every": "10 min", "offset": "0 s"}, 20),
    ],
)
def test_steady_states_or_samples_needed(case, options, most):
    rto = rl.ModifierAdaptation(**{"every": "1 h", "offset": "1 h"} | options)
    count = until_in_band(settled(run(rto, 60, case), rto), OPTIMA[case][2]) + 1
    print(case, options, count)
    assert count <= most


def test_least_squares_as_printed_does_not_settle():
    rto = rl.ModifierAdaptation(form="printed-least-squares", every="10 min")
    assert until_in_band(settled(run(rto, 40, "unconstrained"), rto), 191.221) > 35
