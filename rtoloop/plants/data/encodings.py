"""From the bytes of a text file to its text."""

import codecs
import re
from collections.abc import Sequence
from contextlib import suppress
from itertools import islice

from rtoloop.plants.data.calendar_words import count_calendar_words
from rtoloop.plants.data.column_names import normal_form

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF32_LE: "utf-32",  # It starts like the mark of UTF-16, so it comes first.
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = (
    "cp1252",  # Western
    "cp1250",  # Central European
    "cp1251",  # Cyrillic
    "cp1253",  # Greek
    "cp1254",  # Turkish
    "cp850",  # DOS
    "mac_roman",
    "cp932",  # Japanese
    "gbk",  # Simplified Chinese
    "cp949",  # Korean
    "big5",  # Traditional Chinese
)
_SAMPLE_BYTES = 2000
_SAMPLE_LINES = 5000
_PADDING = "\0\x1a"
"""What old programs put at the end of a file."""


def unicode_encoding(raw: bytes) -> str | None:
    """The encoding that a byte-order mark states, or UTF-16 if every other byte tends to be 0."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if raw.startswith(mark):
            return encoding
    sample = raw[:_SAMPLE_BYTES]
    even, odd = sample[::2].count(0), sample[1::2].count(0)
    if max(even, odd) > len(sample) / 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def is_binary(text: str) -> bool:
    """A few NULs are allowed, since exports of fixed width leave them."""
    return text.count("\0") > max(len(text) / 1000, 2)


def decode(raw: bytes, expected: Sequence[str] = ()) -> str:
    """The text of a table.

    A file does not state its code page, and a table has too few words for statistics to tell it.
    So it is the one in which the `expected` names appear, and in which the dates can be read.
    """
    encoding = unicode_encoding(raw) or "utf-8"
    text = raw.decode(encoding, errors="replace")
    if encoding == "utf-8" and "\ufffd" in text and not is_binary(text.rstrip(_PADDING)):
        text = _in_best_code_page(raw, expected)
    return text.rstrip(_PADDING).lstrip("\ufeff")


def _in_best_code_page(raw: bytes, expected: Sequence[str]) -> str:
    foreign_lines = (line for line in raw.splitlines() if not line.isascii())
    sample = b"\n".join(islice(foreign_lines, _SAMPLE_LINES))
    names = [normal_form(name).casefold() for name in expected]

    def legibility(encoding: str) -> tuple[int, int]:
        text = sample.decode(encoding, errors="replace")
        comparable = normal_form(text).casefold()
        return sum(name in comparable for name in names), count_calendar_words(text)

    encodings = ("utf-8", *_CODE_PAGES) if _is_mostly_utf8(sample) else (*_CODE_PAGES, "utf-8")
    for encoding in sorted(encodings, key=legibility, reverse=True):
        if encoding == "utf-8":
            break
        with suppress(UnicodeError):
            return raw.decode(encoding)
    return raw.decode("utf-8", errors="replace")


def _is_mostly_utf8(raw: bytes) -> bool:
    """As when a word in a code page was pasted into a file in UTF-8."""
    foreign = re.findall(r"[^\x00-\x7f]", raw.decode("utf-8", errors="replace"))
    return foreign.count("\ufffd") <= len(foreign) / 2
