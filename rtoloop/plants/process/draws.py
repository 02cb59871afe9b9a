"""Random cases: disturbances drawn within their spans, and a model with wrong parameters."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from itertools import count
from typing import Any, Literal, Self

import numpy as np
from pydantic import PositiveFloat, PrivateAttr, ValidationError, field_validator

from rtoloop.hierarchy.clock import ticks
from rtoloop.hierarchy.errors import InputError, require_known
from rtoloop.hierarchy.options import Period
from rtoloop.hierarchy.randomness import stream
from rtoloop.plants.modelling.model import Model
from rtoloop.plants.modelling.variables import Range
from rtoloop.plants.process.disturbances import Change, Disturbance

_ATTEMPTS = 1000
"""To draw values that meet a plant's requirements. If a tenth of all draws do, they never fail."""


class Draw(Disturbance):
    """Steps to values that are drawn uniformly within their spans."""

    key = "draw"
    random = True

    draw: Literal[True] | list[str] = True
    """True for all the plant's disturbances, or else the names to draw."""
    every: Period | None = None
    """The time between draws. By default there is one draw."""
    width: PositiveFloat = 1.0
    """Stretches each span by this factor, about the nominal value."""

    _model: Model | None = PrivateAttr(default=None)

    def __init__(self, at: str = "0 s", **options: Any) -> None:
        """In Python, `Draw(every="3 h")` draws all disturbances."""
        super().__init__(at, **{"draw": True} | options)

    @field_validator("draw", mode="wrap")
    @classmethod
    def _explain_draw(cls, draw: Any, validate: Callable[[Any], Any]) -> Any:
        """One message, where pydantic would give one for each form."""
        try:
            if draw != []:
                return validate(draw)
        except ValidationError:
            pass
        raise InputError(f'give true, or a list of names such as ["feed"], not {draw!r:.60}')

    def on(self, model: Model) -> Self:
        names = list(model.disturbances if self.draw is True else dict.fromkeys(self.draw))
        if not names:
            raise InputError(
                "the plant declares no disturbance to draw: list the prices or parameters to draw"
            )
        placed = self.model_copy(update={"draw": names})
        placed._model = model
        return placed

    def events(self, duration: int) -> int:
        return duration // ticks(self.every) if self.every else 1

    def changes(self, randomness: np.random.Generator) -> Iterator[Change]:
        model = self._model
        assert model is not None, "`on` comes first"
        spans = {name: self._span(model, name) for name in self.names()}
        streams = dict.fromkeys(spans, randomness)
        start = ticks(self.at)
        times: Iterable[int] = count(start, ticks(self.every)) if self.every else [start]
        for time in times:
            yield Change(time, _possible_values(model, spans, streams))

    def _span(self, model: Model, name: str) -> Range:
        low, high = model.span(name)
        nominal = min(max(model.guess[name], low), high)
        return nominal + self.width * (low - nominal), nominal + self.width * (high - nominal)


def wrong_parameters(
    model: Model, error: float | Mapping[str, float], seed: int
) -> dict[str, float]:
    """Each parameter p becomes  p (1 + error e),  where e is uniform between -1 and 1.

    `error` holds for all parameters, or is given by name. Each has a random stream of its own, so
    with one seed its e is the same whatever the size of the error, and whatever else is drawn.
    """
    parameters = [name for name in model.conditions if model.variables[name].kind == "parameter"]
    errors = error if isinstance(error, Mapping) else dict.fromkeys(parameters, error)
    require_known("parameter", errors, parameters)
    spans = {}
    for name, share in errors.items():
        value = model.guess[name]
        if half_width := share * abs(value):
            spans[name] = value - half_width, value + half_width
    streams = {name: stream(seed, f"model error {name}") for name in spans}
    return _possible_values(model, spans, streams)


def _possible_values(
    model: Model, spans: Mapping[str, Range], streams: Mapping[str, np.random.Generator]
) -> dict[str, float]:
    """Uniform over the part of the spans that is within the physical ranges and requirements."""
    for _ in range(_ATTEMPTS):
        values = {}
        for name, span in spans.items():
            low, high = np.clip(span, *model.variables[name].range)
            values[name] = float(streams[name].uniform(low, high))
        try:
            model.guess.changed(values)
        except InputError as error:
            refusal = error
        else:
            return values
    raise InputError(f"no draw is possible ({refusal}): draw from narrower spans")
