"""What every reader gives, and the checks that they share."""

import hashlib
import json
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from adverse_events.coding.search_text import MAX_TEXT_LENGTH
from hobit.errors import HobitError
from hobit.tables.errors import shorten
from hobit.tables.grid import clean

_VERSION = re.compile(r"v?([0-9]{1,3})(?:\.([0-9]{1,3}))?", re.IGNORECASE)
_CODE = re.compile(r"[0-9]{8}")
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")


class Entry(NamedTuple):
    """One term as a reader found it. Its fields have the same names as those of `Term`."""

    code: str
    name: str
    preferred_code: str
    preferred_name: str
    organ_class: str


@dataclass(frozen=True)
class Content:
    """All the terms of one version of a dictionary."""

    dictionary: str
    version: str
    entries: Sequence[Entry]

    @property
    def sha256(self) -> str:
        """The hash of the terms, not of the files, so that order, encoding and line ends do not matter."""
        return hashlib.sha256(json.dumps(sorted(self.entries)).encode()).hexdigest()


class BadValue(HobitError):
    """A value is not valid. The reader that catches this adds the file and the line to the message."""


def checked_code(text: str) -> str:
    code = clean(text)
    if not _CODE.fullmatch(code):
        raise BadValue(f"'{shorten(code)}' is not a code of 8 digits.")
    return code


def checked_name(text: str) -> str:
    name = " ".join(clean(text).split())
    if not any(map(str.isalnum, name)):
        raise BadValue("The name is missing.")
    if _CONTROL.search(name):
        raise BadValue(f"The name '{shorten(name)}' has a control character in it.")
    if len(name) > MAX_TEXT_LENGTH:
        raise BadValue(f"The name is longer than {MAX_TEXT_LENGTH} characters.")
    return name


def checked_version(text: str) -> str:
    """Return a version in its stored form, such as "5.0" for "v5"."""
    match = _VERSION.fullmatch(clean(text))
    if match is None:
        raise BadValue(f"'{shorten(text)}' is not a version number such as 27.1.")
    major = int(match[1])
    minor = match[2] or "0"
    return f"{major}.{minor}"


def resolve_version(*, stated: str, given: str, source: str) -> str:
    """Return the version that the files state or that the user gave. If there are both, they must agree."""
    if given:
        given = checked_version(given)
    if not stated and not given:
        raise HobitError(f"{source}: The version is not stated. Give it with --release.")
    if stated and given and stated != given:
        raise HobitError(f"{source}: This is version {stated}, not {given}. Leave out --release.")
    return stated or given
