"""More plants with no tuning. No default was chosen by looking at these."""

import casadi as ca

import rtoloop as rl

POSITIVE = (0, float("inf"))


class Digester(rl.Plant):
    """Two groups of microbes in series. Too much acid inhibits the second, which sours it."""

    time_unit = "d"

    def declare(self, m):
        waste = m.state("waste", 2.5, "g/L", range=POSITIVE)
        acid = m.state("acid", 10.0, "mmol/L", range=POSITIVE)
        formers = m.state("formers", 0.4, "g/L", range=POSITIVE)
        eaters = m.state("eaters", 0.7, "g/L", range=POSITIVE)
        dilution = m.input("dilution", 0.6, "1/d", min=0.1, max=1.2)
        waste_in = m.disturbance("waste_in", 10.0, "g/L", span=(8.5, 11.5))
        acid_in = m.disturbance("acid_in", 80.0, "mmol/L", span=(70, 90))
        forming = m.parameter("mu1", 1.2) * waste / (7 + waste)
        eating = m.parameter("mu2", 0.74) * acid / (9 + acid + acid**2 / 250)
        m.derivative(formers, (forming - dilution / 2) * formers)
        m.derivative(eaters, (eating - dilution / 2) * eaters)
        m.derivative(waste, dilution * (waste_in - waste) - 42 * forming * formers)
        made = 116 * forming * formers - 268 * eating * eaters
        m.derivative(acid, dilution * (acid_in - acid) + made)
        gas = m.output("gas", 450 * eating * eaters, "mmol/(L d)")
        m.measure(waste, noise=0.03)
        m.measure(acid, noise=0.1)
        m.measure(gas, noise=0.5)
        m.limit(acid, max=15)
        m.profit(gas)


class Dryer(rl.Plant):
    """Hot air dries a powder. The product is sold by weight, up to a limit on its moisture."""

    time_unit = "min"

    def declare(self, m):
        moisture = m.state("moisture", 5.0, "%", range=POSITIVE)
        bed = m.state("bed", 70.0, "°C", scale=2)
        feed = m.input("feed", 10.0, "t/h", min=4, max=16)
        air = m.input("air", 160.0, "°C", min=100, max=220)
        wet = m.disturbance("wet", 20.0, "%", span=(17, 23))
        humid = m.disturbance("humid", 1.0, "%", span=(0.5, 1.5))
        drying = m.parameter("drying", 37.5) * ca.exp((bed - 70) / 25) * (moisture - humid)
        heating = m.parameter("transfer", 4.0) * (air - bed) - 1.4 * drying
        m.derivative(moisture, (feed * (wet - moisture) - drying) / 200)
        m.derivative(bed, (heating - 0.3 * feed * (bed - 20)) / 60)
        m.measure(moisture, noise=0.03)
        m.measure(bed, noise=0.1)
        m.limit(moisture, max=5)
        m.limit(bed, max=78)
        m.profit(10 * feed * (1 + moisture / 100) - 4e-3 * (air - 20) ** 2)


class Membranes(rl.Plant):
    """Reverse osmosis, with algebraic fluxes. The brine must not scale."""

    time_unit = "min"

    def declare(self, m):
        brine = m.state("brine", 55.0, "g/L")
        permeate = m.algebraic("permeate", 35.0, "m3/h")
        pressure = m.input("pressure", 60.0, "bar", min=40, max=80)
        feed = m.input("feed", 100.0, "m3/h", min=50, max=160)
        salt = m.disturbance("salt", 35.0, "g/L", span=(32, 38))
        fouling = m.disturbance("fouling", 1.0, span=(0.85, 1.15))
        osmotic = m.parameter("osmosis", 0.75) * brine * ca.exp(permeate / (3 * feed))
        m.equation(fouling * permeate - m.parameter("permeability", 2.6) * (pressure - osmotic))
        m.derivative(brine, (feed * salt - (feed - permeate) * brine) / 300)
        m.measure(brine, permeate, noise=0.1)
        m.limit(brine, max=60)
        m.profit(2 * permeate - 0.004 * pressure * feed - 0.002 * feed**2)


class Recycle(rl.Plant):
    """A reactor whose unconverted feed comes back, with an inert that only a purge removes."""

    time_unit = "h"

    def declare(self, m):
        reactant = m.state("reactant", 10.0, "kmol", range=POSITIVE)
        inert = m.state("inert", 5.0, "kmol", range=POSITIVE)
        feed = m.input("feed", 10.0, "kmol/h", min=4, max=16)
        purge = m.input("purge", 0.06, "1/h", min=0.01, max=0.5)
        impurity = m.disturbance("impurity", 0.03, span=(0.02, 0.04))
        catalyst = m.disturbance("catalyst", 1.0, span=(0.9, 1.1))
        rate = m.parameter("rate", 0.57) * catalyst * reactant**1.2
        m.derivative(reactant, feed * (1 - impurity) - rate - purge * reactant)
        m.derivative(inert, feed * impurity - purge * inert)
        pressure = m.output("pressure", m.parameter("per_kmol", 2.0) * (reactant + inert), "bar")
        m.measure(pressure, noise=0.05)
        m.measure(m.output("share", inert / (reactant + inert)), noise=0.002)
        m.limit(pressure, max=30)
        m.profit(3 * rate - 2 * feed)


class Turbine(rl.Plant):
    """A wind turbine with a springy shaft. Its rotor must not overspeed."""

    time_unit = "s"

    def declare(self, m):
        rotor = m.state("rotor", 1.0, scale=0.03)
        generator = m.state("generator", 1.0, scale=0.03)
        twist = m.state("twist", 1.0)
        load = m.input("load", 1.0, min=0.3, max=2)
        wind = m.disturbance("wind", 1.0, span=(0.94, 1.06))
        tip_speed = rotor / wind
        power = m.parameter("area", 1.0) * wind**3 * (1 - 3 * (tip_speed - 1) ** 2)
        shaft = twist + 0.5 * (rotor - generator)
        m.derivative(rotor, (power / rotor - shaft) / 10)
        m.derivative(generator, shaft - m.parameter("field", 1.0) * load * generator)
        m.derivative(twist, 8 * (rotor - generator))
        m.measure(rotor, generator, noise=0.001)
        m.limit(rotor, max=1.05)
        m.profit(load * generator**2)


class Neutraliser(rl.Plant):
    """Caustic neutralises a buffered waste. The gain changes manyfold along the titration curve."""

    time_unit = "min"

    def declare(self, m):
        excess = m.state("excess", 0.0, "mmol/L", scale=0.5)
        probe = m.state("probe", 7.0, "pH", scale=0.3)
        caustic = m.input("caustic", 1.0, "L/min", min=0, max=3)
        waste = m.input("waste", 10.0, "L/min", min=4, max=14)
        acidity = m.disturbance("acidity", 10.0, "mmol/L", span=(8.5, 11.5))
        added = m.parameter("strength", 100.0) * caustic - waste * acidity
        m.derivative(excess, (added - (waste + caustic) * excess) / 100)
        m.derivative(probe, 2 * (7 + ca.asinh(excess / m.parameter("buffer", 0.5)) - probe))
        m.measure(probe, noise=0.01)
        m.limit(probe, min=6.5, max=8.5)
        m.profit(2 * waste - 4 * caustic - 0.08 * waste**2)
