"""Plants with no tuning, after the classic benchmarks of process control. All are stand-ins."""

import casadi as ca

import rtoloop as rl

POSITIVE = (0, float("inf"))


class Reversible(rl.Plant):
    """An adiabatic reactor with an exothermic equilibrium. The yield peaks with the temperature."""

    time_unit = "s"

    def declare(self, m):
        a, b = m.state("a", 0.5, "mol/L"), m.state("b", 0.5, "mol/L")
        T = m.state("T", 427.0, "K")
        inlet = m.input("inlet", 424.0, "K", min=380, max=470)
        a_in = m.disturbance("a_in", 1.0, "mol/L", span=(0.7, 1.3))
        b_in = m.disturbance("b_in", 0.1, "mol/L", span=(0.05, 0.15))
        forward = m.parameter("k1", 5e3) * ca.exp(-10000 / (1.987 * T)) * a
        backward = m.parameter("k2", 1e6) * ca.exp(-15000 / (1.987 * T)) * b
        m.derivative(a, (a_in - a) / 60 - forward + backward)
        m.derivative(b, (b_in - b) / 60 + forward - backward)
        m.derivative(T, (inlet - T) / 60 + 5 * (forward - backward))
        m.measure(a, b, noise=0.003)
        m.measure(T, noise=0.1)
        m.profit(2.009 * b - (1.657e-3 * inlet) ** 2)


class Boiler(rl.Plant):
    """A drum boiler with its turbine. The water in the drum integrates."""

    time_unit = "s"

    def declare(self, m):
        p = m.state("p", 108.0, "bar")
        power = m.state("power", 66.65, "MW")
        density = m.state("density", 428.0, "kg/m3")
        fuel = m.input("fuel", 0.34, min=0, max=1, max_rate=0.007)
        valve = m.input("valve", 0.69, min=0.3, max=1, max_rate=0.02)
        water = m.input("water", 0.435, min=0, max=1, max_rate=0.05)
        heat = m.disturbance("heat", 0.9, span=(0.83, 0.97))
        leak = m.disturbance("leak", 0.19, span=(0.17, 0.21))
        m.derivative(p, -m.parameter("c1", 0.0018) * valve * p**1.125 + heat * fuel - 0.15 * water)
        m.derivative(power, (m.parameter("c2", 0.073) * valve - 0.016) * p**1.125 - 0.1 * power)
        m.derivative(density, (141 * water - (1.1 * valve - leak) * p) / 85)
        m.measure(p, power, noise=0.1)
        m.measure(density, noise=0.5)
        m.limit(p, min=90, max=135)
        m.limit(power, max=90)
        m.limit(density, min=380, max=480)
        m.profit(power - 130 * fuel)


class Polymer(rl.Plant):
    """A jacketed free-radical polymerisation, whose chain length must stay within a band."""

    time_unit = "h"

    def declare(self, m):
        monomer = m.state("monomer", 5.5068, "kmol/m3", range=POSITIVE)
        starter = m.state("starter", 0.1329, "kmol/m3", range=POSITIVE)
        chains = m.state("chains", 0.0019752, "kmol/m3", range=POSITIVE)
        mass = m.state("mass", 49.38, "kg/m3", range=POSITIVE)
        dose = m.input("dose", 0.016783, "m3/h", min=0.004, max=0.08)
        flow = m.input("flow", 1.0, "m3/h", min=0.5, max=1.6)
        feed = m.disturbance("feed", 6.0, "kmol/m3", span=(5.5, 6.5))
        strength = m.disturbance("strength", 8.0, "kmol/m3", span=(7, 9))
        growth = m.parameter("kp", 2.4568) * monomer * ca.sqrt(starter)
        m.derivative(monomer, 10 * flow * (feed - monomer) - growth)
        m.derivative(starter, 10 * strength * dose - (10 * flow + 0.1022) * starter)
        started = m.parameter("kt", 0.0024121) * monomer * ca.sqrt(starter) + 0.112191 * starter
        m.derivative(chains, started - 10 * flow * chains)
        m.derivative(mass, 100.12 * growth - 10 * flow * mass)
        weight = m.output("weight", mass / chains, "kg/kmol")
        m.measure(weight, noise=50)
        m.measure(monomer, noise=0.01)
        m.limit(weight, min=22000, max=30000)
        m.profit(flow * mass - 600 * dose - 8 * flow**2)


class Fermenter(rl.Plant):
    """Substrate and product both inhibit growth. The productivity has a peak in each input."""

    time_unit = "h"

    def declare(self, m):
        cells = m.state("cells", 6.0, "g/L", range=POSITIVE)
        sugar = m.state("sugar", 5.0, "g/L", range=POSITIVE)
        product = m.state("product", 19.14, "g/L", range=POSITIVE)
        dilution = m.input("dilution", 0.202, "1/h", min=0.05, max=0.3)
        feed = m.input("feed", 20.0, "g/L", min=10, max=35)
        fastest = m.disturbance("fastest", 0.48, "1/h", span=(0.43, 0.53))
        cell_yield = m.disturbance("cell_yield", 0.4, span=(0.36, 0.44))
        inhibited = 1 - product / m.parameter("lethal", 50.0)
        growth = fastest * inhibited * sugar / (1.2 + sugar + sugar**2 / m.parameter("Ki", 22.0))
        m.derivative(cells, (growth - dilution) * cells)
        m.derivative(sugar, dilution * (feed - sugar) - growth * cells / cell_yield)
        m.derivative(product, (2.2 * growth + 0.2) * cells - dilution * product)
        m.measure(cells, sugar, product, noise=0.03)
        m.profit(dilution * product)


class Cascade(rl.Plant):
    """Two cooled reactors in series, each of which may ignite."""

    time_unit = "min"

    def declare(self, m):
        flow = m.input("flow", 100.0, "L/min", min=70, max=130)
        a = m.disturbance("a_in", 1.0, "mol/L", span=(0.96, 1.04))
        T = m.disturbance("T_in", 350.0, "K", span=(346, 354))
        k0, hA = m.parameter("k0", 7.2e10), m.parameter("hA", 1.67e2)
        cost = 0
        for i, (a0, T0) in enumerate([(0.088, 441.2), (0.005, 449.5)], 1):
            coolant = m.input(f"coolant{i}", 100.0, "L/min", min=40, max=160)
            ai, Ti = (
                m.state(f"a{i}", a0, "mol/L", range=POSITIVE),
                m.state(f"T{i}", T0, "K", scale=5),
            )
            rate = k0 * ca.exp(-1e4 / Ti) * ai
            cooling = coolant / 100 * (1 - ca.exp(-4.2 * hA / coolant)) * (350 - Ti) / i**2
            m.derivative(ai, flow / 100 * (a - ai) - rate)
            m.derivative(Ti, flow / 100 * (T - Ti) + 200 * rate + cooling)
            m.measure(Ti, noise=0.1)
            m.limit(Ti, max=455)
            a, T, cost = ai, Ti, cost + 0.05 * coolant
        m.measure(a, noise=1e-4)
        m.limit(a, max=0.02)
        m.profit(flow * (0.3 - 10 * a) - cost)


class Sludge(rl.Plant):
    """An aerated basin with a settler. Oxygen answers in minutes, and the sludge in days."""

    time_unit = "h"

    def declare(self, m):
        biomass = m.state("biomass", 215.0, "mg/L", range=POSITIVE)
        waste = m.state("waste", 45.0, "mg/L", range=POSITIVE)
        oxygen = m.state("oxygen", 5.5, "mg/L", range=POSITIVE)
        returned = m.state("returned", 430.0, "mg/L", range=POSITIVE)
        D = m.input("D", 0.08, "1/h", min=0.02, max=0.15)
        air = m.input("air", 80.0, "m3/h", min=10, max=160)
        waste_in = m.disturbance("waste_in", 200.0, "mg/L", span=(165, 235))
        saturation = m.disturbance("saturation", 10.0, "mg/L", span=(9, 11))
        growth = m.parameter("mu", 0.15) * waste / (100 + waste) * oxygen / (2 + oxygen) * biomass
        m.derivative(biomass, growth - 1.6 * D * biomass + 0.6 * D * returned)
        m.derivative(waste, D * waste_in - growth / 0.65 - 1.6 * D * waste)
        aeration = m.parameter("transfer", 0.018) * air * (saturation - oxygen)
        m.derivative(oxygen, aeration - 0.5 * growth / 0.65 - 1.6 * D * oxygen + 0.5 * D)
        m.derivative(returned, 1.6 * D * biomass - 0.8 * D * returned)
        m.measure(waste, noise=0.4)
        m.measure(oxygen, noise=0.03)
        m.limit(waste, max=50)
        m.limit(oxygen, min=2)
        m.profit(1000 * D - 0.25 * air)


class Fractionator(rl.Plant):
    """Three inputs and three outputs with long dead times. Two draws nearly act as one."""

    time_unit = "min"
    sample_time = "4 min"

    def declare(self, m):
        drivers = [m.input(name, 0.0, min=-0.5, max=0.5) for name in ("top", "side", "reflux")]
        drivers += [m.disturbance(name, 0.0, span=(-0.25, 0.25)) for name in ("middle", "upper")]
        rows = {
            "top_end": [
                (4.05, 50, 27),
                (1.77, 60, 28),
                (5.88, 50, 27),
                (1.2, 45, 27),
                (1.44, 40, 27),
            ],
            "side_end": [
                (5.39, 50, 18),
                (5.72, 60, 14),
                (6.9, 40, 15),
                (1.52, 25, 15),
                (1.83, 20, 15),
            ],
            "bottom": [(4.38, 33, 20), (4.42, 44, 22), (7.2, 19, 0), (1.14, 27, 0), (1.26, 32, 0)],
        }
        for name, row in rows.items():
            total = 0
            for j, ((gain, lag, delay), signal) in enumerate(zip(row, drivers, strict=True)):
                for k, tau in enumerate([delay / 2] * (2 if delay else 0) + [lag]):
                    state = m.state(f"{name}_{j}_{k}", 0.0, scale=0.1)
                    m.derivative(state, (signal - state) / tau)
                    signal = state
                total += m.parameter(f"gain_{name}_{j}", gain) * signal
            output = m.output(name, total, scale=0.2)
            m.measure(output, noise=0.005)
            m.limit(output, min=-0.5, max=0.5)
        top, side, reflux = drivers[:3]
        m.profit(5 + 2 * top + side - reflux)


class Crystalliser(rl.Plant):
    """A mixed crystalliser by its moments. Steep nucleation makes it ring."""

    time_unit = "h"

    def declare(self, m):
        moments = [m.state(f"m{i}", 1.0, range=POSITIVE) for i in range(4)]
        c = m.state("c", 2.0, range=POSITIVE)
        flow = m.input("flow", 1.0, min=0.4, max=2)
        chill = m.input("chill", 1.0, min=0.5, max=1.5)
        c_in = m.disturbance("c_in", 12.0, span=(11, 13))
        seeds = m.disturbance("seeds", 1.0, span=(0.8, 1.2))
        excess = ca.fmax(c - (2 - chill), 1e-6)
        growth = m.parameter("growth", 1.0) * excess
        born = seeds * m.parameter("birth", 1.0) * excess**6
        for i, moment in enumerate(moments):
            m.derivative(moment, (growth * moments[i - 1] if i else born) - flow * moment)
        m.derivative(c, flow * (c_in - c) - 10 * growth * moments[2])
        size = m.output("size", moments[3] / moments[2])
        m.measure(c, noise=0.005)
        m.measure(size, moments[3], noise=0.01)
        m.limit(size, min=0.85)
        m.profit(10 * flow * moments[3] - 1.0 * flow * chill**2)


class Mill(rl.Plant):
    """A grinding loop with a sump. An overfilled mill grinds less, and then fills further."""

    time_unit = "min"

    def declare(self, m):
        load = m.state("load", 60.0, "t", range=POSITIVE)
        coarse = m.state("coarse", 2.0, "t/min", range=POSITIVE)
        sump = m.state("sump", 20.0, "m3")
        feed = m.input("feed", 2.0, "t/min", min=0.5, max=4)
        pump = m.input("pump", 4.0, "m3/min", min=1, max=8)
        cut = m.input("cut", 0.5, min=0.2, max=0.8)
        hardness = m.disturbance("hardness", 1.0, span=(0.9, 1.1))
        ground = m.parameter("grind", 0.1215) * load * ca.exp(-hardness * load / 100)
        m.derivative(load, feed + coarse - ground)
        m.derivative(sump, ground - pump)
        m.derivative(coarse, (cut * pump - coarse) / 5)
        fineness = m.output(
            "fineness", m.parameter("fine", 60.0) + 30 * cut - 2 * hardness * pump, "%", scale=1
        )
        m.measure(load, noise=0.3)
        m.measure(sump, fineness, noise=0.1)
        m.limit(load, max=85)
        m.limit(sump, min=10, max=30)
        m.limit(fineness, min=66)
        m.profit(10 * (1 - cut) * pump - 0.08 * load)


class FuelCell(rl.Plant):
    """A fuel cell stack, whose blower eats part of the power that its air brings."""

    time_unit = "s"

    def declare(self, m):
        air = m.state("air", 50.0, "g/s", range=POSITIVE)
        oxygen = m.state("oxygen", 0.11, "bar", range=POSITIVE)
        T = m.state("T", 72.0, "°C", scale=2)
        blower = m.input("blower", 50.0, "%", min=15, max=100)
        current = m.input("current", 200.0, "A", min=80, max=330)
        fan = m.input("fan", 0.5, min=0.1, max=1)
        ambient = m.disturbance("ambient", 25.0, "°C", span=(15, 35))
        resistance = m.disturbance("resistance", 0.4, "Ohm", span=(0.36, 0.44))
        m.derivative(air, (m.parameter("gain", 1.0) * blower * 298 / (273 + ambient) - air) / 1.5)
        m.derivative(oxygen, (air * (0.21 - oxygen) - 0.025 * current) / 40)
        volts = m.output(
            "volts",
            380 + 18 * ca.log(ca.fmax(oxygen, 1e-4)) + 0.4 * (T - 70) - resistance * current,
            "V",
        )
        m.derivative(
            T,
            ((480 - volts) * current - m.parameter("UA", 1330.0) * ca.sqrt(fan) * (T - ambient))
            / 4e4,
        )
        m.measure(volts, air, T, noise=0.1)
        m.limit(T, max=80)
        m.limit(oxygen, min=0.06)
        m.profit((volts - 130) * current / 1000 - 1e-3 * air**2 - 6 * fan**3)


class Hicks(rl.Plant):
    """A dimensionless exothermic reactor, best run where it would oscillate by itself."""

    time_unit = "s"

    def declare(self, m):
        c, T = m.state("c", 0.137, range=POSITIVE), m.state("T", 0.7293, scale=0.02)
        coolant = m.input("coolant", 390.0, min=200, max=650)
        stay = m.input("stay", 20.0, "s", min=12, max=40)
        T_in = m.disturbance("T_in", 0.3947, span=(0.38, 0.41))
        T_cool = m.disturbance("T_cool", 0.3816, span=(0.37, 0.393))
        rate = m.parameter("k", 300.0) * c * ca.exp(-5 / T)
        m.derivative(c, (1 - c) / stay - rate)
        m.derivative(
            T, (T_in - T) / stay + rate - m.parameter("alpha", 1.95e-4) * coolant * (T - T_cool)
        )
        m.measure(c, noise=0.001)
        m.measure(T, noise=0.0005)
        m.limit(T, max=0.70)
        m.limit(c, max=0.3)
        m.profit(100 * (1 - c) / stay - 0.004 * coolant)


class Steam(rl.Plant):
    """Two steam headers in SI units, joined by a turbine and a let-down valve."""

    time_unit = "s"

    def declare(self, m):
        high, low = m.state("high", 4e6, "Pa"), m.state("low", 5e5, "Pa")
        raised = m.state("raised", 30.0, "kg/s")
        firing = m.input("firing", 30.0, "kg/s", min=10, max=45)
        turbine = m.input("turbine", 0.6, min=0.1, max=0.8)
        letdown = m.input("letdown", 0.1, min=0, max=1)
        vent = m.input("vent", 0.05, min=0, max=1)
        high_use = m.disturbance("high_use", 10.0, "kg/s", span=(8, 12))
        low_use = m.disturbance("low_use", 19.0, "kg/s", span=(15, 23))
        through = m.parameter("swallow", 7.5e-6) * turbine * high
        past = 5e-6 * letdown * high
        m.derivative(raised, (m.parameter("efficiency", 1.0) * firing - raised) / 120)
        m.derivative(high, 3e3 * (raised - through - past - high_use * high / 4e6))
        m.derivative(
            low, 1.5e3 * (through + past - low_use * ca.sqrt(low / 5e5) - 4e-5 * vent * low)
        )
        m.measure(high, noise=4e3)
        m.measure(low, noise=1e3)
        m.measure(raised, noise=0.1)
        m.limit(high, min=3.6e6, max=4.3e6)
        m.limit(low, min=4.6e5, max=5.6e5)
        m.profit(0.4 * through * ca.log(high / low) - firing - 0.004 * firing**2 + 40)
