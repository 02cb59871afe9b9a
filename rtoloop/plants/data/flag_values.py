"""What the cells of a quality or status column mean: words, OPC codes, or yes and no."""

import re
from collections.abc import Collection
from enum import Enum

from rtoloop.plants.data.cells import Cell, as_text
from rtoloop.plants.data.column_names import words_of

Verdicts = dict[Cell, bool | None]
"""For each flag, whether its value is good. None where that is not known."""


class FlagKind(Enum):
    """What a column's name says of its cells."""

    QUALITY = "quality"
    """Of the value. Beside "Good", any other word is bad."""
    STATUS = "status"
    """Perhaps of the value, and perhaps of a pump. Only known words count."""
    YES_IS_GOOD = "valid"
    YES_IS_BAD = "failed"


_NO_FAULT = re.compile(r"\b(no|without|0) (error|fault|failure)s?\b")
_BAD = re.compile(
    r"\b(bad|uncertain|questionable|suspect|doubtful|invalid|unreliable|stale|nok|offline"
    r"|(no|not|non) (good|ok|valid|data|connected|converge\w*|solved|success\w*)"
    r"|time ?out|timed out|out of service|disconnected|unconverged|nonconverged|unsolved"
    r"|unsuccessful|infeasible|aborted|crashed|faulty?|schlecht|unsicher|ungultig|gestort"
    r"|mauvaise?|incertaine?|invalide|mal[oa]|inciert[oa]|ruim|плохо\w*)\b"
    r"|error|fail|diverge|fehler|erreur"
)
_GOOD = re.compile(
    r"\b(good|ok|okay|valid|normal|converged|success\w*|succeeded|solved|optimal|done|completed?"
    r"|passed|gut|gultig|bon|bonne|valide|buen[oa]|bo[ma]|хорош\w*)\b"
)
_YES = frozenset(("true", "yes", "y", "wahr", "ja", "vrai", "oui"))
_NO = frozenset(("false", "no", "n", "falsch", "nein", "faux", "non"))
_LETTERS = {"g": True, "b": False, "u": False}
"""Good, bad and uncertain."""
_MOST_CODES = 20
"""A column with more different numbers than this is a measurement, such as a steam quality."""

# OPC DA: the low byte is QQSSSSLL, and QQ = 11 is good.
_DA_QUALITY_BITS = 0b1100_0000
_DA_STATUS_BITS = 0b1111_1100
_DA_GOOD_CODES = (192, 216)
_DA_UNUSED_QUALITY = 0b1000_0000
# OPC UA: of a status code's 32 bits, the top two are 00 for good. Some save it with a sign.
_UA_SEVERITY_BITS = 0b11 << 30
_UA_LEAST_FAULT = 1 << 30
_PERCENT_GOOD = {0, 100}


def judge(flags: Collection[Cell], kind: FlagKind) -> Verdicts:
    """Of the different flags of one column. Empty if the column holds measurements instead."""
    codes = {flag: code for flag in flags if (code := _code(flag)) is not None}
    words = [flag for flag in flags if flag not in codes]
    verdicts: Verdicts = {flag: _judge_words(as_text(flag), kind) for flag in words}
    is_measured = len(codes) > _MOST_CODES or any(map(_is_fraction, words))
    if is_measured and not any(verdicts.values()):
        return {}
    if kind is FlagKind.QUALITY and True in verdicts.values():
        verdicts = {flag: bool(verdict) for flag, verdict in verdicts.items()}
    by_code = _judge_codes(set(codes.values()), kind)
    return verdicts | {flag: by_code.get(code) for flag, code in codes.items()}


def is_among(flag: Cell, others: Collection[str | int]) -> bool:
    """Whatever its case, and however a code is written."""
    code = _code(flag)
    if code is not None:
        return any(_code(str(other)) == code for other in others)
    return any(str(other).casefold() == as_text(flag).casefold() for other in others)


def _code(flag: Cell) -> int | None:
    text = as_text(flag)
    if re.fullmatch(r"0[xX][0-9a-fA-F]{1,8}", text):
        return int(text, 16)
    whole = re.fullmatch(r"(-?\d{1,10})([.,]0*)?", text)
    return int(whole[1]) if whole else None


def _is_fraction(flag: Cell) -> bool:
    return re.fullmatch(r"-?\d*[.,]?\d+([eE][+-]?\d+)? ?%?", as_text(flag)) is not None


def _judge_words(flag: str, kind: FlagKind) -> bool | None:
    text = " ".join(words_of(flag))
    if text in _YES or text in _NO:
        if kind is FlagKind.STATUS:
            return None
        return text in (_NO if kind is FlagKind.YES_IS_BAD else _YES)
    if kind is FlagKind.QUALITY and text in _LETTERS:
        return _LETTERS[text]
    text = _NO_FAULT.sub("ok", text)
    if _BAD.search(text):
        return False
    return True if _GOOD.search(text) else None


def _judge_codes(codes: set[int], kind: FlagKind) -> dict[int, bool]:
    """0 is bad in OPC DA and good in OPC UA, so the other codes must show which is meant."""
    if kind is FlagKind.YES_IS_GOOD:
        return {code: code == 1 for code in codes} if codes <= {0, 1} else {}
    if kind is FlagKind.YES_IS_BAD:
        return {code: code == 0 for code in codes} if 0 in codes or codes == {1} else {}
    if any(abs(code) >= _UA_LEAST_FAULT for code in codes):
        return {code: not code & _UA_SEVERITY_BITS for code in codes}
    has_good_code = any(code & _DA_STATUS_BITS in _DA_GOOD_CODES for code in codes)
    if has_good_code and all(code & _DA_QUALITY_BITS != _DA_UNUSED_QUALITY for code in codes):
        return {code: code & _DA_QUALITY_BITS == _DA_QUALITY_BITS for code in codes}
    if len(codes) > 1 and max(codes) == 0:  # PI and many solvers number their faults below zero.
        return {code: code == 0 for code in codes}
    if kind is FlagKind.QUALITY and codes == _PERCENT_GOOD:
        return {0: False, 100: True}
    return {}
