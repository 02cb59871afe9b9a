"""Tables 10 and 11 of Tosukhowong (2006): an MPC on identified models, plain and grey-box.

    python tosukhowong.py [REALISATIONS]

The plant is the stand-in `linear-column`. Each realisation is a new test of 40 h.
"""

import sys
import warnings

import numpy as np

import rtoloop as rl

PLANT = rl.plants.LinearColumn()
INPUTS = {"F0": (20, 300), "L": (20, 1340), "V": (500, 3570)}
OUTPUTS = ["x1R", "x2R", "x1D", "x2D", "x1B", "x2B", "B"]
FLOWS = {"D": (0, -1, 1), "F": (1, -1, 1)}
"""They have limits, and follow from the inputs by mass balances."""
TRACKED = {"x1D": 0.1, "x2B": 0.1, "B": 10}
MOVED = {"F0": 10, "L": 30, "V": 100}
"""Both with the scales that divide them in the cost."""
TARGETS = [(0.99, 0.86, 120), (0.98, 0.94, 110), (0.96, 0.93, 90), (0.98, 0.94, 100)]
CASES = {1: ((30, 30, 30), 5), 2: ((10, 50, 30), 6)}
"""The amplitudes of F0, L and V, and the order of the model."""
WEIGHT = 50
STEPS = 40


def identified(case, seed):
    """A PRBS while both impurities of the feed wander, read with errors of up to 10 %."""
    amplitudes, order = CASES[case]
    signal = rl.TestSignal(
        every="12 min",
        hold="12 min",
        seed=seed,
        amplitudes=dict(zip(INPUTS, amplitudes, strict=True)),
    )
    wandering = rl.RandomWalk(walk={"x20": 5e-5, "x30": 5e-5}, every="12 min")
    test = rl.compare(
        PLANT,
        {"test": [signal]},
        duration="40 h",
        measure_every="12 min",
        disturbances=[wandering],
        seed=seed,
    ).series
    deviations = test[OUTPUTS] - test[OUTPUTS].iloc[0]
    test[OUTPUTS] += deviations * np.random.default_rng(seed).uniform(-0.1, 0.1, deviations.shape)
    return rl.identify(test, list(INPUTS), OUTPUTS, order=order, time_unit="h")


def with_limits(found):
    """Those of table 9. There are no loads, for the thesis corrects by output biases alone."""
    bare = found.plant()
    start = [signal.value for signal in bare.inputs.values()]
    flows = {
        name: {"value": np.dot(row, start), "min": 500, "max": 3570, "measured": False}
        for name, row in FLOWS.items()
    }
    return found.plant(
        inputs={name: {"min": low, "max": high} for name, (low, high) in INPUTS.items()},
        outputs={name: {"load": None} for name in OUTPUTS} | flows,
        C=np.vstack([bare.C, np.zeros((len(FLOWS), len(bare.A)))]),
        D=np.vstack([bare.D, *FLOWS.values()]),
    )


def scores(model):
    """For each target, the sum over 40 steps of  50 |error|^2 + |move|^2,  all in scales."""
    mpc = rl.TrackingNMPC(
        every="1 h",
        blocks=[1] * 7 + [17],
        penalties={name: (WEIGHT / scale) ** 2 for name, scale in TRACKED.items()},
        move_penalty={name: scale**-2 for name, scale in MOVED.items()},
    )
    biases = rl.KalmanFilter(bias_rate=10)  # Each reading replaces the bias: f is 0.99.
    strategies = {
        str(target): [
            rl.SetpointSchedule(points=[{"set": dict(zip(TRACKED, target, strict=True))}]),
            biases,
            mpc,
        ]
        for target in TARGETS
    }
    series = rl.compare(PLANT, strategies, model=model, duration=f"{STEPS} h").series
    start = rl.steady(PLANT)
    found = []
    for target in TARGETS:
        rows = series[series.strategy == str(target)]
        errors = (rows[list(TRACKED)][1:] - target) / list(TRACKED.values())
        inputs = np.vstack([[start[name] for name in MOVED], rows[list(MOVED)][:STEPS]])
        moves = np.diff(inputs, axis=0) / list(MOVED.values())
        found.append(WEIGHT * np.sum(errors.to_numpy() ** 2) + np.sum(moves**2))
    return np.array(found)


def main(realisations):
    warnings.simplefilter("ignore")  # Targets c and d are out of reach, and the runs say so.
    print("exact model:", scores(None).round(1), flush=True)
    for case in CASES:
        plain, grey = [], []
        for seed in range(realisations):
            found = identified(case, seed)
            joined = found.with_known_gains(PLANT, trusted="5 h", settling="288 h")
            plain.append(scores(with_limits(found)))
            grey.append(scores(with_limits(joined)))
        for name, table in (("plain", plain), ("grey-box", grey)):
            mean, median = np.mean(table, axis=0), np.median(table, axis=0)
            print(
                f"case {case}, {name}: mean {mean.round(1)}, median {median.round(1)}", flush=True
            )


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 5)
