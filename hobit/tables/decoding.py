"""Turns the bytes of a user's file into text, whichever common encoding it has."""

import codecs
import re

from hobit.errors import HobitError

# UTF-32 comes first because its little-endian mark starts with UTF-16's.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "UTF-32"),
    (codecs.BOM_UTF32_BE, "UTF-32"),
    (codecs.BOM_UTF16_LE, "UTF-16"),
    (codecs.BOM_UTF16_BE, "UTF-16"),
    (codecs.BOM_UTF8, "UTF-8"),
)
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x1a]")
# Accented Latin letters and typographic punctuation, as UTF-8 spells them.
_COMMON_IN_UTF8 = re.compile(rb"[\xc2\xc3][\xa0-\xbf]|\xe2\x80[\x80-\xbf]")
# Western words never string this many accented letters together; other scripts read as 1252 always do.
_OTHER_SCRIPT = re.compile(rb"[\xc0-\xff][\x80-\x9f\xa1-\xff]{3}")
_ADVICE = "Save it again as UTF-8."


class UndecodableText(HobitError):
    """The bytes are not readable text. The message does not name the file: the caller does."""


def decode_text(data: bytes) -> str:
    """Read UTF-8, UTF-16, UTF-32 or Windows-1252. Line ends are left as they are."""
    encoding = _marked_encoding(data) or _unmarked_utf16(data)
    try:
        text = data.decode(encoding or "UTF-8")
    except UnicodeDecodeError as error:
        if encoding:
            line = data[: error.start].decode(encoding, "replace").count("\n") + 1
            raise UndecodableText(f"The {encoding} text is damaged at line {line}. {_ADVICE}") from None
        _refuse_binary(data.decode("latin-1"))
        text = _windows_text(data, first_bad_byte=error.start)
    _refuse_binary(text)
    return text.lstrip("\ufeff").removesuffix("\x1a")


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    return None


def _unmarked_utf16(data: bytes) -> str | None:
    """Recognize UTF-16 without a byte order mark: digits and Latin letters leave every second byte zero."""
    sample = data[:4096]
    even_zeros = sample[::2].count(0)
    odd_zeros = sample[1::2].count(0)
    fewer, more = sorted((even_zeros, odd_zeros))
    has_many_zeros = more * 8 > len(sample)
    is_one_sided = fewer * 8 < more
    if has_many_zeros and is_one_sided:
        return "UTF-16-LE" if odd_zeros > even_zeros else "UTF-16-BE"
    return None


def _refuse_binary(text: str) -> None:
    # DOS programs end a text file with Ctrl-Z.
    if _CONTROL.search(text.removesuffix("\x1a")):
        raise UndecodableText("This is a binary or damaged file, not text.")


def _windows_text(data: bytes, *, first_bad_byte: int) -> str:
    """Decode bytes that are not UTF-8 as Windows-1252, unless they look like something else."""
    line = data.count(b"\n", 0, first_bad_byte) + 1
    if _COMMON_IN_UTF8.search(data):
        raise UndecodableText(f"The text mixes UTF-8 with another encoding, first at line {line}. {_ADVICE}")
    unknown = UndecodableText(
        f"The encoding is neither Unicode nor Windows-1252 (see line {line}). {_ADVICE}"
    )
    if _OTHER_SCRIPT.search(data):
        raise unknown
    try:
        return data.decode("cp1252")
    except UnicodeDecodeError:
        raise unknown from None
