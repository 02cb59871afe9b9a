"""Disturbances that a plant offers by name, such as those of a benchmark."""

from collections.abc import Iterator, Sequence

import numpy as np

from rtoloop.hierarchy.clock import format_time, ticks
from rtoloop.hierarchy.errors import InputError, unknown
from rtoloop.plants.modelling.plant import Plant
from rtoloop.plants.process.disturbances import Change, Disturbance


class Upset(Disturbance):
    """Starts one of the plant's own named upsets, such as "IDV1" of `tennessee-eastman`."""

    key = "upset"

    upset: str

    def parts(self, plant: Plant) -> Sequence[Disturbance]:
        """What the name stands for, from this upset's time on."""
        if not plant.upsets:
            raise InputError("this plant names no upsets: say what changes, as with `set`")
        by_plain_name = {_plain(name): parts for name, parts in plant.upsets.items()}
        if _plain(self.upset) not in by_plain_name:
            raise unknown("upset", self.upset, plant.upsets)
        return [
            part.model_copy(update={"at": format_time(ticks(self.at) + ticks(part.at))})
            for part in by_plain_name[_plain(self.upset)]
        ]

    def changes(self, randomness: np.random.Generator) -> Iterator[Change]:
        raise TypeError("an upset is only a name: take the changes of its `parts`")


def _plain(name: str) -> str:
    """So that "IDV 1" and "idv(1)" are both "IDV1"."""
    return "".join(filter(str.isalnum, name)).casefold()
