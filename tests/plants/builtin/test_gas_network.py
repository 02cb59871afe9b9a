"""Against the thesis's flow law and table 6.4, and the conservation of gas."""

import numpy as np
import pytest
from pytest import approx

import rtoloop as rl
from rtoloop.plants.analysis.models import model_of
from rtoloop.plants.builtin.gas_network import pipes, tree
from rtoloop.plants.builtin.gas_network.plant import GasNetwork
from rtoloop.plants.simulation.simulator import simulator

DELIVERIES = ["Q6", "Q11", "Q18", "Q21", "Q22", "Q23"]


def stored_per_second(values):
    return values["supply"] - sum(values[name] for name in [*DELIVERIES, "fuel1", "fuel2"])


def test_a_pipe_follows_the_printed_law_in_its_customary_units():
    """Eqs. 6.28 and 6.29 in m³/day, mm, km and kPa, with the Darcy factor from Colebrook."""
    G, T, Z, e, Q = 19.98 / 28.9647, 282.15, 0.78, 0.42, 110.0
    P_in, P_out = 7300.0, 6850.0
    reynolds = 4 * Q * 0.8914 / (np.pi * 0.762 * 1.3e-5)
    f = 0.01
    for _ in range(20):
        f = (2 * np.log10(4.6e-5 / 0.762 / 3.7 + 2.51 / (reynolds * f**0.5))) ** -2
    H_c = 0.06835 * G * 250 * ((P_in + P_out) / 2) ** 2 / (Z * T)
    root = np.sqrt((P_in**2 - P_out**2 - H_c) / (10 * G * T * Z * f))
    expected = 0.0011497 * 273.15 / 101.325 * 762**2.5 * e * root / 86400

    pipe = tree.MAINS["P0"].pipe
    drop = pipes.driving_drop(P_in / 100, P_out / 100, pipe.column(Z))
    assert pipes.flow(drop, pipe.resistance(Q, e, Z)) == approx(expected, rel=0.003)


def test_the_tree_has_the_fifteen_printed_pipes():
    used = [main.pipe for main in tree.MAINS.values()]
    used += [pipe for outlet in tree.OUTLETS.values() for pipe in outlet.pipes]
    assert (len(used), sum(pipe.length for pipe in used)) == (15, 132_750)


def test_gas_is_conserved_at_rest_and_in_a_transient():
    point = rl.steady(GasNetwork(), Pc1_sp=76, Pc2_sp=82, P_outlet=67.5)
    assert stored_per_second(point.values) == approx(0, abs=1e-6)

    path = [point.changed({"Pc1_sp": 73, "Pc2_sp": 83, "P_source": 67})]
    for _ in range(120):
        path.append(simulator(model_of(GasNetwork())).advance(path[-1], 10).end)
    stored = np.trapezoid([stored_per_second(later.values) for later in path], dx=10)
    assert stored < -1e4
    assert path[-1].values["linepack"] - point.values["linepack"] == approx(stored, rel=1e-3)


def test_only_the_delivery_at_p22_limits_the_optimum():
    best = rl.optimize(GasNetwork())
    assert [name for name, price in best.multipliers.items() if price > 0] == ["Q22:min"]
    assert (best["Pc1_sp"], best["Pc2_sp"]) == approx((73.43, 79.85), abs=0.01)
    assert [best[name] for name in DELIVERIES] == approx(
        [5.90, 43.58, 101.45, 0.21, 10, 0.25], rel=1e-3
    )


def test_the_wrong_models_optimum_compresses_less_and_delivers_too_little():
    predicted = rl.optimize(GasNetwork(), efficiency=0.48)
    active = [name for name, price in predicted.multipliers.items() if price > 0]
    assert active == ["Q6:min", "Q22:min"]
    assert predicted["Pc1_sp"] < 73.43
    assert predicted["Pc2_sp"] < 79.85
    point = rl.steady(GasNetwork(), Pc1_sp=predicted["Pc1_sp"], Pc2_sp=predicted["Pc2_sp"])
    assert point["Q22"] < 9.9


@pytest.mark.parametrize("Pc1", [68, 85])
@pytest.mark.parametrize("Pc2", [68, 85])
def test_it_has_a_steady_state_in_each_corner_even_where_gas_flows_back(Pc1, Pc2):
    point = rl.steady(GasNetwork(), Pc1_sp=Pc1, Pc2_sp=Pc2)
    assert stored_per_second(point.values) == approx(0, abs=1e-6)
