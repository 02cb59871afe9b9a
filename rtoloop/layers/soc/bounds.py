"""What a partial choice of measurements can still achieve (after Kariwala and Cao 2009, 2010).

With the whitened gains G and spreads S, the rows X carry the information N(X) = G' (I + S S')^-1 G about the
inputs. The cost of X is the largest, or the sum, of the inverse eigenvalues of N(X). Each added row is a rank-one
update of N, so eigenvalues only rise, and they interlace. All functions work on a batch of nodes at once.
"""

from dataclasses import dataclass

import numpy as np

from rtoloop.hierarchy.named import Array

_MARGIN = 1e-7
"""A test must fail by this much before it prunes, so that rounding never cuts off the best subset."""
_TINY = 1e-150


@dataclass(frozen=True)
class Spectrum:
    """N for a batch of row sets. Adding or dropping row i changes N by r r' / (1 + a) or by -r r' / (1 - a)."""

    values: Array
    """The eigenvalues, largest first."""
    residuals: Array
    """The squares of each row's r, along each eigenvector."""
    leverage: Array
    """Each row's a."""

    def crossing(self, level: Array) -> Array:
        """r' (N - level I)^-1 r for each row."""
        gaps = self.values - level[:, None]
        return self.weighted(1 / np.where(gaps == 0, _TINY, gaps))

    def weighted(self, weights: Array) -> Array:
        return (self.residuals @ weights[:, :, None])[:, :, 0]


class Bounds:
    def __init__(self, gain: Array, spread: Array, size: int, summed: bool) -> None:
        self.size, self._summed = size, summed
        self._gain, self._spread = gain, spread
        self._inputs, self._disturbances = gain.shape[1], spread.shape[1]
        self._rows = np.hstack([spread, gain])
        self._prior = np.diag(np.r_[np.ones(self._disturbances), np.zeros(self._inputs)])

    def cost(self, chosen: Array) -> Array:
        """Of each row set. It is infinite where N is singular."""
        count = self._disturbances
        roots = np.linalg.svd(self._triangle(chosen)[:, count:, count:], compute_uv=False)
        return np.where(roots[:, -1] > 1e-13 * roots[:, 0], self._total(roots**2), np.inf)

    def judge(self, fixed: Array, free: Array, bar: float) -> tuple[Array, Array, Array, Array]:
        """For subsets that are to cost less than `bar`, each holding a node's `fixed` rows and some of its `free`.

        Returns which nodes may hold one, which rows it must have, which it cannot have, and how near each is to either.
        """
        bar = min(bar * (1 + _MARGIN), 1 / _TINY)
        whole, part = self._spectrum(fixed | free), self._spectrum(fixed)
        missing = self.size - fixed.sum(axis=1)
        shifted = np.arange(self._inputs) - missing[:, None]
        raised = np.where(
            shifted < 0, np.inf, np.take_along_axis(part.values, np.maximum(shifted, 0), axis=1)
        )
        ceiling = np.maximum(np.minimum(whole.values, raised), _TINY)
        alive = self._total(ceiling) <= bar
        level = 1 / np.maximum(bar - self._summed * (1 / ceiling[:, :-1]).sum(axis=1), _TINY)

        need = whole.leverage + whole.crossing(
            level
        )  # Above one where the cost without a row exceeds the bar.
        # Where every row yet to come must lift an eigenvalue above the level, drop those that do not.
        tight = (part.values > level[:, None]).sum(axis=1) + missing == self._inputs
        lift = -part.crossing(level) / (1 + part.leverage)
        useless = tight[:, None] & (lift < 1 - _MARGIN)
        if self._summed:
            possible, need, spare = self._add_up(whole, free, free.sum(axis=1) - missing, bar)
            alive, useless = alive & possible, useless | spare
        return alive, free & (need > 1 + _MARGIN), free & useless, need + 1 / np.maximum(lift, 1)

    def _add_up(
        self, whole: Spectrum, free: Array, surplus: Array, bar: float
    ) -> tuple[Array, Array, Array]:
        """A summed cost rises by at least r' N^-2 r for each of the `surplus` rows that are yet to be dropped."""
        inverse = 1 / np.maximum(whole.values, _TINY)
        slack = np.maximum(bar - inverse.sum(axis=1, keepdims=True), _TINY)
        rise = whole.weighted(inverse * (inverse / slack))
        least = np.pad(np.sort(np.where(free, rise, np.inf)).cumsum(axis=1), ((0, 0), (1, 0)))
        others, needed, one_more = np.hsplit(
            np.take_along_axis(least, surplus[:, None] + [-1, 0, 1], axis=1), 3
        )
        need = whole.leverage + whole.weighted(inverse) + rise / np.maximum(1 - others, _MARGIN)
        return needed[:, 0] <= 1 + _MARGIN, need, one_more * (1 - _MARGIN) - rise > 1

    def _total(self, values: Array) -> Array:
        inverse = 1 / np.maximum(values, _TINY)
        return inverse.sum(axis=1) if self._summed else inverse[:, -1]

    def _triangle(self, chosen: Array) -> Array:
        """R of the QR factors of [S G; I 0]. Its last block is a square root of N, which keeps twice the digits."""
        order = np.argsort(~chosen, axis=1, kind="stable")[:, : chosen.sum(axis=1).max()]
        rows = self._rows[order] * np.take_along_axis(chosen, order, axis=1)[:, :, None]
        prior = self._prior[: max(self._disturbances, len(self._prior) - rows.shape[1])]
        stacked = np.concatenate([rows, np.broadcast_to(prior, (len(rows), *prior.shape))], axis=1)
        return np.asarray(np.linalg.qr(stacked, "r"))

    def _spectrum(self, chosen: Array) -> Spectrum:
        triangle, count = self._triangle(chosen), self._disturbances
        _, roots, directions = np.linalg.svd(triangle[:, count:, count:])
        explained = self._spread @ np.linalg.inv(triangle[:, :count, :count])
        residuals = (self._gain - explained @ triangle[:, :count, count:]) @ directions.mT
        return Spectrum(roots**2, residuals**2, (explained**2).sum(axis=2))
