"""Means over seeds, and paired differences, with Student's confidence intervals."""

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations
from typing import Any

import numpy as np
from scipy.special import stdtrit

CONFIDENCE = 0.95
_ALL_PAIRS = 4
"""With more strategies than this, each is set against the first alone."""

Row = dict[str, Any]
Sample = Mapping[int, float]
"""A score for each seed that ran to the end."""
Samples = Sequence[tuple[Row, Mapping[str, Sample]]]
"""Each case's settings, and each of its strategies' sample."""


def interval(values: Sequence[float]) -> Row:
    """The mean, and the ends of its confidence interval. What too few values leave unknown is None."""
    count = len(values)
    mean = math.fsum(values) / count if count else None
    if mean is None or count < 2:
        return {"seeds": count, "mean": mean, "low": None, "high": None}
    spread = float(np.std(np.subtract(values, values[0]), ddof=1))
    half = float(stdtrit(count - 1, (1 + CONFIDENCE) / 2)) * spread / math.sqrt(count)
    return {"seeds": count, "mean": mean, "low": mean - half, "high": mean + half}


def paired(sample: Sample, baseline: Sample) -> Row:
    """The interval of their differences, seed by seed."""
    return interval([score - baseline[seed] for seed, score in sample.items() if seed in baseline])


def means(samples: Samples) -> Iterator[Row]:
    for settings, strategies in samples:
        for name, sample in strategies.items():
            yield {"settings": settings, "strategy": name, **interval(list(sample.values()))}


def differences(samples: Samples) -> Iterator[Row]:
    """Between strategies, at the same settings."""
    for settings, strategies in samples:
        pairs = list(combinations(strategies, 2))
        for baseline, name in (
            pairs if len(strategies) <= _ALL_PAIRS else pairs[: len(strategies) - 1]
        ):
            row = {"settings": settings, "strategy": name, "baseline": baseline}
            yield row | paired(strategies[name], strategies[baseline])


def effects(samples: Samples) -> Iterator[Row]:
    """Between each case and the first, for the same strategy."""
    for settings, strategies in samples[1:]:
        for name, sample in strategies.items():
            yield {
                "settings": settings,
                "strategy": name,
                **paired(sample, samples[0][1].get(name, {})),
            }
