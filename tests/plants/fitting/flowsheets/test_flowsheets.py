import copy
import pickle
from functools import partial
from typing import Any

import casadi as ca
import pytest
from pytest import approx

import rtoloop as rl
from rtoloop.surrogates import (
    Flowsheet,
    Network,
    RigorousBlock,
    Spline,
    Stream,
    SurrogateBlock,
    sample,
)

MASSES = {"H2": 2, "N2": 28, "NH3": 17, "Ar": 40}
SYNTHESIS = {"N2": -1, "H2": -3, "NH3": 2}
FEED = {"m_in": (59.5, 80.5), "w_in": (0.07, 0.09)}


class Tank(rl.Plant):
    def declare(self, m):
        level = m.state("level", 1.0)
        fed, drawn = m.input("fed", 2.0, min=0, max=3), m.input("drawn", 2.0, min=0, max=2.5)
        m.derivative(level, fed - drawn)
        m.profit(drawn)


class Recycle(rl.Plant):
    """Section 6.3.1 of Straus (2018)."""

    reactor: Any

    def declare(self, m):
        sheet = Flowsheet(m, {"gas": 8.5, "NH3": 17})
        fresh = sheet.stream({"gas": m.input("fresh", 16.2147) / 8.5})
        recycle = sheet.recycle("recycle", sheet.stream({"gas": 5.0, "NH3": 0.3}))
        inlet = fresh.mixed(recycle)
        m_in = m.output("m_in", inlet.mass_flow)
        w_in = m.output("w_in", inlet.mass_fraction("NH3"))
        made = sheet.block("reactor", self.reactor, m_in=m_in, w_in=w_in)["extent"]
        _, gas = inlet.reacted({"gas": -2, "NH3": 1}, made / 17).split({"NH3": 0.76})
        sheet.close(recycle, gas)
        m.profit(-gas.flow)


def test_a_rigorous_block_and_its_surrogate_both_give_table_6_1():
    plant = rl.plants.AmmoniaReactor()
    pairs = {"u1": ["T4", "T6"], "u2": ["T_in2", "T11"], "u3": ["T28", "T30"]}
    rigorous = RigorousBlock(plant, rl.surrogates.soc_variables(plant, FEED, pairs))
    fitted = SurrogateBlock(sample(rigorous, FEED, levels=4), FEED, ["extent", "u1"], Spline)
    for block in rigorous, fitted:
        loop = rl.steady(Recycle(reactor=block))
        assert (loop["m_in"], 100 * loop["w_in"]) == approx((61.79, 8.29), abs=0.05)
        assert loop["reactor_u1"] == approx(0.2175, abs=0.002)


def separator(values):
    return {"condensed": 0.9 - 0.002 * values["T"] ** 2 / values["p"], "dissolved": 0.01}


class Synthesis(rl.Plant):
    """A made-up loop with an inert, a purge, and a fitted separator."""

    separator: Any

    def declare(self, m):
        sheet = Flowsheet(m, MASSES)
        feed = sheet.stream({"H2": 74, "N2": 25, "Ar": 1}, 20, 100)
        guess = sheet.stream({"H2": 150, "N2": 60, "NH3": 8, "Ar": 15}, 30, 95)
        recycle = sheet.recycle("recycle", guess)
        inlet = sheet.output("inlet", feed.mixed(recycle))
        outlet = inlet.reacted(SYNTHESIS, 0.11 * inlet.flows["H2"])
        cooled = outlet.at(temperature=m.input("T", 30.0), pressure=inlet.pressure - 5)
        fit = sheet.block("flash", self.separator, T=cooled.temperature, p=cooled.pressure)
        liquid, gas = cooled.split({"NH3": fit["condensed"], "Ar": fit["dissolved"]})
        purge, kept = gas.split(m.input("purged", 0.05, min=0.02, max=0.2))
        sheet.close(recycle, kept)
        sheet.output("purge", purge)
        m.profit(sheet.output("liquid", liquid).flows["NH3"] - 0.02 * kept.flow)


def test_a_poor_fit_still_balances_every_element_and_stays_near_its_samples():
    samples = sample(separator, {"T": (10, 50), "p": (80, 120)}, levels=3)
    poor = partial(Network, layers=(1,), steps=2)
    block = SurrogateBlock(samples, ["T", "p"], ["condensed", "dissolved"], poor)
    best = rl.optimize(Synthesis(separator=block))

    left = {name: best[f"purge_{name}"] + best[f"liquid_{name}"] for name in MASSES}
    atoms = 2 * left["H2"] + 3 * left["NH3"], 2 * left["N2"] + left["NH3"], left["Ar"]
    assert atoms == approx((148, 50, 1), rel=1e-10)
    assert "flash_T:min" in best.active
    assert best["T"] == approx(8)
    returned = sum(best[f"recycle_{name}"] for name in MASSES)
    assert best["inlet_T"] == approx((100 * 20 + returned * 8) / (100 + returned))
    assert (best["inlet_p"], best["recycle_p"]) == approx((100, 95))


class Reactor(rl.Plant):
    """Williams and Otto's, as one block."""

    block: Any
    sample_time = "1 min"

    def declare(self, m):
        drivers = {
            "F_B": m.input("F_B", 5.0, min=3, max=6),
            "T_R": m.input("T_R", 89.5, min=70, max=100),
            "F_A": m.disturbance("F_A", 1.8275, span=(1.4, 2.1)),
        }
        results = Flowsheet(m).block("reactor", self.block, **drivers)
        m.measure(drivers["F_A"], noise=0.005)
        m.profit(results["profit"])


def test_a_rigorous_block_brings_its_limits_and_optimum_along():
    whole = rl.optimize("williams-otto")
    joined = rl.optimize(Reactor(block=RigorousBlock(rl.plants.WilliamsOtto())))
    assert joined.profit == approx(whole.profit)
    assert joined.active == tuple(f"reactor_{name}" for name in whole.active)


def test_a_flowsheet_is_an_rtos_model(tmp_path):
    plant = rl.plants.WilliamsOtto(case="unconstrained")
    box = {"F_B": (3, 6), "T_R": (70, 100), "F_A": (1.4, 2.1)}
    block = SurrogateBlock(sample(RigorousBlock(plant), box, levels=5), box, "profit", Spline)
    rto = rl.SteadyStateRTO(every="30 min", model=Reactor(block=block))
    result = rl.compare(
        plant,
        {"fitted": [rto, rl.Direct()]},
        disturbances=[rl.Step("10 min", F_A=1.5)],
        duration="2 h",
    )
    last, best = result.series.iloc[-1], rl.optimize(plant, F_A=1.5)
    assert (last["F_B"], last["T_R"]) == approx((best["F_B"], best["T_R"]), rel=0.01)
    assert last["profit_rate"] == approx(best.profit, rel=1e-3)
    result.save(tmp_path / "saved")
    assert len(rl.load(tmp_path / "saved").series) == len(result.series)


def test_a_held_level_frees_its_flow_and_a_used_block_can_be_copied():
    block = RigorousBlock(Tank(), ["level"], replacing=["drawn"], at=rl.steady(Tank()))
    assert dict(block.nominal) == {"fed": 2, "level": 1}
    assert block({"fed": 1.5, "level": 2})["drawn"] == approx(1.5)
    for twin in (
        copy.deepcopy(block),
        pickle.loads(pickle.dumps(RigorousBlock(rl.plants.WilliamsOtto()))),
    ):
        assert twin({})["profit"] > 0
    with pytest.warns(UserWarning, match="holding level passes the limit drawn:max"):
        assert block({"fed": 3})["drawn"] == approx(3)


def test_a_run_without_a_steady_state_fails_and_says_where():
    class Square(rl.Plant):
        def declare(self, m):
            m.profit(-m.output("y", ca.exp(m.input("u", 0.0))))

    block = RigorousBlock(Square(), "y", at=rl.steady(Square()))
    with pytest.raises(rl.SolveError, match="no steady state of Square found at y = -1"):
        block({"y": -1})


GAS = Stream(MASSES, dict.fromkeys(MASSES, 1.0), 20, 1)
LINE = {"x": [0, 1, 2, 3], "y": [0, 2, 4, 6]}


def reactor(*arguments, **options):
    return RigorousBlock(rl.plants.WilliamsOtto(), *arguments, **options)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: GAS.reacted({"N2": -1, "H2": -3, "NH3": 1}, 1), "changes the mass by -17"),
        (lambda: GAS.split({"NH4": 0.5}), "did you mean 'NH3'"),
        (lambda: GAS.split(76), "between 0 and 1"),
        (lambda: GAS.mixed(Stream({"A": 1}, {"A": 1}, 0, 0)), "different components"),
        (lambda: Flowsheet(None, ["H2"]), "molar mass"),
        (lambda: Flowsheet(None, MASSES).close(GAS, GAS), "a stream from `recycle`"),
        (lambda: Flowsheet(None, MASSES).block("tank", Tank()), "tank is no block"),
        (lambda: RigorousBlock(Tank), "give an instance"),
        (lambda: RigorousBlock(Tank()), "as when a level floats"),
        (lambda: reactor(["X_A"]), "1 controlled variables cannot replace 2 inputs"),
        (lambda: reactor(["F_A"], replacing="T_R"), "T_R cannot hold F_A"),
        (lambda: reactor({"X_A": {"X_B": 1}}, replacing="T_R"), "a new name"),
        (lambda: reactor(["X_A"], replacing="T_R")({"T_R": 80}), "unknown driver 'T_R'"),
        (lambda: reactor()({"F_A": -1}), "outside its physical range"),
        (lambda: SurrogateBlock(LINE, "x", "z"), "unknown column of the samples 'z'"),
        (lambda: SurrogateBlock(LINE, "x", "y", Spline)({}), "all its drivers: give x"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(rl.InputError, match=message):
        call()
