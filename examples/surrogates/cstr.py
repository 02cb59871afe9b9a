"""Sample a reactor in its temperature, not in its heating (Straus 2018, section 10.2).

A -> B -> C in a stirred tank. The heat that a steady state needs has a peak, so a given heat has
two steady states or none. The temperature has exactly one.
"""

import casadi as ca
import numpy as np

import rtoloop as rl
from rtoloop.surrogates import Flowsheet, RigorousBlock, Spline, SurrogateBlock, sample

R = 8.314  # J/(mol K)
RESIDENCE_TIME = 1800.0  # s
VOLUME = 15.0  # m³
HEAT_CAPACITY = 1e6  # J/(m³ K)


class Cstr(rl.Plant):
    def declare(self, m):
        c_A = m.state("c_A", 15.0, "mol/m³", range=(0, 1000))
        c_B = m.state("c_B", 680.0, "mol/m³", range=(0, 1000))
        c_C = m.state("c_C", 1.0, "mol/m³", range=(0, 1000))
        T = m.state("T", 55.0, "°C")
        Q = m.input("Q", 200.0, "kW")
        c_in = m.disturbance("c_in", 700.0, "mol/m³")
        T_in = m.disturbance("T_in", 20.0, "°C")

        r1 = 5e5 * ca.exp(-45e3 / (R * (T + 273.15))) * c_A
        r2 = 5e10 * ca.exp(-105e3 / (R * (T + 273.15))) * c_B
        m.derivative(c_A, (c_in - c_A) / RESIDENCE_TIME - r1)
        m.derivative(c_B, -c_B / RESIDENCE_TIME + r1 - r2)
        m.derivative(c_C, -c_C / RESIDENCE_TIME + r2)
        heat = 1000 * Q / VOLUME + 2e4 * r1 + 2e5 * r2
        m.derivative(T, (T_in - T) / RESIDENCE_TIME + heat / HEAT_CAPACITY)
        m.profit(m.output("x_B", c_B / (c_A + c_B + c_C)))


samples = sample(RigorousBlock(Cstr(), controlled=["T"]), {"T": (30, 110)}, levels=21)
fitted = SurrogateBlock(samples, ["T"], ["x_B", "Q"], Spline)


class FittedCstr(rl.Plant):
    def declare(self, m):
        reactor = Flowsheet(m).block("reactor", fitted, T=m.input("T", 50.0, "°C"))
        m.profit(reactor["x_B"])


def peak_of_heating():
    temperatures = np.linspace(30, 110, 801)
    heating = fitted.models["Q"](temperatures)
    return heating.max(), temperatures[heating.argmax()]


if __name__ == "__main__":
    exact, best = rl.optimize(Cstr()), rl.optimize(FittedCstr())
    print(f"Equations: x_B = {exact.profit:.4f} at {exact['T']:.2f} °C, {exact['Q']:.1f} kW")
    print(f"Splines:   x_B = {best.profit:.4f} at {best['T']:.2f} °C, {best['reactor_Q']:.1f} kW")
    print("The heating peaks with {:.1f} kW at {:.1f} °C.".format(*peak_of_heating()))
