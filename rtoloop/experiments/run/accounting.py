"""Score a run against the steady optimum for the true conditions.

The plant has the states x, the profit rate P, and the limits excess <= 0. While the conditions
hold, their optimum has the profit rate P*, the `costates` (the multipliers of the balances) and
the `prices` (the multipliers of the limits, or the user's own). Over such a period,

    cash_loss      = integral of (P* - P) dt
    inventory_loss = costates' (x at its end - x at its start)
    off_spec_loss  = prices' integral of max(excess, 0) dt
    loss           = cash_loss + inventory_loss + off_spec_loss

    loss_rate      = P* - P + costates' dx/dt + prices' max(excess, 0)

A run's totals are the sums over its periods. To first order, the loss is free of what filling or
draining the plant shifts in time, and of what breaking an active limit earns. Of several local
optima, the best at those conditions counts.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from rtoloop.experiments.run.rival_optima import RivalOptima
from rtoloop.hierarchy.errors import InfeasibleError, SolveError
from rtoloop.hierarchy.named import Array
from rtoloop.plants.modelling.declaration import TOTALS
from rtoloop.plants.modelling.model import Model, kept_while_same
from rtoloop.plants.process.process import Snapshot
from rtoloop.plants.simulation.simulator import simulator

_CACHED_NUMBERS = 4_000_000
"""About 32 MB."""
_NUMBERS_OF_OVERHEAD = 100
"""What Python's own objects add to each cached benchmark."""


@dataclass(frozen=True)
class Benchmark:
    """The optimum for one set of conditions."""

    profit: float
    """P*."""
    costates: Array
    prices: Array


@dataclass(frozen=True)
class NoOptimum:
    """Why a set of conditions has no benchmark."""

    reason: str
    infeasible: bool
    """Whether it is because no operating point meets the limits."""


class Benchmarks:
    """The true optima, solved once for all strategies. `prices` replace the limits' multipliers."""

    def __init__(self, model: Model, prices: Mapping[str, float]) -> None:
        self.model = model
        self._prices = prices
        self._cache: dict[bytes, Benchmark | NoOptimum] = {}
        self._capacity = _CACHED_NUMBERS // (len(model.names) + _NUMBERS_OF_OVERHEAD)
        self.optima = RivalOptima(model)

    def at(self, theta: Array) -> Benchmark | NoOptimum:
        key = theta.tobytes()
        if key not in self._cache:
            if len(self._cache) > self._capacity:
                self._cache.popitem()  # The newest goes, since the next strategy starts over.
            self._cache[key] = self._solve(theta)
        return self._cache[key]

    def _solve(self, theta: Array) -> Benchmark | NoOptimum:
        try:
            optimum = self.optima.best_at(theta)
        except SolveError as error:
            return NoOptimum(str(error), infeasible=isinstance(error, InfeasibleError))
        costates = optimum.costates[: len(self.model.states)]
        prices = optimum.multipliers.updated(self._prices).array
        return Benchmark(optimum.profit, costates, prices)


def benchmarks_for(model: Model, prices: Mapping[str, float], history: bytes) -> Benchmarks:
    """Those of the last run, if it had the same `history` of conditions, as a sweep's runs may.

    Each optimum is sought from the one before, so those of another history could differ.
    """
    key = history, tuple(prices.items())
    return kept_while_same(model, "benchmarks", key, lambda: Benchmarks(model, dict(prices)))


class Ledger:
    """One strategy's totals. Without `benchmarks`, all but the profit is NaN."""

    def __init__(self, benchmarks: Benchmarks | None, start: Snapshot) -> None:
        self._benchmarks = benchmarks
        self._start = start
        """Of the present period."""
        self._benchmark: Benchmark | None = None
        self._earlier_totals = np.zeros(len(TOTALS))
        self._earlier_unscored = 0

    def open(self, now: Snapshot) -> str:
        """Begin a period at the conditions of `now`. Returns why it cannot be scored, if so."""
        self._earlier_totals = self.totals(now)
        self._earlier_unscored = self.unscored(now)
        self._start = now
        if self._benchmarks is None or now.point is None:
            return ""
        found = self._benchmarks.at(now.point.theta)
        if isinstance(found, NoOptimum):
            self._benchmark = None
            return found.reason
        self._benchmark = found
        return ""

    def unscored(self, now: Snapshot) -> int:
        """The ticks so far for which no optimum exists. They add nothing to the loss."""
        if self._benchmark is None:
            return self._earlier_unscored + now.time - self._start.time
        return self._earlier_unscored

    def totals(self, now: Snapshot) -> Array:
        """In the order of `TOTALS`."""
        start, best = self._start, self._benchmark
        if self._benchmarks is None or now.point is None or start.point is None:
            return np.array([now.profit] + [np.nan] * (len(TOTALS) - 1))
        profit = now.profit - start.profit
        if best is None:
            return self._earlier_totals + np.array([profit, profit, 0, 0, 0, 0])

        optimal_profit = best.profit * (now.time - start.time) / self._benchmarks.model.time_unit
        change_in_x = (now.point.w - start.point.w)[: len(best.costates)]
        cash_loss = optimal_profit - profit
        inventory_loss = best.costates.dot(change_in_x)
        off_spec_loss = best.prices.dot(now.violation - start.violation)
        loss = cash_loss + inventory_loss + off_spec_loss
        period = [profit, optimal_profit, cash_loss, inventory_loss, off_spec_loss, loss]
        return self._earlier_totals + np.array(period)

    def rates(self, now: Snapshot) -> Array:
        """In the order of `RATES`."""
        best = self._benchmark
        if best is None or now.point is None:
            return np.array([now.profit_rate, np.nan, np.nan])
        dx_dt = simulator(now.point.model).derivatives(now.point)
        cash_rate = best.profit - now.profit_rate
        inventory_rate = best.costates.dot(dx_dt)
        off_spec_rate = best.prices.dot(np.maximum(now.excess, 0))
        loss_rate = cash_rate + inventory_rate + off_spec_rate
        return np.array([now.profit_rate, best.profit, loss_rate])
