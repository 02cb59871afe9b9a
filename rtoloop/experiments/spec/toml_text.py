"""TOML as it is saved and typed on Windows: in a code page, and with backslashes in paths."""

import locale
import re
from contextlib import suppress
from pathlib import Path

from rtoloop.hierarchy.errors import InputError
from rtoloop.plants.data.encodings import unicode_encoding

_COMMENT_OR_STRING = re.compile(
    r"(?P<comment>#[^\n]*)"
    r'|"""(?:\\.|[^\\])*?"{3,5}'
    r"|'''.*?'{3,5}"
    r"|'[^'\n]*'"
    r'|(?P<description>\bdescription\s*=\s*(?="(?!"")))?"(?P<quoted>(?:\\[^\n]|[^"\\\n])*)"',
    re.DOTALL,
)
_ESCAPE = re.compile(r"\\(u[0-9a-fA-F]{4}|U[0-9a-fA-F]{8}|.)")
_CONTROL_ESCAPES = frozenset("btnfr")
_PATH = re.compile(
    r"^([A-Za-z]:|\.\.?)\\"
    r"|\.(csv|tsv|txt|dat|log|prn|xls[xm]?|py|fmu|toml|mat|npz|json|parquet)(:\w+)?$",
    re.IGNORECASE,
)
_STRAY_BYTES = re.compile("[\udc80-\udcff]+")
"""What is not UTF-8, as Python's error handler "surrogateescape" leaves it."""
_LONGEST_WESTERN_RUN = 2
"""As in "Größe". Other scripts give longer runs of bytes beyond ASCII."""


def decode_toml(path: Path, raw: bytes) -> str:
    """The text, with Unix line ends. Comments may be in any code page, since nothing reads them."""
    encoding = unicode_encoding(raw) or "utf-8"
    is_utf8 = encoding.startswith("utf-8")
    text = raw.decode(encoding, errors="surrogateescape" if is_utf8 else "replace")
    if "\0" in text:
        raise InputError(f"{path} is not UTF-8 text: save it as UTF-8")
    text = _with_unix_line_ends(text)
    if not _STRAY_BYTES.search(text):
        return text
    text = _COMMENT_OR_STRING.sub(lambda match: "" if match["comment"] else match[0], text)
    if not _STRAY_BYTES.search(text):
        return text
    with suppress(UnicodeError, LookupError):  # An editor saves in the code page of its machine.
        return _with_unix_line_ends(raw.decode(locale.getencoding()))
    return _as_western(path, text)


def with_literal_backslashes(text: str) -> str:
    r"""Keep the backslashes of "C:\Users\me" and "data\feed.csv", which TOML reads as escapes."""
    return _COMMENT_OR_STRING.sub(_escaped, text) if "\\" in text else text


def _with_unix_line_ends(text: str) -> str:
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _as_western(path: Path, text: str) -> str:
    def letters(match: re.Match[str]) -> str:
        if len(match[0]) <= _LONGEST_WESTERN_RUN:
            with suppress(UnicodeError):
                return match[0].encode(errors="surrogateescape").decode("cp1252")
        line = text.count("\n", 0, match.start()) + 1
        raise InputError(f"{path} is not UTF-8 text (see line {line}): save it as UTF-8")

    return _STRAY_BYTES.sub(letters, text)


def _escaped(match: re.Match[str]) -> str:
    """A string that is valid TOML is changed only if it is a path with a control character."""
    content = match["quoted"]
    if content is None:
        return match[0]
    escapes = {escape for escape in _ESCAPE.findall(content) if len(escape) == 1}
    is_invalid = bool(escapes - _CONTROL_ESCAPES - set('"\\'))
    is_path = _PATH.search(content) and not match["description"]
    if '"' in escapes or not (is_invalid or (is_path and escapes & _CONTROL_ESCAPES)):
        return match[0]
    return match[0].replace("\\", "\\\\")
