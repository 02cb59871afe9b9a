"""Against Downs and Vogel (1993), Ricker (1995), and an independent simulator.

docs/validation.md says which figure comes from which.
"""

import casadi as ca
import numpy as np
import pytest
from pytest import approx
from scipy.optimize import brentq

import rtoloop as rl
from rtoloop.plants import TennesseeEastman
from rtoloop.plants.analysis.linear import linearise
from rtoloop.plants.analysis.models import model_of
from rtoloop.plants.analysis.optimum import Amendment, SteadyProblem, economic_problem
from rtoloop.plants.analysis.sensitivity import sensitivities
from rtoloop.plants.builtin.tennessee_eastman import properties
from rtoloop.plants.process.disturbances import timeline
from rtoloop.plants.process.process import DeclaredProcess
from rtoloop.plants.process.trips import TripError

PLANT = TennesseeEastman(optimum_starts=0)
RICKERS = {"recycle_valve:max": 1}
"""This picks his local optimum in modes 1, 2, 4 and 5."""
HOUR = 3_600_000_000
VESSELS = "reactor", "separator", "stripper", "mixer"


def numbers(text):
    return np.array([row.split() for row in text.strip().splitlines()], dtype=float)


BASE_CASE_READINGS = """
    0.25052 3664.0 4509.3 9.3477 26.902 42.339 2705.0 75.000 120.40 0.33712 80.109 50.000 2633.7
    25.160 50.000 3102.2 22.949 65.731 230.31 341.43 94.599 77.297 32.188 8.8933 26.383 6.8820
    18.776 1.6567 32.958 13.823 23.978 1.2565 18.579 2.2633 4.8436 2.2986 0.01787 0.83570 0.09858
    53.724 43.828
"""


def test_the_base_case_has_the_papers_readings_and_cost():
    base = rl.steady(PLANT)
    assert (len(base.model.states), len(base.model.inputs)) == (50, 12)
    for name, published in zip(base.model.measurements, BASE_CASE_READINGS.split(), strict=True):
        assert base[name] == approx(float(published), rel=3e-4 if name == "product_D" else 1e-4)
    assert -base.profit == approx(170.602, abs=0.01)
    assert [base["G_production"], base["H_production"]] == approx([7037.0, 7037.1], abs=0.1)


# A column for each vessel, with the holdups of A to H and then the energy.
BASE_STATE = numbers("""
    10.40491389 63.75581199 0.4306056376 107.7562698
    4.363996017 26.74026066 0.007990620078 29.77250546
    7.570059737 46.38532432 0.9056036089 88.32481135
    0.4230042431 0.2464521543 0.01605425822 23.03929507
    24.15513437 15.20484404 0.7509759687 62.85848794
    2.942597645 1.852266172 0.08858285595 5.546318688
    154.3770655 52.44639459 48.27726193 11.92244772
    159.186596 41.20394008 39.38459028 5.555448243
    2.808522723 0.569931776 0.3755297257 0.9218489762
""")
DERIVATIVES = numbers("""
    -20.5775 -65.4067 0.0989 89.0179
    -9.3316 -26.8948 0.0018 36.0421
    -23.2011 -46.6533 0.2080 68.1577
    -1.3428 -2.6088 0.0084 -8.6384
    -30.1772 -28.9237 0.4695 56.2927
    -1.4520 -4.9551 0.0554 6.3369
    -7.2740 -18.5539 21.4270 12.9143
    1.1207 -11.5114 17.2002 6.0983
    -1.6522 -1.1407 0.1898 1.1046
""")


def energy(vessel, state):
    """The original program's state, from the holdups and the temperature."""
    N, T = np.array(state[:8]), state[8]
    if vessel == "mixer":
        return float(ca.dot(N, properties.vapour_enthalpies(T) - 3.57696e-6 * (T + 273.15)))
    if vessel != "stripper":
        N[:3] = 0
    return float(ca.dot(N, properties.liquid_enthalpies(T)))


def temperature(vessel, state):
    return brentq(lambda T: energy(vessel, [*state[:8], T]) - state[8], 0, 170, xtol=1e-12)


def state_names(vessel):
    return [*(f"{vessel}_holdup_{component}" for component in "ABCDEFGH"), f"{vessel}_temperature"]


def test_the_derivatives_away_from_steady_state_are_the_reference_simulators():
    model, states = model_of(PLANT), BASE_STATE.copy()
    states[[0, 4, 0, 3, 0], [0, 0, 1, 2, 3]] *= 1.02
    values = {"reactor_water_out": 94.59927549, "condenser_water_out": 77.29698353}
    for valve, opening in zip(
        model.inputs, [60, 55, 30, 62, 20, 42, 40, 45, 50, 38, 20, 60], strict=True
    ):
        values[valve] = values[f"{valve}_position"] = opening
    for vessel, state in zip(VESSELS, states.T, strict=True):
        values.update(
            zip(state_names(vessel), [*state[:8], temperature(vessel, state)], strict=True)
        )
    point = model.point(values)
    rates = rl.Vector(model.states, point.residual)

    for vessel, expected in zip(VESSELS, DERIVATIVES.T, strict=True):
        x, dx_dt, dt = point.values.take(state_names(vessel)), rates.take(state_names(vessel)), 1e-6
        dU_dt = (energy(vessel, x + dt * dx_dt) - energy(vessel, x - dt * dx_dt)) / (2 * dt)
        assert [*dx_dt[:8], dU_dt] == approx(expected, abs=0.005)
    water = rates.take(["reactor_water_out", "condenser_water_out"])
    assert water == approx([242.4684, -12.8838], abs=0.005)


def optimum(mode, **values):
    if mode in (2, 3):  # These differ from mode 1 in their order alone, so one model serves.
        nominal = model_of(TennesseeEastman(mode=mode)).guess
        return rl.optimize(PLANT, **nominal.values.only(["G_rate", "H_rate"]), **values)
    return rl.optimize(TennesseeEastman(mode=mode, optimum_starts=0), **values)


@pytest.mark.parametrize(
    ("point", "unstable", "fastest"),
    [
        (lambda: rl.steady(PLANT), [3.065 + 5.084j, 0.0250 + 0.1552j], -1968),
        (lambda: optimum(1, **RICKERS), [0.598 + 6.278j], -1842),
        (lambda: optimum(1), [0.582 + 4.824j, 0.231 + 0.270j], None),
        (lambda: optimum(2, **RICKERS), [5.262 + 2.925j, 0.0112 + 0.1024j], -1804),
        (lambda: optimum(3), [0.0133 + 0.1104j], -2675),
    ],
)
def test_the_eigenvalues(point, unstable, fastest):
    linear = linearise(point())
    growing = [pole for pole in linear.poles[::-1] if pole.real > 0 and pole.imag >= 0]
    assert growing == approx(unstable, rel=0.01)
    assert (abs(np.linalg.eigvals(linear.A)) < 1e-8).sum() == 2
    assert fastest is None or linear.poles.real.min() == approx(fastest, rel=0.01)


def step_of(upset):
    [step] = PLANT.upsets[upset]
    return step.set


@pytest.mark.parametrize(
    ("change", "hours"),
    [
        (step_of("IDV1"), 0.478),
        (step_of("IDV2"), 1.597),
        (step_of("IDV4"), 1.057),
        (step_of("IDV6"), 0.442),
        (step_of("IDV7"), 0.300),
        ({"reactor_coolant": 38}, 1.029),
        ({"reactor_coolant": 42.10581288}, 0.329),
    ],
)
def test_with_its_valves_frozen_it_trips_on_pressure(change, hours):
    process = DeclaredProcess(rl.steady(PLANT))
    process.change(change)
    with pytest.raises(TripError, match="reactor_pressure above 3000 kPa"):
        process.advance(2 * HOUR)
    assert process.now.time / HOUR == approx(hours, abs=0.005)


# A column for each mode.
RICKERS_VALVES = numbers("""
    62.935 12.637 89.13 100 13.098 100
    53.147 96.216 8.381 86.715 100 9.438
    26.248 30.412 19.114 49.477 32.009 21.543
    60.566 56.092 51.368 96.595 58.155 57.64
    1 1 77.621 1 1 71.166
    25.77 44.347 9.501 48.742 47.095 10.654
    37.266 35.799 29.146 60.96 37.422 32.685
    46.444 42.865 39.425 74.522 44.491 44.251
    1 1 1 1 1 1
    35.992 25.257 35.55 60.794 26.07 40.538
    12.431 12.907 99 35.534 14.115 99
    100 100 100 100 100 100
""")
COSTS = 114.335, 181.161, 43.932, 243.874, 194.588, 49.233
OTHER_COSTS = 112.593, 179.599, 50.522, None, 193.562, 55.068
PRODUCTION = 14076, 14077, 11111, 22378.6, 14589.4, 12465.2
STUDIES = [pytest.param(mode, marks=pytest.mark.study) for mode in (4, 5, 6)]


@pytest.mark.parametrize("mode", [1, 2, 3, *STUDIES])
def test_the_six_modes_are_rickers(mode):
    best = optimum(mode) if mode in (3, 6) else optimum(mode, **RICKERS)
    assert -best.profit == approx(COSTS[mode - 1], abs=0.02)
    assert best.u == approx(RICKERS_VALVES[:, mode - 1], abs=0.5 if mode == 4 else 0.05)
    assert best["G_production"] + best["H_production"] == approx(PRODUCTION[mode - 1], abs=0.1)
    assert [best["separator_level"], best["stripper_level"]] == approx([50, 50])
    assert {"reactor_pressure:max", "reactor_level:min", "steam_valve:min"} <= set(best.active)


@pytest.mark.study
@pytest.mark.parametrize("mode", [1, 2, 3, 4, 5, 6])
def test_the_search_finds_both_optima_of_each_mode(cli, mode):
    found = cli("optimize", "tennessee-eastman", "--set", f"mode={mode}", "--json").json
    costs = [-each["profit"] for each in (found, *found["other_optima"])]
    expected = sorted(cost for cost in (COSTS[mode - 1], OTHER_COSTS[mode - 1]) if cost)
    assert costs == approx(expected, abs=0.002)


HELD = [
    {"purge_C": 13.109, "recycle": 32.178},
    {"purge_C": 13.109, "compressor_work": 278.92},
    {"A_share": 63.206, "A_and_C": 50.967},
    {"purge_C": 13.109, "purge_B": 21.829},
]
# The least cost with the recycle valve at 1 % and with it open, and the loss of each of HELD.
STEADY_LOSSES = [
    (step_of("IDV1"), 111.641, 110.815, [0.015, 0.014, 0.015, 0.033]),
    (step_of("IDV2"), 169.885, 154.253, [1.851, 1.778, 2.362, 7.524]),
    ({"G_rate": 5982.3, "H_rate": 5982.3}, 91.568, 86.760, [0.689, 0.760, 2.613, 2.726]),
    ({"G_rate": 8093.7, "H_rate": 8093.7}, 140.423, 142.088, [1.286, 1.419, 6.366, 7.438]),
    ({"G_rate": 5630, "H_rate": 8446}, 129.158, 127.996, [0.100, 0.090, 0.682, None]),
    ({"reactor_pressure:max": 2740}, 121.411, 118.240, [0.661, 0.336, 0.031, 2.683]),
]


def holding(model, setpoints, active):
    """The problem in which these variables and limits are held, which leaves nothing to choose."""
    A, C = model.symbols(["feed_A"]), model.symbols(["feed_C"])
    derived = {"A_share": 100 * A / (A + C), "A_and_C": A + C}
    errors = [
        (derived[name] if name in derived else model.symbols([name])) - setpoint
        for name, setpoint in ({"reactor_temperature": 122.876} | setpoints).items()
    ]
    slacks = [-model.excess[list(model.limits).index(name)] / model.scale[name] for name in active]
    bands = ca.vertcat(*errors, *(-error for error in errors), *slacks) - 1e-6
    return SteadyProblem(model, Amendment(constraints=bands))


@pytest.mark.study
def test_the_steady_losses_of_the_published_structures():
    shut, wide = optimum(1, **RICKERS), optimum(1)
    model = shut.model
    active = [name for name in shut.active if not name.startswith("recycle_valve")]
    structures = [holding(model, setpoints, active) for setpoints in HELD]
    for change, least_cost, cost_if_open, losses in STEADY_LOSSES:
        free = economic_problem(model)
        assert -free.solve(wide.changed(change).theta, near=wide).profit == approx(
            cost_if_open, abs=0.02
        )
        theta = shut.changed(change).theta
        best = free.solve(theta, near=shut)
        assert -best.profit == approx(least_cost, abs=0.02)
        for structure, loss in zip(structures, losses, strict=True):
            if loss is not None:
                assert best.profit - structure.solve(theta).profit == approx(loss, abs=0.02)


def test_a_random_upset_is_smooth_fills_its_range_and_depends_on_the_seed():
    def z_A(seed):
        parts = rl.Upset("1 h", upset="idv 8").parts(PLANT)
        times, values = zip(*timeline(parts, model_of(PLANT), seed, 200 * HOUR), strict=True)
        assert times[0] == HOUR
        return np.array([each["z_A"] for each in values])

    signal = z_A(0)
    assert 0.029 < abs(signal - 0.485).max() <= 0.03
    assert abs(np.diff(signal)).max() < 1.5 * 0.06 * 0.05 / 0.3  # The steepest cubic, in a step.
    # Uniform knots have a variance of a^2 / 3, and the cubics between them keep 26/35 of it.
    assert signal.var() == approx(26 / 35 * 0.03**2 / 3, rel=0.15)
    assert (signal == z_A(0)).all()
    assert (signal != z_A(1)).all()


def test_an_unknown_upset_is_refused():
    with pytest.raises(rl.InputError, match=r"disturbances\.0: unknown upset 'IDV14'"):
        rl.compare(PLANT, {"hold": []}, duration="1 h", disturbances=[rl.Upset(upset="IDV14")])


def test_the_analysers_hold_the_sample_of_the_period_before():
    seen = {}

    class Reader(rl.Layer):
        stage = "control"
        reads = (rl.Measurement,)
        writes = (rl.Move,)

        def step(self, inbox):
            seen[round(100 * inbox.now / HOUR)] = inbox[rl.Measurement].values

    options = {"duration": "0.6 h", "start": "declared", "disturbances": [rl.Upset(upset="IDV2")]}
    true = rl.compare(PLANT, {"read": [Reader()]}, **options).series
    for name, period in [("purge_B", 10), ("product_G", 25)]:  # In samples of 0.01 h.
        for sample in range(period, 60):
            assert seen[sample][name] == true[name][(sample // period - 1) * period]
    assert seen[59]["reactor_pressure"] == true.reactor_pressure[59]


class FreeAgitator(TennesseeEastman):
    """With no preference for the agitator, the cost is flat in it."""

    def declare(self, m):
        super().declare(m)
        del m._preferences["agitator"]


@pytest.mark.filterwarnings("ignore:held, since")
def test_self_optimizing_variables_are_designed_with_a_flat_agitator():
    """Larsson et al. (2001) advise C in the purge with the recycle flow, and warn against B."""
    options = {"optimum_starts": 0, "parameters": RICKERS}

    def loss(plant, *variables):
        held = ["separator_level", "stripper_level", "reactor_temperature", "purge_C", *variables]
        return rl.soc_design(plant, measurements=held).summary["candidates"][0]["worst_loss"]

    flat, pinned = FreeAgitator(**options), TennesseeEastman(**options)
    assert loss(flat, "recycle") == approx(loss(pinned, "recycle"), rel=0.01)
    assert loss(flat, "purge_B") > 5 * loss(flat, "recycle")

    best, layer = rl.optimize(flat), rl.SocDesign()
    layer.start(best.model)
    assert len(layer.design(sensitivities(best), best.active).c) >= 3
