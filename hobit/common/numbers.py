"""Numbers as people type them, for web forms and tables alike."""

import re
from decimal import Decimal
from typing import Literal

DecimalMark = Literal[".", ","]

MAX_LENGTH = 30

_LOOKALIKES = str.maketrans(
    {
        **dict.fromkeys("\u2212\u2010\u2011\u2012\u2013", "-"),
        **dict.fromkeys("\u00a0\u2007\u2009\u202f", " "),
        **dict.fromkeys("\u200b\u200e\u200f\u202a\u202c\u2060\ufeff"),
        # Only the full-width forms: NFKC would also turn 10² into 102.
        **{chr(ord(character) + 0xFEE0): character for character in "0123456789+-.,"},
    }
)
# Most numbers, and none that can be read in two ways.
_USUAL = re.compile(r"[0-9]{1,9}(?:\.[0-9]{1,2})?")
_EXPONENT = re.compile(r"[+-]?[\d.,]+e[+-]?\d+", re.IGNORECASE)
_SPELLINGS: dict[DecimalMark, re.Pattern[str]] = {
    ".": re.compile(r"[+-]?(?:\d+\.?\d*|\.\d+|[1-9]\d{0,2}([, ])\d{3}(?:\1\d{3})*(?:\.\d+)?)", re.ASCII),
    ",": re.compile(r"[+-]?(?:\d+(?:,\d+)?|,\d+|[1-9]\d{0,2}([. ])\d{3}(?:\1\d{3})*(?:,\d+)?)", re.ASCII),
}


def parse_number(text: str, *, decimal_mark: DecimalMark | None = None, trust_point: bool = True) -> Decimal:
    """The number, with the decimals as typed. ValueError's message says what to type instead.

    `1,500` and `1.500` can each be read two ways, and `decimal_mark` settles both. Without it the first
    is refused, and the second is 1.5 unless `trust_point` is off.
    """
    if _USUAL.fullmatch(text):
        return Decimal(text)
    plain = _plain(text)
    if not plain:
        raise ValueError("Type a number, such as 7 or 1.5.")
    if len(plain) > MAX_LENGTH:
        raise ValueError(f"That is too long for a number. Type at most {MAX_LENGTH} characters.")
    readings = _readings(plain)
    if not readings and _EXPONENT.fullmatch(plain):
        raise ValueError(f"'{plain}' has an exponent, which may hide digits. Type the number out in full.")
    if not readings:
        raise ValueError(f"'{plain}' is not a number. Type digits with no unit, such as 7 or 1.5.")
    if len(set(readings.values())) == 1:
        return next(iter(readings.values()))
    if decimal_mark:
        return readings[decimal_mark]
    if trust_point and "." in plain:
        return readings["."]
    small, large = sorted(readings.values(), key=abs)
    fraction = f"{small:f}".rstrip("0").rstrip(".")
    # Three decimals would be ambiguous again where a point is not trusted.
    example = fraction if trust_point or fraction != f"{small:f}" else f"{fraction}0"
    raise ValueError(f"'{plain}' could mean {large} or {fraction}. Type {large} or {example}.")


def decimal_mark_shown(text: str) -> DecimalMark | None:
    """The decimal mark that this text proves its writer uses, if it is a number that proves one."""
    if len(text) > MAX_LENGTH or not ("." in text or "," in text):
        return None
    plain = _plain(text)
    marks = [mark for mark, spelling in _SPELLINGS.items() if spelling.fullmatch(plain)]
    return marks[0] if len(marks) == 1 and not plain.endswith(".") else None


def _plain(text: str) -> str:
    return text.translate(_LOOKALIKES).strip()


def _readings(plain: str) -> dict[DecimalMark, Decimal]:
    readings = {}
    for mark, spelling in _SPELLINGS.items():
        if match := spelling.fullmatch(plain):
            digits = plain.replace(match[1], "") if match[1] else plain
            number = Decimal(digits.replace(",", "."))
            readings[mark] = number if number else number.copy_abs()
    return readings
