"""A plant test on an even grid of times, and the part of it that is held back."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rtoloop.hierarchy.errors import InputError
from rtoloop.hierarchy.named import Array, Names

Signal = tuple[Array, Array]
"""The rising times and the values of one tag."""

_MOST_SAMPLES = 20_000
"""A longer test is averaged over longer periods, which keeps a fit to seconds."""
_FEWEST_SAMPLES_PER_DRIVER = 15
"""Three for each of the five parameters that a transfer function may have."""
_SHORTEST_GAP = 4.5
"""In samples. Through a shorter lack of data, the drivers are taken to have held."""
_MOST_GAPS = 20
"""Only the longest gaps get a transient of their own in a fit."""
_SPIKE_WINDOW = 7
"""In samples. A running median over them passes a step, and no spike of up to three."""
_SPIKE_RANGES, _SPIKE_DEVIATIONS = 1.5, 8
"""A spike stands out by this many of the signal's ranges, and deviations of its noise on top."""
_BLOCKS, _FOLDS = 12, 4
"""The test is cut into blocks, and every fourth is held back."""
_MAD_TO_DEVIATION = 1.4826
"""For a normal distribution."""


@dataclass(frozen=True, eq=False)
class Record:
    """Row k has the drivers U that hold from sample k on, and the outputs Y, or NaN, at k."""

    drivers: Names
    outputs: Names
    U: Array
    Y: Array
    period: float
    """In the model's time unit."""
    restarts: tuple[int, ...] = ()
    """The first sample after each gap in which the drivers are unknown."""

    def __len__(self) -> int:
        return len(self.U)

    @cached_property
    def moves(self) -> Array:
        """The drivers' deviations from their first values."""
        return self.U - self.U[0]

    @cached_property
    def held_back(self) -> Array:
        """A quarter of the samples, in three stretches.

        Of the four ways to choose them, it is the one that leaves the fit the most of every
        driver's moves. What follows a restart stays too, for its transient must be fitted.
        """
        samples = np.arange(len(self))
        energy = np.diff(self.U, axis=0, prepend=self.U[:1]) ** 2
        energy /= energy.sum(axis=0)
        half_a_block = len(self) // (2 * _BLOCKS)
        choices = []
        for fold in reversed(range(_FOLDS)):
            held = samples * _BLOCKS // len(self) % _FOLDS == fold
            for restart in (0, *self.restarts):
                held[restart : restart + half_a_block] = False
            response_is_seen = ~held & ~np.roll(held, -half_a_block)
            has_readings = np.isfinite(self.Y[held]).any(axis=0).all()
            choices.append((has_readings, energy[response_is_seen].sum(axis=0).min(), held))
        return max(choices, key=lambda choice: choice[:2])[2]


def on_a_grid(
    drivers: Mapping[str, Signal], outputs: Mapping[str, Signal], period: float | None = None
) -> tuple[Record, list[str]]:
    """The record, and remarks on it. By default, the period is that of the most frequent tag.

    A driver's value holds until its next one. An output's counts for the nearest sample.
    """
    remarks: list[str] = []
    drivers = {name: _without_spikes(name, signal, remarks) for name, signal in drivers.items()}
    outputs = {name: _without_spikes(name, signal, remarks) for name, signal in outputs.items()}
    all_times = [times for times, _ in (*drivers.values(), *outputs.values())]
    start = max(times[0] for times, _ in drivers.values())
    end = max(times[-1] for times, _ in outputs.values())
    finest = min(_usual_step(times) for times in all_times)
    if end <= start or not np.isfinite(finest):
        raise InputError("no output is recorded after the inputs' first values: check the times")
    period = period or finest * np.ceil((end - start) / finest / _MOST_SAMPLES)
    count = round((end - start) / period) + 1
    if count > 2 * _MOST_SAMPLES:
        raise InputError(f"this period makes {count:,} samples: choose a longer one")

    edges = start + period * np.arange(count + 1)
    U = np.column_stack([_held_means(signal, edges) for signal in drivers.values()])
    Y = np.column_stack([_nearest_means(signal, edges) for signal in outputs.values()])
    gaps = _gaps(drivers, np.unique(np.concatenate(all_times)), period, finest)
    restarts = set()
    for first, last in gaps:
        Y[(edges[:-1] > first + period) & (edges[:-1] < last - period / 2)] = np.nan
        restarts.add(round((last - start) / period))
    if gaps:
        remarks.append(
            f"the inputs are unknown in {len(gaps)} gap(s), so the fit starts afresh after each"
        )
    inside = tuple(sorted(sample for sample in restarts if 0 < sample < count))
    record = Record(tuple(drivers), tuple(outputs), U, Y, float(period), inside)
    _require_enough_readings(record)
    return record, remarks


def _usual_step(times: Array) -> float:
    """The mean of the steps near the median, which undoes a rounding of the times."""
    steps = np.diff(times)
    if not len(steps):
        return np.inf
    median = np.quantile(steps, 0.5, method="lower")
    return float(steps[abs(steps - median) < median / 2].mean())


def noise_of(values: Array) -> float:
    """The deviation of white noise, whose second differences are sqrt(6) times as large."""
    if len(values) < 3:
        return 0.0
    return float(_MAD_TO_DEVIATION * np.median(abs(np.diff(values, 2))) / np.sqrt(6))


def _without_spikes(name: str, signal: Signal, remarks: list[str]) -> Signal:
    """Such as the -9999 or the 0 that a historian writes for a failed reading."""
    times, values = signal
    if len(values) < 2 * _SPIKE_WINDOW:
        return signal
    # SciPy 1.15's median_filter corrupts memory on such a signal.
    mirrored = np.pad(values, _SPIKE_WINDOW // 2, mode="reflect")
    smooth = np.median(sliding_window_view(mirrored, _SPIKE_WINDOW), axis=1)
    if not np.ptp(smooth):
        return signal
    largest = _SPIKE_RANGES * np.ptp(smooth) + _SPIKE_DEVIATIONS * noise_of(values)
    is_spike = abs(values - smooth) > largest
    if is_spike.any():
        first = values[is_spike][0]
        remarks.append(f"passed over {is_spike.sum()} spike(s) in {name!r}, from {first:g}")
    return times[~is_spike], values[~is_spike]


def _held_means(signal: Signal, edges: Array) -> Array:
    """The mean of the staircase between each two edges."""
    times, values = signal
    deviations = values - values[0]
    corners = np.append(times, max(times[-1], edges[-1]) + 1)
    integral = np.concatenate([[0], np.cumsum(deviations * np.diff(corners))])
    return values[0] + np.diff(np.interp(edges, corners, integral)) / np.diff(edges)


def _nearest_means(signal: Signal, edges: Array) -> Array:
    times, values = signal
    count = len(edges) - 1
    nearest = np.floor((times - edges[0]) / (edges[1] - edges[0]) + 0.5).astype(int)
    inside = (nearest >= 0) & (nearest < count)
    sums = np.bincount(nearest[inside], values[inside], count)
    counts = np.bincount(nearest[inside], minlength=count)
    return np.where(counts > 0, sums / np.maximum(counts, 1), np.nan)


def _gaps(
    drivers: Mapping[str, Signal], every_time: Array, period: float, finest: float
) -> list[tuple[float, float]]:
    """Where all tags are silent, or a driver that is logged at every sample is.

    A driver that is logged only when it changes has no gaps of its own.
    """
    clocks = [every_time]
    for times, values in drivers.values():
        repeats_itself = (np.diff(values) == 0).any()
        if repeats_itself and _usual_step(times) < 2 * finest:
            clocks.append(times)
    gaps = set()
    for times in clocks:
        for before in np.flatnonzero(np.diff(times) > _SHORTEST_GAP * period):
            gaps.add((float(times[before]), float(times[before + 1])))
    return sorted(gaps, key=lambda gap: gap[0] - gap[1])[:_MOST_GAPS]


def _require_enough_readings(record: Record) -> None:
    fewest = _FEWEST_SAMPLES_PER_DRIVER * len(record.drivers)
    for name, y in zip(record.outputs, record.Y.T, strict=True):
        readings = y[np.isfinite(y)]
        if len(readings) < fewest:
            raise InputError(
                f"{name} has {len(readings)} readings during the test, and a model from "
                f"{', '.join(record.drivers)} needs {fewest}: test for longer, or log more often"
            )
        if not np.ptp(readings):
            raise InputError(f"{name} never changes: leave it out, or check its sensor")
