"""Whether a test can tell the effects of its drivers apart."""

import numpy as np

from rtoloop.hierarchy.errors import InputError
from rtoloop.hierarchy.named import Array, Names
from rtoloop.plants.fitting.identification.record import Record

_ROUNDING = 1e-9
"""A change of this share of a driver's value is no move."""
_FEWEST_SAMPLES_AWAY = 3
"""A driver must differ from its usual value for this many samples."""
_HOPELESS, _DOUBTFUL = 0.01, 0.25
"""The share of a driver's motion that is its own. Errors of its gains grow by the inverse."""
_PARTNER = 0.1
"""A driver is named if it explains this share of what the most important one does."""


def check_excitation(record: Record) -> list[str]:
    """Raise `InputError` for a test that cannot give a model. Returns lesser doubts."""
    U, names = record.U, record.drivers
    is_away = abs(U - np.median(U, axis=0)) > _ROUNDING * abs(U).max(axis=0)
    samples_away = is_away.sum(axis=0)
    if still := [name for j, name in enumerate(names) if samples_away[j] < _FEWEST_SAMPLES_AWAY]:
        raise InputError(
            f"too little excitation: the test does not move {_listed(still)}, or not for long. "
            "Step each input both ways, or leave out those that stay still"
        )

    doubts: dict[Names, str] = {}
    standard = (U - U.mean(axis=0)) / U.std(axis=0)
    for j in range(len(names)):
        own_share, group = _own_motion(standard, j, names)
        if own_share < _HOPELESS:
            raise InputError(
                f"{_listed(group)} move together, so their effects cannot be told apart: "
                "move them at different times, or leave one out"
            )
        if own_share < _DOUBTFUL:
            doubts[group] = (
                f"{_listed(group)} move nearly together, which makes their separate gains "
                f"{1 / own_share:.0f} times less certain"
            )
    return list(doubts.values())


def _own_motion(standard: Array, j: int, names: Names) -> tuple[float, Names]:
    """The deviation of what the other drivers leave unexplained, and who explains the rest."""
    others = np.delete(standard, j, axis=1)
    if not others.size:
        return 1.0, names
    weights = np.linalg.lstsq(others, standard[:, j])[0]
    own_share = float(np.std(standard[:, j] - others @ weights))
    is_partner = np.insert(abs(weights) >= _PARTNER * abs(weights).max(), j, True)
    return own_share, tuple(name for name, chosen in zip(names, is_partner, strict=True) if chosen)


def _listed(names: Names | list[str]) -> str:
    *first, last = names
    return f"{', '.join(first)} and {last}" if first else last
