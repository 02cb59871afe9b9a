"""How many samples does a pipe's pressure drop need? (Straus 2018, sections 11.3 and 14.2)

The component flows are sampled, and the fit is in the total flow and the mole fractions.
"""

import math

import numpy as np

import rtoloop as rl
from rtoloop.surrogates import Network, PlsReduced, sample, sample_until_settled

MOLAR_MASSES = {
    "H2": 2.016e-3,
    "N2": 28.014e-3,
    "NH3": 17.031e-3,
    "Ar": 39.948e-3,
    "CH4": 16.043e-3,
}
FLOWS = {"H2": 1400, "N2": 460, "NH3": 100, "Ar": 20, "CH4": 20}  # mol/s
NOMINAL = {"p_in": 27, "T": 10} | FLOWS  # bar, °C
BOUNDS = {"p_in": (23, 31), "T": (0, 20)} | {name: (n / 2, 1.5 * n) for name, n in FLOWS.items()}
DRIVERS = ["p_in", "T", "flow", "x_N2", "x_NH3", "x_Ar", "x_CH4"]
FRICTION, LENGTH_BY_DIAMETER, AREA = 0.003, 8.8e4, 0.2  # The area is in m².


def pipe(values):
    """p_in² - p_out² = 4 f (L / D) R T M n² / A²"""
    flow = sum(values[name] for name in FLOWS)
    molar_mass = sum(MOLAR_MASSES[name] * values[name] for name in FLOWS) / flow
    RT = 8.314 * (values["T"] + 273.15)
    lost = 4 * FRICTION * LENGTH_BY_DIAMETER * RT * molar_mass * (flow / AREA) ** 2 / 1e10  # bar²
    if lost >= values["p_in"] ** 2:
        raise rl.SolveError("the pipe cannot carry this flow")
    drop = values["p_in"] - math.sqrt(values["p_in"] ** 2 - lost)
    return {"drop": drop, "flow": flow} | {f"x_{name}": values[name] / flow for name in FLOWS}


def settled(seed):
    return sample_until_settled(pipe, BOUNDS, ["drop"], drivers=DRIVERS, seed=seed)


def errors(regressor, samples, checks):
    """In bar, at the samples `checks`."""
    samples, checks = samples.dropna(), checks.dropna()
    model = regressor(samples[DRIVERS], samples["drop"])
    return abs(model(checks[DRIVERS]) - checks["drop"].to_numpy())


if __name__ == "__main__":
    print(f"Nominal pressure drop: {pipe(NOMINAL)['drop']:.3f} bar")
    runs = [settled(seed) for seed in range(50)]
    counts = np.array([len(run.samples) for run in runs])
    explained = 100 * np.array([run.explained for run in runs])
    print(f"50 seeds stop at {counts.mean():.0f} ± {counts.std():.0f} points.")
    print(f"{sum(run.weights.shape[1] == 3 for run in runs)} have three significant weights.")
    print(f"The significant weights explain {explained.mean():.1f} ± {explained.std():.1f} %.")

    checks = sample(pipe, BOUNDS, points=10_000, seed=100)
    for regressor in (Network, PlsReduced):
        found = np.array([errors(regressor, run.samples, checks) for run in runs[:5]])
        mean, largest = np.median(found.mean(axis=1)), np.median(found.max(axis=1))
        print(
            f"{regressor.__name__}, median of 5 seeds: mean {mean:.2g}, largest {largest:.2g} bar"
        )
