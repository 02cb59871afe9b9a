"""The options that a user names, in `[tune.ranges]`."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

from rtoloop.experiments.spec.files import split_key
from rtoloop.experiments.studies.tuning.dimensions import Choice, Dimension, Interval, Place
from rtoloop.experiments.studies.tuning.options import StrategyOptions, keywords_of
from rtoloop.hierarchy.errors import InputError, require_known
from rtoloop.hierarchy.layer import Layer

Check = Callable[[StrategyOptions, Place, Any], None]
"""Raises an `InputError` if the strategy cannot be built with this value in this place."""


def named_dimensions(
    ranges: Mapping[str, Any], strategies: Sequence[StrategyOptions], check: Check
) -> dict[str, dict[Place, Dimension | None]]:
    """For each strategy, by place. None stands for an option that is to be left as it is."""
    named: dict[str, dict[Place, Dimension | None]] = {each.name: {} for each in strategies}
    for key, form in ranges.items():
        try:
            for options, place in _places(key, strategies):
                named[options.name][place] = _dimension(form, options, place, check)
        except InputError as error:
            raise InputError(f"tune.ranges: {key}: {error}") from None
    return named


def _places(key: str, strategies: Sequence[StrategyOptions]) -> list[tuple[StrategyOptions, Place]]:
    """A "*" for the strategy or the label passes over the layers that lack the option."""
    match split_key(key):
        case ["strategies", name, label, option, *within] if "*" not in (option, *within):
            pass
        case _:
            raise InputError("name one option of a layer, as strategies.NAME.LABEL.OPTION")
    if name != "*":
        require_known("strategy", [name], [options.name for options in strategies])
    chosen = [options for options in strategies if name in ("*", options.name)]
    layers = list(_layers(chosen, label))
    available = dict.fromkeys(key for _, _, layer in layers for key in keywords_of(layer))
    require_known("option", [option], available)
    return [
        (options, (found, option, *within))
        for options, found, layer in layers
        if option in keywords_of(layer)
    ]


def _layers(
    strategies: Sequence[StrategyOptions], wanted: str
) -> Iterator[tuple[StrategyOptions, str, Layer]]:
    if wanted != "*":
        labels = dict.fromkeys(label for options in strategies for label in options.layers)
        require_known("layer", [wanted], labels)
    for options in strategies:
        for label, layer in options.layers.items():
            if wanted in ("*", label):
                yield options, label, layer


def _dimension(form: Any, options: StrategyOptions, place: Place, check: Check) -> Dimension | None:
    """Every choice, and both ends of a range, must be values that the layer takes."""
    if form is False:
        return None
    values = form["choices"] if isinstance(form, Mapping) else form
    for value in values:
        check(options, place, value)
    present = options.present(place).get(place)
    if isinstance(form, Mapping):
        others = [value for value in values if value != present]
        return Choice(place, others) if others else None
    low, high = values
    whole = isinstance(low, int) and isinstance(high, int)
    return Interval(place, present, low, high, whole and _is_whole(options, place, low, check))


def _is_whole(options: StrategyOptions, place: Place, low: int, check: Check) -> bool:
    """Whether the option refuses a fraction. A constructor's keyword goes by its present value."""
    label, option, *_ = place
    if option not in type(options.layers[label]).model_fields:
        return isinstance(options.present(place).get(place), int)
    try:
        check(options, place, low + 0.5)
    except InputError:
        return True
    return False
