"""What a partial choice of measurements can still achieve (after Kariwala and Cao 2009, 2010).

With G = Wn^-1 Gy Juu^(-1/2) and S = Wn^-1 F Wd, the rows X carry this information about the inputs:

    N(X) = G_X' (I + S_X S_X')^-1 G_X

The cost of X is twice the loss of its best H: 1 / (N's least eigenvalue) for the worst case, and
trace(N^-1) if it is `summed`. One row i more or less is an update of rank one,

    N(X + i) = N(X) + r r' / (1 + a)        N(X - i) = N(X) - r r' / (1 - a)

so the eigenvalues rise with each added row, and they interlace. All comes from one factorisation:

    [S_X G_X]     [R11 R12]
    [ I   0 ] = Q [ 0  R22]        N = R22' R22,  e = S_i R11^-1,  a = e e',  r' = G_i - e R12

Every function works on a batch of row sets at once, each given as a mask over the rows.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rtoloop.hierarchy.named import Array

_MARGIN = 1e-7
"""A test must fail by this much before it prunes, so that rounding never cuts off the best set."""
_TINY = 1e-150
"""Stands in for zero in a denominator. Its inverse can still be squared."""
_SINGULAR = 1e-13
"""R22 is singular if its least singular value is no more than this share of its greatest."""


@dataclass(frozen=True)
class _Spectrum:
    """N of each row set, and what each row would change in it."""

    eigenvalues: Array
    """Largest first."""
    r_squared: Array
    """The square of each row's r along each eigenvector."""
    a: Array

    def quadratic_form(self, f: Array) -> Array:
        """r' f(N) r for each row, given f at the eigenvalues."""
        return (self.r_squared @ f[:, :, None])[:, :, 0]

    def resolvent(self, level: Array) -> Array:
        """r' (N - level I)^-1 r for each row."""
        gaps = self.eigenvalues - level[:, None]
        return self.quadratic_form(1 / np.where(gaps == 0, _TINY, gaps))


class Pruning(NamedTuple):
    """What is known of a node's subsets that cost less than a threshold."""

    alive: Array
    """For each node, whether it may have one."""
    needed: Array
    """The free rows that are in all of them."""
    useless: Array
    """The free rows that are in none."""
    urgency: Array
    """How near each row is to either."""


class Bounds:
    """Costs, and bounds on them, for the subsets of `size` rows."""

    def __init__(self, G: Array, S: Array, size: int, summed: bool) -> None:
        self.size = size
        self._summed = summed
        self._G, self._S = G, S
        self._nu, self._nd = G.shape[1], S.shape[1]
        self._rows = np.hstack([S, G])
        self._prior = np.diag(np.r_[np.ones(self._nd), np.zeros(self._nu)])

    def cost(self, chosen: Array) -> Array:
        """Of each row set. It is infinite where N is singular."""
        R22 = self._factor(chosen)[:, self._nd :, self._nd :]
        roots = np.linalg.svd(R22, compute_uv=False)
        is_regular = roots[:, -1] > _SINGULAR * roots[:, 0]
        return np.where(is_regular, self._cost_of(roots**2), np.inf)

    def prune(self, fixed: Array, free: Array, threshold: float) -> Pruning:
        """For nodes whose subsets hold all `fixed` rows and some of the `free` ones.

        To cost less than `threshold`, a subset needs its least eigenvalue above some `level`.

        - Dropping row i from fixed + free sinks one below it if a + r' (N - level I)^-1 r > 1.
        - Adding row i to fixed lifts one above it only if -r' (N - level I)^-1 r / (1 + a) > 1.
        """
        threshold = min(threshold * (1 + _MARGIN), 1 / _TINY)
        superset, subset = self._spectrum(fixed | free), self._spectrum(fixed)
        to_add = self.size - fixed.sum(axis=1)
        ceiling = self._greatest_eigenvalues(superset, subset, to_add)
        alive = self._cost_of(ceiling) <= threshold

        spent = (1 / ceiling[:, :-1]).sum(axis=1) if self._summed else np.zeros(len(ceiling))
        level = 1 / np.maximum(threshold - spent, _TINY)
        need = superset.a + superset.resolvent(level)
        lift = -subset.resolvent(level) / (1 + subset.a)
        above_level = (subset.eigenvalues > level[:, None]).sum(axis=1)
        each_must_lift = above_level + to_add == self._nu
        useless = each_must_lift[:, None] & (lift < 1 - _MARGIN)

        if self._summed:
            to_drop = free.sum(axis=1) - to_add
            is_possible, need, is_dearer_to_keep = _by_trace(superset, free, to_drop, threshold)
            alive &= is_possible
            useless |= is_dearer_to_keep
        needed = need > 1 + _MARGIN
        return Pruning(alive, free & needed, free & useless, need + 1 / np.maximum(lift, 1))

    def _greatest_eigenvalues(self, superset: _Spectrum, subset: _Spectrum, to_add: Array) -> Array:
        """By interlacing, the k-th is at most the superset's k-th, and the subset's k - to_add."""
        earlier = np.arange(self._nu) - to_add[:, None]
        interlaced = np.take_along_axis(subset.eigenvalues, np.maximum(earlier, 0), axis=1)
        interlaced[earlier < 0] = np.inf
        return np.maximum(np.minimum(superset.eigenvalues, interlaced), _TINY)

    def _cost_of(self, eigenvalues: Array) -> Array:
        inverse = 1 / np.maximum(eigenvalues, _TINY)
        return inverse.sum(axis=1) if self._summed else inverse[:, -1]

    def _factor(self, chosen: Array) -> Array:
        """R, which keeps twice the digits that N would."""
        longest = chosen.sum(axis=1).max()
        chosen_first = np.argsort(~chosen, axis=1, kind="stable")[:, :longest]
        is_chosen = np.take_along_axis(chosen, chosen_first, axis=1)
        rows = self._rows[chosen_first] * is_chosen[:, :, None]  # Shorter sets end in zeros.
        # Below them go [I 0], and as many rows of zeros as it takes to make R square.
        prior = self._prior[: max(self._nd, len(self._prior) - longest)]
        priors = np.broadcast_to(prior, (len(rows), *prior.shape))
        return np.asarray(np.linalg.qr(np.concatenate([rows, priors], axis=1), "r"))

    def _spectrum(self, chosen: Array) -> _Spectrum:
        R, nd = self._factor(chosen), self._nd
        R11, R12, R22 = R[:, :nd, :nd], R[:, :nd, nd:], R[:, nd:, nd:]
        _, roots, eigenvectors = np.linalg.svd(R22)
        e = self._S @ np.linalg.inv(R11)
        r = (self._G - e @ R12) @ eigenvectors.mT
        return _Spectrum(roots**2, r**2, (e**2).sum(axis=2))


def _by_trace(
    superset: _Spectrum, free: Array, to_drop: Array, threshold: float
) -> tuple[Array, Array, Array]:
    """Sharper tests for a summed cost: which nodes are possible, each row's need, and useless rows.

    Dropping row i raises trace(N^-1) by r' N^-2 r / (1 - a - r' N^-1 r), and each further row by
    at least its r' N^-2 r. Here that `rise` is a share of what the threshold leaves to spend.
    """
    inverse = 1 / np.maximum(superset.eigenvalues, _TINY)
    slack = np.maximum(threshold - inverse.sum(axis=1, keepdims=True), _TINY)
    rise = superset.quadratic_form(inverse * (inverse / slack))

    cheapest_first = np.sort(np.where(free, rise, np.inf))
    least_total = np.pad(cheapest_first.cumsum(axis=1), ((0, 0), (1, 0)))
    totals = np.take_along_axis(least_total, to_drop[:, None] + [-1, 0, 1], axis=1)
    one_fewer, all_drops, one_more = np.hsplit(totals, 3)

    is_possible = all_drops[:, 0] <= 1 + _MARGIN
    need = superset.a + superset.quadratic_form(inverse) + rise / np.maximum(1 - one_fewer, _MARGIN)
    is_dearer_to_keep = one_more * (1 - _MARGIN) - rise > 1
    return is_possible, need, is_dearer_to_keep
