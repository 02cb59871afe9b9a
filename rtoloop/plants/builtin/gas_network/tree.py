"""How the pipes of table 6.1 are joined, and the design point of table 6.4.

The thesis's drawing of the network is not in its text, so the tree is ours:

    source - station 1 -+- P7 -+- P6 (outlet)
                        |      +- P9 - P11 (outlet)
                        +- P0 - P2 - P4 - station 2 -+- P19 - P18 (outlet)
                                                     +- P17 - P12 - P14 -+- P21 (outlet)
                                                                         +- P22 (outlet)
                                                                         +- P23 (outlet)

A node is named after its pressure: Pc at a station's discharge, and P7 at the end of pipe 7.
"""

from typing import NamedTuple

from rtoloop.plants.builtin.gas_network.pipes import Pipe, driving_drop, end_pressure

EFFICIENCY = 0.42
COMPRESSIBILITY = 0.78
"""Ours: about that of the gas in table 6.3, at 70 bar and 9 °C."""
BOUNDARY_PRESSURE = 68.0  # bar, at the source and at every outlet
DISCHARGE_PRESSURES = {"Pc1": 73.43, "Pc2": 79.85}
SECOND_SUCTION = "P4"


class Main(NamedTuple):
    """A pipe from the node `start` to a node of its own."""

    start: str
    pipe: Pipe


class Outlet(NamedTuple):
    """Pipes in series from the node `start`, then the resistance of the consumer's station."""

    start: str
    pipes: tuple[Pipe, ...]
    demand: float
    design_flow: float


MAINS = {
    "P7": Main("Pc1", Pipe(9500, 0.6604, -210)),
    "P9": Main("P7", Pipe(19700, 0.6604, 40)),
    "P0": Main("Pc1", Pipe(10000, 0.762, 250)),
    "P2": Main("P0", Pipe(6650, 0.6604, 240)),
    "P4": Main("P2", Pipe(15650, 0.6604, 10)),
    "P17": Main("Pc2", Pipe(18000, 0.508, 120)),
    "P12": Main("P17", Pipe(14900, 0.4064, 320)),
    "P14": Main("P12", Pipe(26250, 0.4064, -300)),
}
"""By the node at which each ends, from upstream down."""
OUTLETS = {
    "Q6": Outlet("P7", (Pipe(150, 0.508, 0),), 5.0, 5.90),
    "Q11": Outlet("P9", (Pipe(50, 0.508, 30),), 10.0, 43.58),
    "Q18": Outlet("Pc2", (Pipe(50, 0.6604, 0), Pipe(50, 0.6604, 0)), 50.0, 101.45),
    "Q21": Outlet("P14", (Pipe(4600, 0.254, 0),), 0.2, 0.21),
    "Q22": Outlet("P14", (Pipe(1550, 0.4064, -10),), 10.0, 10.0),
    "Q23": Outlet("P14", (Pipe(5650, 0.4064, 10),), 0.2, 0.25),
}


def design_flow(node: str) -> float:
    """What is delivered downstream of a node, at the design point."""
    onward = [end for end, main in MAINS.items() if main.start == node]
    if node == SECOND_SUCTION:
        onward.append("Pc2")
    delivered = sum(outlet.design_flow for outlet in OUTLETS.values() if outlet.start == node)
    return delivered + sum(design_flow(end) for end in onward)


def design_pressure(node: str) -> float:
    if node in DISCHARGE_PRESSURES:
        return DISCHARGE_PRESSURES[node]
    start, pipe = MAINS[node]
    Q = design_flow(node)
    r = pipe.resistance(Q, EFFICIENCY, COMPRESSIBILITY)
    return end_pressure(design_pressure(start), Q, pipe.column(COMPRESSIBILITY), r)


def consumer_resistance(outlet: Outlet) -> float:
    """Calibrated: the one with which the design pressures deliver the design flow."""
    Q = outlet.design_flow
    s = sum(pipe.column(COMPRESSIBILITY) for pipe in outlet.pipes)
    drop = driving_drop(design_pressure(outlet.start), BOUNDARY_PRESSURE, s)
    of_pipes = sum(pipe.resistance(Q, EFFICIENCY, COMPRESSIBILITY) for pipe in outlet.pipes)
    return float(drop / Q**2 - of_pipes)
