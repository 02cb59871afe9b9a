"""The options that a strategy's layers have now, and the settings that change them."""

from collections.abc import Mapping
from copy import deepcopy
from typing import Any

from rtoloop.experiments.run.strategy import Strategy
from rtoloop.experiments.run.summarising import describe_layers
from rtoloop.experiments.spec.conversion import to_data
from rtoloop.experiments.spec.files import join_key
from rtoloop.experiments.spec.python_objects import as_written
from rtoloop.experiments.studies.tuning.dimensions import Place
from rtoloop.hierarchy.constructors import Constructor, has_own_constructor
from rtoloop.hierarchy.layer import Layer
from rtoloop.layers.control.pi.layer import PI

Changes = dict[str, dict[str, Any]]
"""New values of whole options, by the layer's label and the option's name."""


class StrategyOptions:
    """`written` are the strategy's layers as the experiment's data has them."""

    def __init__(self, name: str, written: Mapping[str, Any], strategy: Strategy) -> None:
        self.name = name
        self.layers = strategy.specs
        """By label, with those that were added."""
        self.started = strategy.layers
        self._present = {}
        self._tables = {}
        """For the layers that have no table in the data to put an option in."""
        for label, described in describe_layers(strategy).items():
            options = to_data(keywords_of(strategy.specs[label]))
            self._present[label] = _completed(options, described["defaults"])
            if label in strategy.added:
                self._tables[label] = as_written(strategy.untuned[label])
            elif isinstance(written[label], str):
                self._tables[label] = {"use": written[label]}

    def present(self, place: Place) -> dict[Place, Any]:
        """The values in use: as written, from the plant's tuning, or as a layer chose them.

        "*" stands for every entry of a table.
        """
        found: dict[Place, Any] = {(): self._present}
        for step in place:
            tables = {start: table for start, table in found.items() if isinstance(table, dict)}
            found = {}
            for start, table in tables.items():
                found |= {(*start, key): table[key] for key in table if step in ("*", key)}
        return found

    def changes(self, values: Mapping[Place, Any]) -> Changes:
        """An option that is a table is given whole, or it would lose its other entries."""
        changes: Changes = {}
        for (label, *keys), value in values.items():
            table = changes.setdefault(label, {})
            if keys[0] not in table:
                table[keys[0]] = deepcopy(self._present[label].get(keys[0]))
            for key in keys[:-1]:
                if not isinstance(table.get(key), dict):
                    table[key] = {}
                table = table[key]
            table[keys[-1]] = value
        for label, options in changes.items():
            if isinstance(self.layers[label], PI) and "loops" in options:
                self._complete_loops(label, options, values)
        return changes

    def _complete_loops(
        self, label: str, options: dict[str, Any], values: Mapping[Place, Any]
    ) -> None:
        """A loop has gains or a time to tune them by. The plant's formulas go with its loops."""
        if (label, "loops") in values:  # These are other loops altogether.
            return
        for name, loop in options["loops"].items():
            if (label, "loops", name, "closed_loop_time") in values:
                loop.pop("gain", None)
                loop.pop("integral_gain", None)
            elif "gain" in loop or "integral_gain" in loop:
                loop.pop("closed_loop_time", None)
        for option in ("signals", "formulas"):
            if self._present[label][option]:
                options.setdefault(option, self._present[label][option])

    def settings(self, changes: Changes) -> dict[str, Any]:
        """The changes by dotted key, as `--set` takes them."""
        settings = {}
        for label, options in changes.items():
            layer = "strategies", self.name, label
            if label in self._tables:
                settings[join_key(*layer)] = self._tables[label] | options
            else:
                settings |= {join_key(*layer, key): value for key, value in options.items()}
        return settings


def keywords_of(layer: Layer) -> dict[str, Any]:
    """Every option, and every keyword of a constructor of its own, with its value."""
    keywords = {key: getattr(layer, key) for key in type(layer).model_fields}
    if has_own_constructor(type(layer)):
        keywords = Constructor(type(layer)).defaults | keywords
    return keywords | layer.to_keywords()


def _completed(options: dict[str, Any], chosen: Mapping[str, Any]) -> dict[str, Any]:
    """The options, with what a layer chose for those that were left open, also within tables."""
    completed = dict(options)
    for key, value in chosen.items():
        if isinstance(completed.get(key), dict) and isinstance(value, dict):
            completed[key] = _completed(completed[key], value)
        else:
            completed.setdefault(key, value)
    return completed
