"""Match the names of columns, and tell which columns belong to which tag."""

import re
import unicodedata
from collections.abc import Collection, Sequence
from functools import lru_cache

from rtoloop.plants.data.cells import Cell, as_text

Words = tuple[str, ...]
_WORD_BREAK = re.compile(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])")
"""Within TagName and OPCQuality."""
_UNIT = re.compile(r"\s*(\([^()]*\)|\[[^\[\]]*\])$")
_VALUE_WORDS = frozenset(("value", "val", "pv", "y", "wert", "valeur", "valor"))


def normal_form(text: str) -> str:
    """With plain spaces, and with each letter in its usual Unicode form."""
    composed = unicodedata.normalize("NFKC", text).replace("\u200b", "")
    return " ".join(composed.split()).removeprefix("# ")


def places_of(name: str, names: Sequence[Cell]) -> list[int]:
    """Names match whatever their spacing, and their case unless that alone tells two apart."""
    sought = normal_form(name)
    spelled = [normal_form(as_text(cell)) for cell in names]
    exact = [place for place, other in enumerate(spelled) if other == sought]
    if exact:
        return exact
    return [place for place, other in enumerate(spelled) if other.casefold() == sought.casefold()]


def without_accents(text: str) -> str:
    """In lower case too."""
    decomposed = unicodedata.normalize("NFKD", text.casefold())
    bare = "".join(letter for letter in decomposed if not unicodedata.combining(letter))
    return unicodedata.normalize("NFC", bare)


@lru_cache(maxsize=4096)
def words_of(name: str) -> Words:
    """The words and numbers of a name: "FI101.OpcQuality" has fi, 101, opc and quality."""
    return tuple(re.findall(r"\d+|[^\W\d_]+", without_accents(_WORD_BREAK.sub(" ", name))))


def words_beside_tag(name: str, tag: str, allowed: Collection[str]) -> Words:
    """What `name` adds to the name of a tag, if that is all `allowed`; or else nothing.

    "FI-101 Time" adds "time" to each of "FI-101", "FI-101.PV" and "FI-101 (kg/h)".
    """
    for spelling in (name, _UNIT.sub("", name)):
        words = words_of(spelling)
        for stem in _stems(tag):
            for added in _remainders(words, stem):
                if added and all(word in allowed for word in added):
                    return added
    return ()


@lru_cache(maxsize=4096)
def _stems(tag: str) -> list[Words]:
    bare = words_of(_UNIT.sub("", tag))
    stems = [words_of(tag), bare, tuple(word for word in bare if word not in _VALUE_WORDS)]
    return [stem for stem in dict.fromkeys(stems) if stem]


def _remainders(words: Words, stem: Words) -> list[Words]:
    remainders = []
    if words[: len(stem)] == stem:
        remainders.append(words[len(stem) :])
    if words[-len(stem) :] == stem:
        remainders.append(words[: -len(stem)])
    return remainders


def without_number(name: str) -> str:
    """What "Time", "Time.1" and "Time (2)" have in common."""
    return re.sub(r"[\W\d_]+", "", name)


def nearest(place: int, others: Sequence[int], *, to_the_right: bool) -> int:
    """The nearest of `others` on that side of `place`, or else the nearest on the other side."""
    on_that_side = [other for other in others if (other > place) == to_the_right]
    return min(on_that_side or others, key=lambda other: abs(other - place))
