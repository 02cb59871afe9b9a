"""Score a run against the steady optimum for the true conditions.

With the optimal profit P*, and the multipliers of the balances (costates) and of the limits at that optimum:

    cash loss = integral of P* - P
    inventory = costates' (x - x at the start), over each stretch of constant conditions
    off-spec  = multipliers' integral of the violations
    loss      = cash loss + inventory + off-spec

The first-order effect of filling or draining the plant cancels in the loss, and so does what breaking a limit earns.
"""

from collections import OrderedDict
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from rtoloop.hierarchy.errors import SolveError
from rtoloop.hierarchy.named import Array
from rtoloop.plants.analysis.optimum import Optimum, economic_problem, nominal_optimum
from rtoloop.plants.modelling.declaration import TOTALS
from rtoloop.plants.modelling.model import Model
from rtoloop.plants.process.process import Snapshot
from rtoloop.plants.simulation.simulator import simulator

_CACHED_NUMBERS = 4_000_000


@dataclass(frozen=True)
class Benchmark:
    profit: float
    costates: Array
    prices: Array
    """Of violating each limit."""


class Benchmarks:
    """The true optima, solved once for all strategies."""

    def __init__(self, model: Model, prices: Mapping[str, float]) -> None:
        self.model, self._prices = model, prices
        self._known: OrderedDict[bytes, Benchmark | str] = OrderedDict()
        self._last: Optimum | None = None
        with suppress(SolveError):
            self._last = nominal_optimum(model)

    def at(self, theta: Array) -> Benchmark | str:
        """The benchmark, or why there is none."""
        key, model = theta.tobytes(), self.model
        if key not in self._known:
            if len(self._known) * (len(model.names) + 100) > _CACHED_NUMBERS:
                self._known.popitem()
            try:
                best = self._last = economic_problem(model).solve(theta, near=self._last)
                prices = best.multipliers.updated(self._prices).array
                self._known[key] = Benchmark(
                    best.profit, best.costates[: len(model.states)], prices
                )
            except SolveError as error:
                self._known[key] = str(error)
        return self._known[key]


class Ledger:
    """Without `benchmarks` the optimum is unknown, and all but the profit is NaN."""

    def __init__(self, benchmarks: Benchmarks | None, start: Snapshot) -> None:
        self._benchmarks, self._start = benchmarks, start
        self._benchmark: Benchmark | None = None
        self._closed = np.zeros(len(TOTALS))
        self._unscored = 0

    def open(self, now: Snapshot) -> str:
        """Begin a stretch at the conditions of `now`. Returns why it cannot be scored, if so."""
        self._closed, self._unscored, self._start = self.totals(now), self.unscored(now), now
        if self._benchmarks is None or now.point is None:
            return ""
        found = self._benchmarks.at(now.point.theta)
        self._benchmark = None if isinstance(found, str) else found
        return found if isinstance(found, str) else ""

    def unscored(self, now: Snapshot) -> int:
        """The ticks so far for which no optimum exists. They add nothing to the loss."""
        return self._unscored + (now.time - self._start.time if self._benchmark is None else 0)

    def totals(self, now: Snapshot) -> Array:
        """In the order of `TOTALS`."""
        start, best, profit = self._start, self._benchmark, now.profit - self._start.profit
        if self._benchmarks is None or now.point is None or start.point is None:
            return np.array([now.profit] + [np.nan] * 5)
        if best is None:
            return self._closed + np.array([profit, profit, 0, 0, 0, 0])
        optimal = best.profit * (now.time - start.time) / self._benchmarks.model.time_unit
        inventory = best.costates @ (now.point.w - start.point.w)[: len(best.costates)]
        off_spec = best.prices @ (now.violation - start.violation)
        cash = optimal - profit
        return self._closed + np.array(
            [profit, optimal, cash, inventory, off_spec, cash + inventory + off_spec]
        )

    def rates(self, now: Snapshot) -> Array:
        """In the order of `RATES`."""
        if (best := self._benchmark) is None or now.point is None:
            return np.array([now.profit_rate, np.nan, np.nan])
        filling = best.costates @ simulator(now.point.model).derivatives(now.point)
        loss = best.profit - now.profit_rate + filling + best.prices @ np.maximum(now.excess, 0)
        return np.array([now.profit_rate, best.profit, loss])
