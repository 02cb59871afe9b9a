import math

import pytest
from pytest import approx

import rtoloop as rl
from rtoloop.plants.builtin.ammonia_synthesis.gas import conductance
from tests.plants.fitting.test_straus_cases import example
from tests.trials.cases import draw
from tests.trials.judging import faults

PLANT = rl.plants.AmmoniaSynthesis()
ELSEWHERE = {"speed": 130, "purged": 0.007, "to_HEx4": 0.3, "T_HEx10": -12, "feed": 6300}
MASSES = {"H2": 2, "N2": 28, "NH3": 17, "Ar": 40, "CH4": 16}
CP = {"H2": 29.2, "N2": 30.0, "NH3": 42.0, "Ar": 20.8, "CH4": 48.0}


def fed(at):
    reactants, inerts = at["feed"] * (1 - at["feed_inerts"]), at["feed"] * at["feed_inerts"]
    return {"H2": 0.75 * reactants, "N2": 0.25 * reactants, "Ar": 0.4 * inerts, "CH4": 0.6 * inerts}


def atoms_and_mass(n):
    return (
        2 * n["H2"] + 3 * n.get("NH3", 0) + 4 * n["CH4"],
        2 * n["N2"] + n.get("NH3", 0),
        n["Ar"],
        n["CH4"],
        sum(MASSES[name] * flow for name, flow in n.items()),
    )


def assert_balanced(at):
    left = {name: at[f"product_{name}"] + at[f"purge_{name}"] for name in MASSES}
    assert atoms_and_mass(left) == approx(atoms_and_mass(fed(at)), rel=1e-9)


@pytest.mark.parametrize("values", [{}, ELSEWHERE])
def test_every_atom_that_enters_also_leaves(values):
    assert_balanced(rl.steady(PLANT, **values))


@pytest.mark.parametrize("values", [{}, ELSEWHERE])
def test_the_heat_of_reaction_leaves_as_steam_and_warmer_gas(values):
    at = rl.steady(PLANT, **values)

    def heat(stream):
        n = {name: at[f"{stream}_{name}"] for name in MASSES if name != "N2"}
        n["N2"] = n["H2"] / at[f"{stream}_H2_N2"]
        return at[f"{stream}_T"] * sum(CP[name] * flow for name, flow in n.items())

    released = 2700 * 34 * at["extent"]  # Table A.2.
    assert 3600 * at["steam"] + heat("effluent") - heat("inlet") == approx(released, rel=1e-9)


def test_the_heat_that_the_separation_takes_from_the_gas_goes_to_its_coolers():
    at = PLANT.sections()["separation"].block({"T": 60, "T_HEx10": -12})
    n = {name: at[name] for name in MASSES if name != "N2"} | {"N2": at["H2"] / at["H2_N2"]}
    liquid = {name: (1 - at[f"alpha_{name}"]) * n[name] for name in n}
    from_vapour = -at["dT"] * sum(CP[name] * (n[name] - liquid[name]) for name in n)
    from_liquid = 72 * sum(CP[name] * liquid[name] for name in n) + 21_500 * liquid["NH3"]
    chilling = 3600 * (at["Q_HEx8"] + at["Q_HEx9"] + at["Q_HEx10"])
    to_water = 75.3 * at["water"] * at["dT_water"]
    assert from_vapour + from_liquid == approx(chilling + to_water, rel=1e-9)


@pytest.mark.parametrize("capacities", [(2.0, 5.0), (5.0, 2.0)])
def test_an_exchanger_has_the_effectiveness_of_eq_a_9(capacities):
    NTU, C = 3 / 2, 2 / 5
    E = math.exp(-NTU * (1 - C))
    assert conductance(3.0, *capacities) == approx(2 * (1 - E) / (1 - C * E))
    assert conductance(3.0, 2.0, 2.0) == approx(2 * NTU / (1 + NTU))


def test_the_declared_state_is_calibrated_to_section_11_4_1():
    at = rl.steady(PLANT)
    assert (at["extent"] / 3.6, at["effluent_p"]) == approx((413.4, 129.78), abs=0.05)


def test_only_the_speed_is_unconstrained_at_the_optimum():
    best = rl.optimize(PLANT)
    on_limits = {limit.split(":")[0] for limit in best.active}
    assert len(best.model.inputs) == 9
    assert on_limits == set(best.model.inputs) - {"speed"}


def test_the_sections_as_rigorous_blocks_join_to_the_same_loop():
    changed = {"activity": 0.8, "UA_HEx7": 700}
    plant = rl.plants.AmmoniaSynthesis(parameters=changed)
    blocks = {label: section.block for label, section in plant.sections().items()}
    joined = example("ammonia_synthesis").Joined(blocks=blocks)
    assert rl.steady(joined).profit == approx(rl.steady(PLANT, **changed).profit, rel=1e-9)


@pytest.mark.study
def test_surrogates_keep_every_atom_and_miss_the_profit_by_no_more_than_published():
    fitted = rl.plants.AmmoniaSynthesis(fitted=True)
    best, predicted, achieved = example("ammonia_synthesis").optima(fitted)
    assert_balanced(predicted)
    assert predicted.profit == approx(best.profit, rel=0.0014)
    assert achieved.profit == approx(best.profit, rel=0.0014)
    assert not achieved.violations


@pytest.mark.study
def test_no_default_strategy_goes_wrong_on_a_wrong_model():
    assert faults(PLANT, draw(PLANT, "48 h", "wrong", seed=1)) == {}
