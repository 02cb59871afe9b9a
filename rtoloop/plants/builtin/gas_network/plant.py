"""The network's balances, its two compressor stations, and their fuel.

Each node stores the gas of half of each main that meets it, and of the outlets that leave it:

    capacity dP/dt = inflow - outflow
"""

from collections import defaultdict

import casadi as ca

from rtoloop.plants.builtin.gas_network import tree
from rtoloop.plants.builtin.gas_network.pipes import driving_drop, flow, flow_work
from rtoloop.plants.modelling.declaration import Declaration, Expression
from rtoloop.plants.modelling.plant import Plant

_POLYTROPIC_EXPONENT = 1.5
_HEATING_VALUE = 37e6  # J/Nm³
_STATION_EFFICIENCIES = {1: 0.25, 2: 0.2938}
"""From fuel to gas. The second is calibrated, to put the optimal Pc1 where table 6.4 has it."""
_LOOP_LAGS = 300.0, 100.0
"""In seconds: the time constants for which the pressure loops are tuned."""
_PRESSURE_RANGE = 1.0, 150.0  # bar
_PRESSURE_NOISE = 0.02  # bar
_METER_NOISE = 0.003
"""As a share of the design flow."""
_FLOW_SCALE = 0.05
"""As a share of the design flow: about what one bar at a station changes."""


class GasNetwork(Plant):
    """Gas pipelines with two compressor stations and six consumers (Rodríguez Blanco).

    The 15 pipes, the gas, the flow law, the polytropic work, the boundary pressures and the demands
    are the thesis's. Profit is minus the fuel, in Nm³. `P_source` is measured, and `P_outlet` is
    not. The parameters are the pipes' `efficiency`, the compressibility `Z`, and the stations'
    efficiencies `eta1` and `eta2`.

    We chose the tree so that it can carry the published flows. Also ours are isothermal storage at
    ten nodes, Z = 0.78, friction factors fixed at the design flows, `eta1`, the heating value, the
    disturbances and the sensors. A PI loop sets each station's flow, with no compressor map or
    surge. An outlet has no check valve, so gas flows back if the pressure before it is too low.

    A resistance at each outlet is calibrated to the published deliveries, and `eta2` to the
    published `Pc1`.

    The thesis's wrong model has an efficiency of 0.48 for 0.42, and also Z = 1. With our Z those
    two errors would cancel, so our wrong model keeps Z. The pressures may reach 85 bar as in table
    6.4, not 80 as in eq. 6.40, which leaves room for disturbances.
    """

    name = "gas-network"
    sample_time = "2 min"
    single_optimum = True
    stand_in = (
        "the source prints the pipes but not how they join; the tree, the stations and the "
        "sensors are ours, and the outlets and one efficiency are calibrated to its optimum"
    )

    def declare(self, m: Declaration) -> None:
        boundary = tree.BOUNDARY_PRESSURE
        P_source = m.disturbance("P_source", boundary, "bar", span=(67, 69), range=_PRESSURE_RANGE)
        P_outlet = m.disturbance(
            "P_outlet", boundary, "bar", span=(67.5, 68.5), range=_PRESSURE_RANGE
        )
        efficiency = m.parameter("efficiency", tree.EFFICIENCY, range=(0.05, 1))
        Z = m.parameter("Z", tree.COMPRESSIBILITY, range=(0.2, 1.5))
        P = {
            node: m.state(node, tree.design_pressure(node), "bar", scale=1.0, range=_PRESSURE_RANGE)
            for node in (*tree.DISCHARGE_PRESSURES, *tree.MAINS)
        }
        m.measure(P_source, P["Pc1"], P["Pc2"], P[tree.SECOND_SUCTION], noise=_PRESSURE_NOISE)

        capacity: dict[str, Expression] = defaultdict(float)
        net_inflow: dict[str, Expression] = defaultdict(float)
        for end, (start, pipe) in tree.MAINS.items():
            r = pipe.resistance(tree.design_flow(end), efficiency, Z)
            Q = flow(driving_drop(P[start], P[end], pipe.column(Z)), r)
            net_inflow[start] -= Q
            net_inflow[end] += Q
            capacity[start] += pipe.capacity(Z) / 2
            capacity[end] += pipe.capacity(Z) / 2

        for name, outlet in tree.OUTLETS.items():
            Q = _delivery(outlet, P[outlet.start], P_outlet, efficiency, Z)
            Q = m.output(name, Q, "Nm³/s", scale=_FLOW_SCALE * outlet.design_flow)
            m.limit(Q, min=outlet.demand)
            m.measure(Q, noise=_METER_NOISE * outlet.design_flow)
            net_inflow[outlet.start] -= Q
            capacity[outlet.start] += sum(pipe.capacity(Z) for pipe in outlet.pipes)

        Qc1, fuel1 = _station(m, 1, P_source, P["Pc1"], net_inflow["Pc1"], capacity["Pc1"], Z)
        suction = P[tree.SECOND_SUCTION]
        Qc2, fuel2 = _station(m, 2, suction, P["Pc2"], net_inflow["Pc2"], capacity["Pc2"], Z)
        net_inflow["Pc1"] += Qc1
        net_inflow["Pc2"] += Qc2
        net_inflow[tree.SECOND_SUCTION] -= Qc2 + fuel2
        for node, pressure in P.items():
            m.derivative(pressure, net_inflow[node] / capacity[node])

        m.output("supply", Qc1 + fuel1, "Nm³/s")
        m.output("linepack", sum(capacity[node] * P[node] for node in P), "Nm³")
        m.profit(-fuel1 - fuel2, "Nm³")


def _delivery(
    outlet: tree.Outlet, P_in: Expression, P_out: Expression, efficiency: Expression, Z: Expression
) -> Expression:
    s = sum(pipe.column(Z) for pipe in outlet.pipes)
    of_pipes = sum(pipe.resistance(outlet.design_flow, efficiency, Z) for pipe in outlet.pipes)
    return flow(driving_drop(P_in, P_out, s), of_pipes + tree.consumer_resistance(outlet))


def _station(
    m: Declaration,
    number: int,
    suction: Expression,
    Pc: Expression,
    other_inflow: Expression,
    capacity: Expression,
    Z: Expression,
) -> tuple[Expression, Expression]:
    """The flow Qc that a PI loop on the discharge pressure asks for, and the fuel that it takes.

        dQc/dt = gain ((setpoint - Pc) / integral_time - dPc/dt)
        work = Z R T ((Pc / suction)^a - 1) / a,   a = (n - 1) / n

    A station whose suction is above its discharge throttles, and burns nothing.
    """
    node = f"Pc{number}"
    design_flow = tree.design_flow(node)
    setpoint = m.input(
        f"{node}_sp",
        tree.design_pressure(node),
        "bar",
        min=68,
        max=85,
        scale=1.0,
        range=_PRESSURE_RANGE,
    )
    Qc = m.state(f"Qc{number}", design_flow, "Nm³/s", scale=_FLOW_SCALE * design_flow)
    slow, fast = _LOOP_LAGS
    integral_time = slow + fast
    gain = capacity * integral_time / (slow * fast)
    pressure_rate = (Qc + other_inflow) / capacity
    m.derivative(Qc, gain * ((setpoint - Pc) / integral_time - pressure_rate))

    eta = m.parameter(f"eta{number}", _STATION_EFFICIENCIES[number], range=(0.01, 1))
    a = (_POLYTROPIC_EXPONENT - 1) / _POLYTROPIC_EXPONENT
    work = flow_work(Z) * ca.fmax((Pc / suction) ** a - 1, 0) / a
    fuel = m.output(f"fuel{number}", Qc * work / (eta * _HEATING_VALUE), "Nm³/s", scale=0.02)
    m.measure(fuel, noise=0.001)
    return Qc, fuel
