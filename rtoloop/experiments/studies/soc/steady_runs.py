"""Steady states of a black box."""

from collections.abc import Mapping

import numpy as np

from rtoloop.hierarchy.clock import format_time
from rtoloop.hierarchy.errors import InputError, SolveError
from rtoloop.hierarchy.named import Names, Vector
from rtoloop.hierarchy.scheduler import HaltError
from rtoloop.plants.modelling.model import Model
from rtoloop.plants.process.black_box import BlackBox, BlackBoxProcess

_SETTLING_TIMES = 20


class SteadyRuns:
    """Steps a black box to its steady states. It starts afresh after a failure."""

    def __init__(self, box: BlackBox, model: Model) -> None:
        self._box = (
            box
            if box.max_step
            else box.model_copy(update={"max_step": format_time(model.settling_time)})
        )
        self._model, self._nominal = model, model.guess.values.only(model.inputs + model.conditions)
        self._process: BlackBoxProcess | None = None
        self.reported: Names = ()
        self.last_failure = ""

    def __call__(self, values: Mapping[str, float]) -> dict[str, float]:
        """Every variable and the profit, or NaN for each if the run failed."""
        drivers = self._nominal.updated(values)
        try:
            self._process = self._process or BlackBoxProcess(self._box, self._model, drivers)
            self.reported = self._process.sensors
            return self._settle(self._process, drivers)
        except (SolveError, HaltError) as error:
            self.close()
            self.last_failure = str(error)
            return dict.fromkeys((*self._model.names, "profit"), np.nan)

    def close(self) -> None:
        if self._process:
            self._process.close()
        self._process = None

    def _settle(self, process: BlackBoxProcess, drivers: Vector) -> dict[str, float]:
        process.change(drivers)
        limited = [limit.variable for limit in self._model.limits.values()]
        if missing := [name for name in limited if np.isnan(process.now.values[name])]:
            raise InputError(
                f"the black box does not report {missing[0]}, which has a limit: return it from step"
            )
        watched, before, length = (*self.reported, *limited), None, self._model.settling_time
        for _ in range(_SETTLING_TIMES):
            now = process.advance(process.now.time + length)
            values = np.r_[now.values.take(watched), now.profit_rate]
            if before is not None and np.allclose(values, before, rtol=1e-9, atol=1e-12):
                return {**now.values, "profit": now.profit_rate}
            before = values
        raise SolveError(
            f"it was not steady after {format_time(_SETTLING_TIMES * length)}, which is {_SETTLING_TIMES} settling times"
        )
