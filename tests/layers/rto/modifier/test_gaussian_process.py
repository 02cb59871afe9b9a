from types import SimpleNamespace

import numpy as np
from pytest import approx

import rtoloop as rl
from rtoloop.layers.rto.modifier.forms.gaussian_process import MismatchFit
from tests.layers.rto.modifier.reactor import final, run
from tests.layers.rto.modifier.test_modifier_adaptation import on_pair


def sample(x, y):
    mismatch = np.array([np.sin(x) + x * y, 1 + 2 * x - y])
    return SimpleNamespace(position=np.array([x, y]), mismatch=mismatch, total_error=np.zeros(2))


def test_the_fit_has_the_mismatchs_derivatives_even_with_a_repeated_site():
    grid = [sample(x, y) for x in np.linspace(-1, 1, 5) for y in np.linspace(-1, 1, 5)]
    local = MismatchFit([*grid, grid[0]], rows={0}).at(sample(0.5, 0.5))
    assert local.slopes == approx(np.array([[np.cos(0.5) + 0.5, 0.5], [2, -1]]), abs=0.01)
    assert local.curvature[0] == approx(np.array([[-np.sin(0.5), 1], [1, 0]]), abs=0.03)


def test_too_few_sites_for_kriging_give_a_plane():
    local = MismatchFit([sample(0, 0), sample(1, 0), sample(0, 1)], rows={0, 1}).at(sample(0, 0))
    assert local.slopes == approx(np.array([[np.sin(1), 0], [2, -1]]))


def test_the_first_step_is_one_scale_and_it_ends_at_the_reactors_published_optimum():
    result = run(rl.ModifierAdaptation(form="gaussian-process", every="1 h"), 12)
    inputs = result.series.set_index("time")[["F_B", "T_R"]] / [0.3, 3.0]
    start, after_two_probes = inputs.loc[3540], inputs.loc[3 * 3600 + 60]
    assert np.linalg.norm(after_two_probes - start) == approx(1, abs=0.01)
    assert (final(result)["F_B"], final(result)["T_R"]) == approx((4.899, 89.985), abs=0.01)


def test_it_begins_again_after_an_unannounced_change():
    rto = rl.ModifierAdaptation(form="gaussian-process", every="30 min")
    result = on_pair(rto, 36, disturbances=[rl.Step("8.1 h", gain=3.0)])
    assert final(result)["u"] == approx(0.6, abs=0.03)
