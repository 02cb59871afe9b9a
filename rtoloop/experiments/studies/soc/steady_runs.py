"""Steady states of a black box."""

from collections.abc import Mapping

import numpy as np

from rtoloop.hierarchy.clock import format_time
from rtoloop.hierarchy.errors import InputError, SolveError
from rtoloop.hierarchy.named import Names, Vector
from rtoloop.hierarchy.scheduler import HaltError
from rtoloop.plants.modelling.model import Model
from rtoloop.plants.process.black_box import BlackBox, BlackBoxProcess

_MOST_SETTLING_TIMES = 20
_RELATIVE_DRIFT, _ABSOLUTE_DRIFT = 1e-9, 1e-12
"""Over one settling time. They are so small since Hessians are taken from nearby samples."""


class SteadyRuns:
    """Steps a black box to its steady states. It starts afresh after a failure."""

    def __init__(self, box: BlackBox, model: Model) -> None:
        if not box.max_step:
            box = box.model_copy(update={"max_step": format_time(model.settling_time)})
        self._box = box
        self._model = model
        self._nominal = model.guess.values.only(model.inputs + model.conditions)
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
        for name in limited:
            if np.isnan(process.now.values[name]):
                raise InputError(
                    f"the black box does not report {name}, which has a limit: return it from step"
                )
        settling_time = self._model.settling_time
        before = None
        for _ in range(_MOST_SETTLING_TIMES):
            now = process.advance(process.now.time + settling_time)
            values = np.r_[now.values.take((*self.reported, *limited)), now.profit_rate]
            if before is not None and np.allclose(values, before, _RELATIVE_DRIFT, _ABSOLUTE_DRIFT):
                return {**now.values, "profit": now.profit_rate}
            before = values
        raise SolveError(
            f"it was not steady after {format_time(_MOST_SETTLING_TIMES * settling_time)}, "
            f"which is {_MOST_SETTLING_TIMES} settling times"
        )
