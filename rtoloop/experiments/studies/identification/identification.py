"""An identified model, with what there is to say of it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np

from rtoloop.experiments.results.display import Block, Displayed
from rtoloop.experiments.results.report import images
from rtoloop.experiments.spec.declared_plants import PlantLike
from rtoloop.experiments.spec.plant_files import merged
from rtoloop.experiments.studies.identification import known_gains, plant_options, report, verdict
from rtoloop.hierarchy.clock import UNITS, ticks
from rtoloop.hierarchy.errors import InputError
from rtoloop.plants.fitting.identification.fitted import Fitted, held_back_errors
from rtoloop.plants.fitting.identification.grey_box import with_known_gains
from rtoloop.plants.fitting.identification.record import Record
from rtoloop.plants.modelling.linear_plant import LinearPlant

_TRUSTED_SHARE = 1 / 8
"""Of the test's length. Tosukhowong (2006) trusts 5 h of 40."""


@dataclass(frozen=True, eq=False, repr=False)
class Identification(Displayed):
    """`plant()` is the model. `gain` and `fit` say what it is and how good."""

    source: str
    record: Record
    fitted: Fitted
    signals: Mapping[str, Any]
    """The plant's inputs, disturbances and outputs."""
    time_unit: str
    remarks_on_data: list[str]

    def plant(self, **additions: Any) -> LinearPlant:
        """With further options merged in, such as `inputs={"steam": {"max": 80, "price": -2}}`."""
        return LinearPlant(**merged(self.options, additions))

    @property
    def gain(self) -> dict[str, dict[str, float | None]]:
        """By output, and then by input or disturbance. None where the output integrates."""
        return self.summary["gain"]

    @property
    def fit(self) -> dict[str, float]:
        """By output: 100 (1 - |y - simulated| / |y - mean(y)|), on the held-back data."""
        return self.summary["fit"]

    @cached_property
    def options(self) -> dict[str, Any]:
        """Of the `LinearPlant`."""
        return {"time_unit": self.time_unit} | plant_options.joined(self.signals, self.fitted)

    @cached_property
    def summary(self) -> dict[str, Any]:
        """What `rtoloop identify --json` prints."""
        record, fitted = self.record, self.fitted
        fits = 100 * (1 - held_back_errors(record, fitted.validation))
        transfer = fitted.dynamics.get("transfer")
        return {
            "source": self.source,
            "method": fitted.method,
            "time_unit": self.time_unit,
            "period": record.period,
            "samples": len(record),
            "gain": verdict.by_name(record, fitted.gain),
            "gain_error": verdict.by_name(record, fitted.gain_error),
            "dead_time": verdict.by_name(record, verdict.dead_times(record, transfer)),
            "fit": dict(zip(record.outputs, fits.tolist(), strict=True)),
            "transfer": transfer,
            "order": None if transfer else len(self.options["A"]),
            "remarks": self.remarks_on_data + fitted.remarks + verdict.doubts(record, fitted),
        }

    def with_known_gains(
        self,
        gains: PlantLike | Mapping[str, Mapping[str, float]],
        trusted: str | None = None,
        settling: str | None = None,
    ) -> Self:
        """A grey-box model: the step responses hold until `trusted`, and end at known gains.

        `gains` is by output and then by input, or is a plant that has them. `settling` is the time
        that the responses take in all. By default it is that plant's, and `trusted` is an eighth
        of the test.
        """
        record, fitted = self.record, self.fitted
        if np.isnan(fitted.gain).any():
            raise InputError("an integrating output has no steady gain: leave it out of this model")
        G, plants_settling = known_gains.read(gains, record, fitted.gain)
        settling_ticks = ticks(settling) if settling else plants_settling
        if settling_ticks is None:
            raise InputError('say how long the responses take to settle, such as "288 h"')
        unit = UNITS[self.time_unit]
        T = ticks(trusted) / unit if trusted else _TRUSTED_SHARE * len(record) * record.period
        if not T:
            raise InputError("the trusted time must be longer than zero")

        system, _ = self.plant().realisation()
        joined = with_known_gains(system, G, T, settling_ticks / unit)
        dynamics = {name: matrix.tolist() for name, matrix in vars(joined).items()}
        dynamics["states"] = [f"state_{i + 1}" for i in range(len(joined.A))]
        remark = (
            f"after {T:g} {self.time_unit} the responses close on the known gains; "
            "the fit is that of the model before this change"
        )
        grey = Fitted("grey-box", dynamics, G, fitted.steady_outputs, fitted.validation)
        return replace(self, fitted=replace(grey, remarks=[remark]))

    def blocks(self) -> Sequence[Block]:
        return verdict.blocks(self.summary)

    def plot(self, file: str | Path | None = None) -> Any:
        """Show the step responses, or save them as PNG, SVG or PDF. Returns the figure."""
        return images.plot(report.step_responses(self.record, self.plant()), file)

    def save(self, folder: str | Path) -> None:
        """Write plant.toml, summary.json and report.html. The folder must not hold anything yet."""
        report.save(Path(folder), self.record, self.fitted, self.options, self.summary)
