"""Against Straus (2018), and against independent calculations where that prints no figure."""

from itertools import product

import numpy as np
import pytest
from pytest import approx

import rtoloop as rl
from rtoloop.plants.analysis.linear import linearise
from rtoloop.plants.analysis.steady import on_other_branch

REACTOR = rl.plants.AmmoniaReactor()
SPLITS, FEED = ("u1", "u2", "u3"), ("m_in", "p_in", "T_in", "w_in")
CORNERS = [
    dict(zip(FEED, c, strict=True))
    for c in product((59.5, 80.5), (185, 215), (235, 265), (0.07, 0.09))
]


def steady_extents(u, m_in=70.0, p_in=200.0, T_in=250.0, w_in=0.08):
    """Every steady state, lowest first, by shooting from a guess of the effluent's temperature."""
    guess, rest = np.linspace(T_in, 600, 351), 1 - sum(u)
    E = np.exp(-536 * 283 / (rest * m_in * 3500) * (1 - rest))
    T, w, flow = (
        T_in + (1 - E) / (1 - rest * E) * (guess - T_in),
        np.full_like(guess, w_in),
        rest * m_in,
    )
    for split, mass in zip(u, (1471.8, 2118.6, 3344.0), strict=True):
        T, w = (
            (flow * x + split * m_in * fed) / (flow + split * m_in)
            for x, fed in ((T, T_in), (w, w_in))
        )
        flow += split * m_in
        for _ in range(10):
            low, high = np.full_like(w, -0.05), np.full_like(w, 0.3)
            for _ in range(24):
                made = (low + high) / 2
                RT, x = 8.31 * (T + made * 2.7e6 / 3500 + 273), w + made
                nitrogen, ammonia = p_in * (1 - x) / (4 - 2 * x), p_in * x / (2 - x)
                drive = (3 * nitrogen) ** 1.5 / ammonia
                rate = (
                    1.79e4 * np.exp(-87090 / RT) * nitrogen * drive
                    - 2.57e16 * np.exp(-198464 / RT) / drive
                )
                more = mass * 4.75 * rate * 34 / (2200 * 3600) > flow * made
                low, high = np.where(more, made, low), np.where(more, high, made)
            T, w = T + made * 2.7e6 / 3500, w + made
    miss = T - guess
    i = np.flatnonzero(miss[:-1] * miss[1:] < 0)
    return m_in * (w[i] + (w[i + 1] - w[i]) * miss[i] / (miss[i] - miss[i + 1]) - w_in)


def splits_of(point):
    return dict(point.values.only(SPLITS))


@pytest.mark.parametrize("variant", ["dae", "ode"])
def test_table_4_1(variant):
    plant = rl.plants.AmmoniaReactor(variant=variant)
    best = rl.optimize(plant)
    assert rl.steady(plant).profit == approx(16.2147, abs=1e-4)
    assert best.profit == approx(18.1797, abs=1e-4)
    assert best.u == approx([0.2124, 0.3079, 0.2958], abs=1e-4)
    temperatures = best.values.take(["T_in1", "T_in2", "T_in3", "T10", "T20", "T30", "T_out"])
    assert temperatures == approx(
        [356.61, 398.52, 419.24, 513.91, 490.32, 492.60, 450.35], abs=0.01
    )
    assert bool(plant.stand_in) == (variant == "ode")


def test_the_printed_constants_miss_table_4_1():
    printed = {"gas_constant": 8.314, "zero_celsius": 273.15}
    best = rl.optimize(REACTOR, **printed)
    assert rl.steady(REACTOR, **printed).profit == approx(16.1922, abs=1e-4)
    assert [*best.u, best.profit] == approx([0.2128, 0.3083, 0.2965, 18.1723], abs=1e-4)


@pytest.mark.parametrize(
    ("name", "value", "extent"),
    [
        ("m_in", 85, 21.4353),
        ("p_in", 150, 15.3756),
        ("T_in", 220, 18.5098),
        ("w_in", 0.12, 16.2289),
        ("activity", 0.8, 17.5718),
    ],
)
def test_optimum_after_one_change_and_the_steady_state_at_its_splits(name, value, extent):
    best = rl.optimize(REACTOR, **{name: value})
    assert best.profit == approx(extent, abs=1e-4)
    assert rl.steady(REACTOR, **splits_of(best), **{name: value}).profit == approx(extent, abs=1e-4)
    assert not on_other_branch(best)


@pytest.mark.parametrize("corner", CORNERS, ids=lambda corner: "-".join(map(str, corner.values())))
def test_the_hottest_steady_state_is_found_across_the_box(corner):
    best, declared = rl.optimize(REACTOR, **corner), rl.steady(REACTOR, **corner)
    assert best.profit > 14
    assert best.profit == approx(steady_extents(best.u, **corner)[-1], abs=0.01)
    assert declared.profit == approx(steady_extents(declared.u, **corner)[-1], abs=0.01)
    assert on_other_branch(declared) == (declared.profit < 2)


def test_instability_sets_in_at_196_and_176_bar():
    for splits, onset in ((splits_of(rl.optimize(REACTOR)), 196), ({}, 176)):
        above, below = (rl.steady(REACTOR, **splits, p_in=onset + change) for change in (0.6, -0.6))
        assert linearise(above).stable
        assert below.profit > 15 and not linearise(below).stable


def test_the_command_line_says_unstable_and_gone_out(cli):
    unstable, extinct = (
        cli("steady", "ammonia-reactor", "--set", f"p_in={p}", "--json") for p in (170, 150)
    )
    assert not unstable.json["stable"] and "unstable" in unstable.stderr
    assert extinct.json["other_branch"] and "several steady states" in extinct.stderr
    assert cli("steady", "ammonia-reactor", "--set", "u1=0.9").status == 2


def test_the_preheater_has_its_limit_with_no_quench():
    point, units = rl.steady(REACTOR, u1=0, u2=0, u3=0), 536 * 283 / (70 * 3500)
    assert (point["T_HEx"] - 250) / (point["T30"] - 250) == approx(units / (1 + units), rel=1e-5)


def outlet_without_control(start, steps, duration):
    run = rl.compare(
        REACTOR,
        {"open": []},
        start=start,
        disturbances=steps,
        duration=duration,
        measure_every="10 s",
    )
    return run.series.set_index("time")["T30"]


@pytest.mark.parametrize(("start", "end"), [("optimum", 257.7), ("declared", 511.5)])
def test_figure_4_2_a_dip_to_180_bar_puts_the_optimum_out(start, end):
    steps = [rl.Step("10 min", p_in=180), rl.Step("75 min", p_in=200)]
    assert outlet_without_control(start, steps, "3 h").iloc[-1] == approx(end, abs=0.5)


@pytest.mark.parametrize(
    ("start", "change", "low", "high", "period"),
    [
        ("optimum", {"p_in": 185}, 282, 545, 575),
        ("declared", {"p_in": 170}, 353, 540, 410),
        ("optimum", {"m_in": 85}, 275, 554, None),
    ],
)
def test_limit_cycles(start, change, low, high, period):
    outlet = outlet_without_control(start, [rl.Step("10 min", **change)], "4 h").loc[7200:]
    rising = outlet.index[1:][(outlet.values[:-1] < 450) & (outlet.values[1:] >= 450)]
    assert [outlet.min(), outlet.max()] == approx([low, high], abs=5)
    assert period is None or np.diff(rising).mean() == approx(period, abs=15)


def test_table_6_1_with_recycle():
    plant = rl.plants.AmmoniaReactor(variant="recycle")
    best = rl.optimize(plant)
    assert [best["m_reactor"], 100 * best["w_reactor"]] == approx([61.8, 8.3], abs=0.05)
    assert best.u == approx([0.2175, 0.3123, 0.3088], abs=1e-4)
    flows = [rl.optimize(plant, m_in=16.2147 + change)["m_reactor"] for change in (-5, 5)]
    assert flows == approx([40.9, 83.9], abs=0.1)
    assert best["extent"] == approx(16.2147) and plant.stand_in
