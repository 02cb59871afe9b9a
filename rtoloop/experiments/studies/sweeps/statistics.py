"""Means over seeds, and paired differences, with Student's confidence intervals.

For n values with the sample standard deviation s, the interval is  mean +- t s / sqrt(n),  where t
is the quantile of Student's distribution with n - 1 degrees of freedom at (1 + CONFIDENCE) / 2.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations
from typing import Any

import numpy as np
from scipy.special import stdtrit

CONFIDENCE = 0.95
_ALL_PAIRS = 5
"""With more strategies than this, each is set against the first alone."""

Row = dict[str, Any]
Sample = Mapping[int, float]
"""A score for each seed that ran to the end."""
Samples = Sequence[tuple[Row, Mapping[str, Sample]]]
"""Each case's settings, and each of its strategies' sample."""


def interval(values: Sequence[float]) -> Row:
    """The mean, and the ends of its confidence interval. What few values leave unknown is None."""
    n = len(values)
    mean = math.fsum(values) / n if n else None
    if mean is None or n < 2:
        return {"seeds": n, "mean": mean, "low": None, "high": None}
    s = _deviation(values)
    t = float(stdtrit(n - 1, (1 + CONFIDENCE) / 2))
    half_width = t * s / math.sqrt(n)
    return {"seeds": n, "mean": mean, "low": mean - half_width, "high": mean + half_width}


def paired(sample: Sample, baseline: Sample) -> Row:
    """The interval of their differences, seed by seed."""
    return interval([score - baseline[seed] for seed, score in sample.items() if seed in baseline])


def spread(sample: Sample, lower_is_better: bool) -> Row:
    """The standard deviation s, the median, and the best and the worst case."""
    if not sample:
        return dict.fromkeys(["spread", "best", "median", "worst", "worst_seed"])
    seeds = sorted(sample, key=sample.__getitem__, reverse=not lower_is_better)
    values = list(sample.values())
    return {
        "spread": _deviation(values) if len(values) > 1 else None,
        "best": sample[seeds[0]],
        "median": float(np.median(values)),
        "worst": sample[seeds[-1]],
        "worst_seed": seeds[-1],
    }


def _deviation(values: Sequence[float]) -> float:
    shifted = np.subtract(values, values[0])  # So that equal values give exactly zero.
    return float(np.std(shifted, ddof=1))


def means(samples: Samples, lower_is_better: bool = True) -> Iterator[Row]:
    for settings, strategies in samples:
        for name, sample in strategies.items():
            row = {"settings": settings, "strategy": name} | interval(list(sample.values()))
            yield row | spread(sample, lower_is_better)


def differences(samples: Samples) -> Iterator[Row]:
    """Between strategies, at the same settings."""
    for settings, strategies in samples:
        for baseline, name in _pairs(list(strategies)):
            row = {"settings": settings, "strategy": name, "baseline": baseline}
            yield row | paired(strategies[name], strategies[baseline])


def _pairs(names: list[str]) -> list[tuple[str, str]]:
    if len(names) <= _ALL_PAIRS:
        return list(combinations(names, 2))
    return [(names[0], name) for name in names[1:]]


def effects(samples: Samples) -> Iterator[Row]:
    """Between each case and the first, for the same strategy."""
    for settings, strategies in samples[1:]:
        _, first_case = samples[0]
        for name, sample in strategies.items():
            baseline = first_case.get(name, {})
            yield {"settings": settings, "strategy": name} | paired(sample, baseline)
