"""What is searched in the built-in layers: weights, gains, the filter and the tracked variables.

Periods, limits and the prices of violating them are left alone. They say what is being compared.
"""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any, get_args

from rtoloop.experiments.studies.tuning.dimensions import Choice, Dimension, Factor, Interval, Place
from rtoloop.experiments.studies.tuning.options import StrategyOptions
from rtoloop.hierarchy.clock import format_time
from rtoloop.hierarchy.errors import InputError, SolveError
from rtoloop.hierarchy.layer import Layer
from rtoloop.layers.control.dmc import DMC
from rtoloop.layers.control.mpc.tracked import sets_by_loss
from rtoloop.layers.control.mpc.tracking import TrackingMPC
from rtoloop.layers.control.pi.layer import PI
from rtoloop.layers.soc.combinations import Method
from rtoloop.layers.soc.layer import SocDesign
from rtoloop.plants.analysis.models import model_of
from rtoloop.plants.analysis.optimum import nominal_optimum
from rtoloop.plants.analysis.sensitivity import sensitivities
from rtoloop.plants.modelling.model import Model

_WEIGHT = 1 / 10, 10
"""Weights and noise levels are squared, so this spans four decades of the cost or the variance."""
_SQUARED = 1 / 100, 100
"""The same for what is a square already."""
_GAIN = 1 / 4, 4
"""A loop's gain margin is seldom larger."""
_ANCHOR = 1e-3, 10.0
"""Values, not factors: from one that only breaks ties to beyond a tracked variable's weight."""

FACTORS = {
    "filter": {"drift_time": _SQUARED, "bias_rate": _WEIGHT},
    "mpc": {"move_weight": _WEIGHT, "input_weight": _WEIGHT, "weights": _WEIGHT},
    "nmpc": {"move_penalty": _SQUARED},
    "dmc": {"move_weight": _WEIGHT, "weights": _WEIGHT},
    "pi": {"loops.*.gain": _GAIN, "loops.*.integral_gain": _GAIN},
    "dynamic-rto": {"move_weight": _WEIGHT},
    "feedback-rto": {"closed_loop_time": _GAIN, "gain": _GAIN, "integral_gain": _GAIN},
    "extremum-seeking": {"amplitude": _GAIN, "integral_gain": _GAIN, "max_speed": _GAIN},
    "modifier-adaptation": {"max_step": _GAIN},
}
"""The least and the greatest factor on each option, by the name of a layer or of its family."""
_TRACKED_SETS = 5
"""The sets with the least local loss are tried. The default budget meets each about five times."""


def usual_dimensions(options: StrategyOptions, model: Model) -> Iterator[Dimension]:
    for label, layer in options.layers.items():
        for key, (least, most) in _factors(layer).items():
            place = (label, *key.split("."))
            if present := _scalable(options, place):
                yield Factor(place, present, least, most)
        if isinstance(layer, TrackingMPC):
            yield Interval((label, "anchor"), layer.anchor, *_ANCHOR, whole=False)
        if isinstance(layer, TrackingMPC | DMC):
            sets = _tracked_sets(layer, _model_seen_by(layer, options, model))
            yield from _choice((label, "tracked"), sets, layer.tracked)
        if isinstance(layer, SocDesign) and layer.H is None:
            present_method = options.present((label, "method")).get((label, "method"))
            yield from _choice((label, "method"), list(get_args(Method)), present_method)


def _factors(layer: Layer) -> dict[str, tuple[float, float]]:
    factors: dict[str, tuple[float, float]] = {}
    for base in reversed(type(layer).__mro__):
        if base.__module__.startswith("rtoloop."):
            factors |= FACTORS.get(vars(base).get("name", ""), {})
    return factors


def _scalable(options: StrategyOptions, place: Place) -> dict[Place, Any]:
    """The values there, or in a table there. No factor would change a zero."""
    found = options.present(place) | options.present((*place, "*"))
    return {where: value for where, value in found.items() if value and not isinstance(value, dict)}


def _choice(place: Place, values: list[Any], present: Any) -> Iterator[Choice]:
    if others := [value for value in values if value != present]:
        yield Choice(place, others)


def _model_seen_by(layer: Layer, options: StrategyOptions, model: Model) -> Model:
    """Above regulatory loops, that is the model with those loops closed."""
    if layer.model is not None:
        model = model_of(layer.model)
    for other in options.started.values():
        if isinstance(other, PI) and other.regulatory:
            return other.closed(model, format_time(model.sample_time))
    return model


def _tracked_sets(layer: TrackingMPC | DMC, model: Model) -> list[list[str]]:
    """By their loss at the model's nominal optimum. A controller of one unit has no such loss."""
    if layer.inputs is not None and set(layer.inputs) != set(model.inputs):
        return []
    sets = []
    with suppress(SolveError, InputError):
        best = nominal_optimum(model)
        sets = sets_by_loss(model, sensitivities(best), best.active, _TRACKED_SETS)
    visible = model.measurements + model.inputs if isinstance(layer, DMC) else model.names
    return [list(names) for names in sets if set(names) <= set(visible)]
