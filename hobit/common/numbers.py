"""Parses numbers as people type them, for web forms and tables alike."""

import re
from decimal import Decimal
from typing import Literal

DecimalMark = Literal[".", ","]

MAX_LENGTH = 30

_LOOKALIKES = str.maketrans(
    {
        # Minus signs and dashes.
        **dict.fromkeys("\u2212\u2010\u2011\u2012\u2013", "-"),
        # Non-breaking and thin spaces.
        **dict.fromkeys("\u00a0\u2007\u2009\u202f", " "),
        # Invisible characters, which are dropped.
        **dict.fromkeys("\u200b\u200e\u200f\u202a\u202c\u2060\ufeff"),
        # Only the full-width forms: NFKC would also turn 10² into 102.
        **{chr(ord(character) + 0xFEE0): character for character in "0123456789+-.,"},
    }
)
# The quick path. It matches most numbers, and none that can be read in two ways.
_USUAL = re.compile(r"[0-9]{1,9}(?:\.[0-9]{1,2})?")
_EXPONENT = re.compile(r"[+-]?[\d.,]+e[+-]?\d+", re.IGNORECASE)
# How a number is written with each decimal mark. Group 1 is the thousands separator, if there is one.
_SPELLINGS: dict[DecimalMark, re.Pattern[str]] = {
    ".": re.compile(r"[+-]?(?:\d+\.?\d*|\.\d+|[1-9]\d{0,2}([, ])\d{3}(?:\1\d{3})*(?:\.\d+)?)", re.ASCII),
    ",": re.compile(r"[+-]?(?:\d+(?:,\d+)?|,\d+|[1-9]\d{0,2}([. ])\d{3}(?:\1\d{3})*(?:,\d+)?)", re.ASCII),
}


def parse_number(text: str, *, decimal_mark: DecimalMark | None = None, trust_point: bool = True) -> Decimal:
    """Return the number, with the decimals as typed. ValueError's message says what to type instead.

    `1,500` and `1.500` can each be read two ways, and `decimal_mark` settles both. Without it the first
    is refused, and the second is 1.5 unless `trust_point` is off.
    """
    if _USUAL.fullmatch(text):
        return Decimal(text)
    plain = _normalize(text)
    if not plain:
        raise ValueError("Type a number, such as 7 or 1.5.")
    if len(plain) > MAX_LENGTH:
        raise ValueError(f"That is too long for a number. Type at most {MAX_LENGTH} characters.")
    readings = _readings(plain)
    if not readings and _EXPONENT.fullmatch(plain):
        raise ValueError(f"'{plain}' has an exponent, which may hide digits. Type the number out in full.")
    if not readings:
        raise ValueError(f"'{plain}' is not a number. Type digits with no unit, such as 7 or 1.5.")
    numbers = list(readings.values())
    if len(set(numbers)) == 1:
        return numbers[0]
    if decimal_mark:
        return readings[decimal_mark]
    if trust_point and "." in plain:
        return readings["."]
    raise ValueError(_ambiguity_message(plain, numbers, trust_point))


def _ambiguity_message(plain: str, numbers: list[Decimal], trust_point: bool) -> str:
    """Give both readings of the text, and a way to type each that has only one reading."""
    small, large = sorted(numbers, key=abs)
    with_three_decimals = f"{small:f}"
    fraction = with_three_decimals.rstrip("0").rstrip(".")
    example = fraction
    if fraction == with_three_decimals and not trust_point:
        # Three decimals would be ambiguous again where a point is not trusted.
        example += "0"
    return f"'{plain}' could mean {large} or {fraction}. Type {large} or {example}."


def decimal_mark_shown(text: str) -> DecimalMark | None:
    """Return the decimal mark that the text proves its writer uses, or None if it proves neither."""
    if len(text) > MAX_LENGTH or not ("." in text or "," in text):
        return None
    plain = _normalize(text)
    marks = [mark for mark, spelling in _SPELLINGS.items() if spelling.fullmatch(plain)]
    if len(marks) != 1 or plain.endswith("."):
        return None
    return marks[0]


def _normalize(text: str) -> str:
    return text.translate(_LOOKALIKES).strip()


def _readings(plain: str) -> dict[DecimalMark, Decimal]:
    """Return what the text means under each decimal mark with which it is a number."""
    readings = {}
    for mark, spelling in _SPELLINGS.items():
        match = spelling.fullmatch(plain)
        if match is None:
            continue
        thousands_separator = match[1]
        digits = plain.replace(thousands_separator, "") if thousands_separator else plain
        number = Decimal(digits.replace(",", "."))
        if number.is_zero():
            # Decimal would keep the sign of "-0".
            number = number.copy_abs()
        readings[mark] = number
    return readings
