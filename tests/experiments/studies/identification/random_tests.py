"""Seeded noisy tests of random plants. The data are sums of closed-form step responses."""

import sys
from dataclasses import dataclass

import numpy as np
import pandas as pd

import rtoloop as rl

SAMPLES = 1200
NOISE = 0.05
"""As a share of each output's deviation."""


@dataclass
class Entry:
    gain: float
    lags: tuple
    dead_time: float

    def step_response(self, times):
        t = np.maximum(times - self.dead_time, 0)
        if len(self.lags) == 1:
            return self.gain * (1 - np.exp(-t / self.lags[0]))
        a, b = self.lags
        return self.gain * (1 - (a * np.exp(-t / a) - b * np.exp(-t / b)) / (a - b))


def random_entry(rng):
    """A lag of 5 to 25 samples, a dead time of up to 10, and one time in three a second lag."""
    lag = rng.uniform(5, 25)
    lags = (lag, lag * rng.uniform(0.3, 0.8)) if rng.random() < 1 / 3 else (lag,)
    return Entry(rng.choice([-1, 1]) * rng.uniform(0.5, 2), lags, rng.uniform(0, 10))


def response(step_response, u):
    """To an input that is at rest before its first value."""
    moves = np.diff(u, prepend=u[0])
    return np.convolve(moves, step_response(np.arange(len(u), dtype=float)))[: len(u)]


def binary(rng, samples=SAMPLES, hold=15):
    levels = rng.choice([-1.0, 1.0], samples // hold + 1)
    levels[0] = 0
    return np.repeat(levels, hold)[:samples]


def random_test(size, seed, samples=SAMPLES, noise=NOISE):
    """The entries by output and input, and the test, with one sample a minute."""
    rng = np.random.default_rng([size, seed])
    inputs = {f"u{j}": 10 * j + binary(rng, samples) for j in range(size)}
    entries, outputs = {}, {}
    for i in range(size):
        row = entries[f"y{i}"] = {name: random_entry(rng) for name in inputs}
        y = sum(response(row[name].step_response, u) for name, u in inputs.items())
        outputs[f"y{i}"] = 50 + y + noise * y.std() * rng.standard_normal(samples)
    times = pd.date_range("2024-03-01", periods=samples, freq="min")
    return entries, pd.DataFrame({"time": times} | inputs | outputs)


def errors(entries, found):
    """For each entry: the gain's relative error, and the dead time's in samples."""
    rows = []
    for output, row in entries.items():
        for name, entry in row.items():
            dead_time = found.summary["dead_time"][output][name]
            rows.append((found.gain[output][name] / entry.gain - 1, dead_time - entry.dead_time))
    return abs(np.array(rows))


def main(seeds):
    for size in (2, 3):
        found = []
        for seed in range(seeds):
            entries, frame = random_test(size, seed)
            found.append(errors(entries, rl.identify(frame, list(entries["y0"]), list(entries))))
        gains, dead_times = np.vstack(found).T
        print(
            f"{size} x {size}, {len(gains)} entries: gains are off by {np.median(gains):.1%} "
            f"(median) and {gains.max():.1%} (worst), dead times by {np.median(dead_times):.2f} "
            f"and {dead_times.max():.2f} samples, of which {(dead_times > 1).sum()} by over one"
        )


if __name__ == "__main__":
    main(int(sys.argv[1]))
