"""Modifier adaptation with quadratic approximation (algorithm 2.4 of the thesis, after Gao, Wenzel and Engell)."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rtoloop.hierarchy.named import Array
from rtoloop.layers.rto.modifier.bench import Bench, Request, Steps, rest
from rtoloop.layers.rto.modifier.comparison import Sample
from rtoloop.layers.rto.modifier.differences import probed, secant, well_conditioned
from rtoloop.layers.rto.modifier.problem import Region

_RADIUS = 3.0
"""Of the search region, in standard deviations of the regression set."""


def monomials(steps: Array) -> Array:
    """For each row: its entries, then their products."""
    first, second = np.triu_indices(steps.shape[-1])
    return np.concatenate([steps, steps[..., first] * steps[..., second]], axis=-1)


def quadratic(bench: Bench, sample: Sample) -> Steps[None]:
    """Fits quadratics to well-spread past points, and keeps a trial only if it is better."""
    count = len(sample.position)
    needed = (count + 1) * (count + 2) // 2
    while True:
        history = [*(yield from probed(bench, sample)), sample]
        while len(history) < needed:
            regions = well_conditioned(history[-count:], bench.conditioning)
            history.append(
                (
                    yield Request(
                        history[-1], secant(history[-1], history[-count - 1 : -1]), regions=regions
                    )
                )
            )
        best = yield from _search(bench, history, needed - 1)
        sample = yield Request(best)
        sample = yield from rest(bench, sample, None)


def _search(bench: Bench, history: list[Sample], needed: int) -> Steps[Sample]:
    best, curved, misses = max(history, key=bench.merit), False, 0
    while misses <= needed:
        spacing = float(bench.probe(best).max())
        chosen = _screened(best, history, spacing, needed)
        slopes, curvature, region = _fitted(best, chosen, spacing)
        request = Request(best, slopes, curvature if curved else None, regions=(region,))
        move = np.linalg.norm(bench.preview(request) - best.position)
        farthest = max(chosen, key=lambda other: np.linalg.norm(other.position - best.position))
        if move <= spacing and np.linalg.norm(farthest.position - best.position) > 2 * spacing:
            request = replace(request, position=(farthest.position + best.position) / 2)
        elif move < bench.tolerance(best):
            break
        trial = yield request
        history.append(trial)

        step, change = trial.position - best.position, trial.mismatch - best.mismatch
        errors = [
            bench.weights @ (change - (slopes + share * curvature @ step) @ step)
            for share in (0, 0.5)
        ]
        curved = abs(errors[1]) < abs(errors[0])
        misses += request.position is None
        if bench.merit(trial) > bench.merit(best):
            best, misses = trial, 0
    return best


def _screened(best: Sample, history: Sequence[Sample], spacing: float, needed: int) -> list[Sample]:
    """The points within `spacing`, and beyond it those that are near and lie in different directions."""
    steps = np.array([sample.position - best.position for sample in history])
    distances = np.linalg.norm(steps, axis=1)
    directions = steps / np.maximum(distances, 1e-12)[:, None]
    outer, inner = (
        np.flatnonzero((distances < 0.99 * spacing) == near).tolist() for near in (False, True)
    )
    chosen: list[int] = []
    while outer and len(chosen) < needed:
        angles = np.arccos(
            np.clip((directions @ directions[chosen].T).max(axis=1, initial=-1), -1, 1)
        )
        chosen.append(min(outer, key=lambda i: distances[i] / (angles[i] + 0.1)))
        outer.remove(chosen[-1])
    return [history[i] for i in chosen + inner]


def _fitted(best: Sample, chosen: Sequence[Sample], spacing: float) -> tuple[Array, Array, Region]:
    """The mismatch's slopes and curvature at `best`, and the ellipsoid in which they are trusted."""
    steps, count = (
        np.array([sample.position - best.position for sample in chosen]),
        len(best.position),
    )
    regressors = np.c_[np.ones(len(steps)), monomials(steps)]
    fit = np.linalg.lstsq(
        regressors, [sample.mismatch - best.mismatch for sample in chosen], rcond=1e-4
    )[0].T
    upper = np.zeros((len(fit), count, count))
    upper[:, *np.triu_indices(count)] = fit[:, 1 + count :]
    covariance = np.cov(steps.T, ddof=0) + (spacing / _RADIUS) ** 2 * np.eye(count)
    region = Region(best.position, np.linalg.inv(covariance) / _RADIUS**2, np.zeros(count), -1.0)
    return fit[:, 1 : 1 + count], upper + upper.transpose(0, 2, 1), region
