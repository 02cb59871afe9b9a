"""Partial least squares, to fit in fewer variables than there are (Straus 2018, chapter 11).

With U the standardised sites and Y the standardised values, SIMPLS (de Jong 1993) finds weights w:

    maximise  w' U'Y Y'U w    subject to  |w| = 1,  and the score U w orthogonal to all earlier ones

The scores U W are the latent variables.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from rtoloop.hierarchy.errors import InputError
from rtoloop.hierarchy.named import Array
from rtoloop.plants.fitting.network import Network
from rtoloop.plants.fitting.regressor import Fitter, Regressor, Validation, checked_samples

_ROUNDING = 1e-10
"""A covariance of standardised columns, or a share of their variation, below this is none."""
_HELD_BACK = 5
"""One sample in so many judges the number of components."""


@dataclass(frozen=True)
class Components:
    weights: Array
    """W, with a unit column for each component. It applies to standardised sites."""
    explained: Array
    """The share of the standardised values' variance that each explains linearly."""


def pls(sites: ArrayLike, values: ArrayLike) -> Components:
    """The components for one column of `values`, or for several together.

    There is one for each independent column of `sites`. Once nothing linear is left to explain, as
    after the first on a grid, the others are the directions in which the sites vary most.
    """
    results = np.asarray(values, dtype=float)
    checked = [checked_samples(sites, column) for column in np.atleast_2d(results.T)]
    U = _standardised(checked[0][0])
    Y = _standardised(np.column_stack([column for _, column in checked]))

    S = U.T @ Y
    loadings = np.zeros((U.shape[1], 0))
    weights, explained = [], []
    for _ in range(np.linalg.matrix_rank(U, rtol=_ROUNDING)):
        directions, covariances, _ = np.linalg.svd(S, full_matrices=False)
        if covariances[0] < _ROUNDING * len(U):
            directions, *_ = np.linalg.svd(U.T - loadings @ (U @ loadings).T, full_matrices=False)
        w = directions[:, 0]
        score = U @ w / np.linalg.norm(U @ w)
        covariance = score @ Y
        weights.append(w if covariance[abs(covariance).argmax()] >= 0 else -w)
        explained.append(covariance @ covariance / ((Y**2).sum() or 1.0))
        # A weight that is orthogonal to the earlier loadings has a score orthogonal to theirs.
        loadings, _ = np.linalg.qr(np.column_stack([loadings, U.T @ score]))
        S = S - loadings @ (loadings.T @ S)
    return Components(np.column_stack(weights), np.array(explained))


def _standardised(columns: Array) -> Array:
    """A constant column becomes zero."""
    deviations = np.where(np.ptp(columns, axis=0) > 0, columns.std(axis=0), np.inf)
    return (columns - columns.mean(axis=0)) / deviations


class PlsReduced(Regressor):
    """A `regressor` in the first latent variables of PLS.

    Unless their number is given as `components`, they are added until the error on every fifth
    sample, held back, is below `tolerance` times the values' standard deviation. If it never is,
    the number with the least error is taken. The final fit has all the samples.
    """

    def __init__(
        self,
        sites: ArrayLike,
        values: ArrayLike,
        *,
        components: int | None = None,
        regressor: Fitter = Network,
        tolerance: float = 0.01,
    ) -> None:
        super().__init__(sites, values)
        inputs = self.sites.shape[1]
        if components is not None and components not in range(1, inputs + 1):
            raise InputError(f"{inputs} inputs have 1 to {inputs} components, not {components}")
        self._regressor = regressor
        found = pls(self.sites, self.values)
        if components is None:
            components = self._enough_components(len(found.explained), tolerance)
        self.weights = found.weights[:, : int(components)]
        self.explained = found.explained[: int(components)]
        self.components = len(self.explained)
        self.model = regressor(self._standardised(self.sites) @ self.weights, self.values)
        """In the latent variables."""

    def expression(self, point: Any) -> Any:
        z = (point - self._site_mean) / self._site_deviation
        return self.model.expression(ca.DM(self.weights.T) @ z)

    def cross_validate(self, folds: int | None = None) -> Validation:
        """Find the weights and fit again without each of `folds` groups, by default five."""
        fit = partial(PlsReduced, components=self.components, regressor=self._regressor)
        return self._validated_by_refitting(fit, folds)

    def _enough_components(self, most: int, tolerance: float) -> int:
        held_back = np.arange(len(self.values)) % _HELD_BACK == 0
        sites, values = self.sites[~held_back], self.values[~held_back]
        errors = {}
        for count in range(1, most + 1):
            model = PlsReduced(sites, values, components=count, regressor=self._regressor)
            misses = self.values[held_back] - model(self.sites[held_back])
            errors[count] = self._validation(misses).relative
            if errors[count] < tolerance:
                break
        return min(errors, key=errors.__getitem__)
