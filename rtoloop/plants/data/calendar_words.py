"""The words of dates and times in many languages. Months and weekdays are Unicode's, by Babel."""

import re
from functools import cache, lru_cache
from typing import Literal

from rtoloop.plants.data.column_names import without_accents

_LANGUAGES = (
    *("en", "de", "de_AT", "fr", "es", "it", "pt", "nl", "sv", "da", "nb", "fi", "pl", "cs", "sk"),
    *("sl", "hu", "ro", "bg", "tr", "ru", "uk", "el", "id", "ms", "ar", "zh", "ja", "ko"),
)
"""No word is one month in one of these and another in another. Each is loaded when needed."""
_WIDTHS: tuple[Literal["abbreviated", "wide"], ...] = ("abbreviated", "wide")
_CONTEXTS: tuple[Literal["format", "stand-alone"], ...] = ("format", "stand-alone")
_WINDOWS_MONTHS = {"mrz": 3}
"""Abbreviations that are neither Unicode's nor the start of a name."""
_SHORTEST_MONTH = 3
_SHORTEST_WEEKDAY = 2

WORD = re.compile(r"[^\W\d_]+")
MORNING = r"a\.?\s?m\.?|vorm\.|π\.?\s?μ\.?|ÖÖ|PG|ص|上午|凌晨|清晨|午前|오전"
AFTERNOON = r"p\.?\s?m\.?|nachm\.|μ\.?\s?μ\.?|ÖS|PTG|م|下午|中午|晚上|午後|오후"
DATE_UNITS = "年月日년월일"
"""Year, month and day, as they follow their numbers in Chinese, Japanese and Korean."""
FILLERS = frozenset(
    (
        *("t", "at", "of", "the", "st", "nd", "rd", "th", "h", "hrs"),  # ISO 8601 and English
        *("den", "um", "uhr", "om", "u", "uur", "kl", "klo"),  # Germanic and Finnish
        *("le", "er", "a", "as", "de", "del", "la", "las", "alle", "ore", "feira"),  # Romance
        *("r", "o", "v", "godz", "года", "году", "в", "ч"),  # Slavic
        *("\N{CYRILLIC SMALL LETTER GHE}", "\N{CYRILLIC SMALL LETTER ER}"),  # "year"
    )
)
"""Words that say nothing of the time, as in "14 de marzo de 2024 a las 8:00"."""


@lru_cache(maxsize=1024)
def month_of(word: str) -> int | None:
    """From 1 to 12, for a name or its start. The word is in lower case, without accents."""
    if word in _WINDOWS_MONTHS:
        return _WINDOWS_MONTHS[word]
    if len(word) < _SHORTEST_MONTH:
        return None
    for language in _LANGUAGES:
        if word in _months(language):
            return _months(language)[word]
    begun = set()
    for language in _LANGUAGES:
        begun |= {month for name, month in _months(language).items() if name.startswith(word)}
    return begun.pop() if len(begun) == 1 else None


@lru_cache(maxsize=1024)
def is_weekday(word: str) -> bool:
    """For a name or its start. The word is in lower case, without accents."""
    for language in _LANGUAGES:
        names = _weekdays(language)
        if word in names:
            return True
        if len(word) >= _SHORTEST_WEEKDAY and any(name.startswith(word) for name in names):
            return True
    return False


def count_calendar_words(text: str) -> int:
    """How many different words beyond ASCII belong to a date or a time."""
    count = 0
    for word in set(WORD.findall(text)):
        if word.isascii():
            continue
        if word in DATE_UNITS or re.fullmatch(f"{MORNING}|{AFTERNOON}", word):
            count += 1
        elif len(word) >= _SHORTEST_MONTH:
            bare = without_accents(word)
            if month_of(bare) or is_weekday(bare):
                count += 1
    return count


@cache
def _months(language: str) -> dict[str, int]:
    from babel.dates import get_month_names  # Most tables need no words.

    months = {}
    for width in _WIDTHS:
        for context in _CONTEXTS:
            for month, name in get_month_names(width, context, language).items():
                months[without_accents(name).rstrip(".")] = month
    return months


@cache
def _weekdays(language: str) -> frozenset[str]:
    from babel.dates import get_day_names  # Most tables need no words.

    words = set()
    for width in _WIDTHS:
        for name in get_day_names(width, "format", language).values():
            words.update(WORD.findall(without_accents(name)))
    return frozenset(words)
