"""Reads one TOML file of a study folder into its schema, naming the file and key of each mistake."""

import difflib
import tomllib
from collections.abc import Iterable, Iterator, Sequence
from copy import deepcopy
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError
from pydantic_core import ErrorDetails

from hobit.errors import HobitError
from hobit.tables.decoding import decode_text

MAX_FILE_BYTES = 5_000_000


@dataclass(frozen=True)
class Mistake:
    """One error in a study folder, with the file and the key where it is."""

    file: str
    key: str
    message: str

    def __str__(self) -> str:
        return ": ".join(part for part in (self.file, self.key, self.message) if part)


class InvalidStudy(HobitError):
    """A study folder has mistakes. The message lists them all, one a line."""

    def __init__(self, mistakes: Sequence[Mistake]) -> None:
        self.mistakes = list(mistakes)
        noun = "mistake" if len(mistakes) == 1 else "mistakes"
        lines = [f"The study definition has {len(mistakes)} {noun}:"]
        for mistake in mistakes:
            lines.append(f"  {mistake}")
        super().__init__("\n".join(lines))


class Section(BaseModel):
    """The base class of every TOML table's schema.

    It is strict, because a misspelled key or a quoted number would otherwise change the trial silently.
    """

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)

    def mistakes(self) -> Iterator[tuple[str, str]]:
        """Yield the key and message of each contradiction between keys that are valid on their own."""
        return iter(())


SectionT = TypeVar("SectionT", bound=Section)


def load_file(folder: Path, file: str, schema: type[SectionT]) -> SectionT:
    """Read a TOML file into its schema, or raise `InvalidStudy`."""
    return validate(_read_toml(folder, file), file, schema)


def load_optional(folder: Path, file: str, schema: type[SectionT]) -> SectionT | None:
    """Do as `load_file`, but return None if the file does not exist."""
    if not (folder / file).exists():
        return None
    return load_file(folder, file, schema)


def validate(content: dict[str, Any], file: str, schema: type[SectionT]) -> SectionT:
    """Check parsed TOML against its schema, then for contradictions. `file` is only named in mistakes."""
    try:
        section = schema.model_validate(content)
    except ValidationError as invalid:
        mistakes = [
            Mistake(file, _key_path(content, error["loc"]), _message(error)) for error in invalid.errors()
        ]
        raise InvalidStudy(mistakes) from None
    mistakes = [Mistake(file, key, message) for key, message in section.mistakes()]
    if mistakes:
        raise InvalidStudy(mistakes)
    return section


def unknown(kind: str, name: str, known: Iterable[str]) -> str:
    """Return the message for a name that does not exist, suggesting the closest one that does."""
    message = f"there is no {kind} named '{name}'"
    close_matches = difflib.get_close_matches(name, list(known), n=1)
    if close_matches:
        message += f"; did you mean '{close_matches[0]}'?"
    return message


def repeated(names: Iterable[str]) -> list[str]:
    """Return each name that occurs more than once."""
    seen = set()
    duplicates = []
    for name in names:
        if name in seen:
            duplicates.append(name)
        seen.add(name)
    return list(dict.fromkeys(duplicates))


def _read_toml(folder: Path, file: str) -> dict[str, Any]:
    path = folder / file
    try:
        if path.stat().st_size <= MAX_FILE_BYTES:
            text = decode_text(path.read_bytes())
            return deepcopy(_parse_toml(text))
        message = f"larger than the limit of {MAX_FILE_BYTES // 1_000_000} MB"
    except OSError as error:
        message = f"cannot be read from {folder}: {error.strerror}"
    except RecursionError:
        message = "nested too deeply"
    except (ValueError, HobitError) as error:
        message = f"not valid TOML: {error}"
    raise InvalidStudy([Mistake(file, "", message)])


@lru_cache(maxsize=256)
def _parse_toml(text: str) -> dict[str, Any]:
    """Parsing is slow, and one command can read the same files several times, in several editions."""
    return tomllib.loads(_normalize_whitespace(text))


def _normalize_whitespace(text: str) -> str:
    """Replace the line ends and non-breaking spaces that editors and pasting leave, which TOML refuses."""
    return text.replace("\r\n", "\n").replace("\r", "\n").replace("\u00a0", " ")


def _key_path(content: Any, location: tuple[int | str, ...]) -> str:
    """Write pydantic's location of an error as a key, such as `visits[baseline].forms[2]`.

    An item of a list goes by its name where it has one, or else by its position from 1.
    """
    path = ""
    for step in location:
        if isinstance(step, int):
            has_item = isinstance(content, list) and step < len(content)
            content = content[step] if has_item else None
            path += f"[{_item_label(content, step)}]"
        # Pydantic adds the step "[key]" when the fault is in a key, not in its value.
        elif step != "[key]":
            content = content.get(step) if isinstance(content, dict) else None
            path += f".{step}"
    return path.removeprefix(".")


def _item_label(item: Any, index: int) -> str:
    if isinstance(item, dict):
        name = item.get("name")
        if isinstance(name, str) and name:
            return name
    return str(index + 1)


def _message(error: ErrorDetails) -> str:
    if error["type"] == "missing":
        return "this key is required"
    if error["type"] == "extra_forbidden":
        return "unknown key"
    message = error["msg"].removeprefix("Value error, ").replace("Input should", "should")
    value = error["input"]
    if isinstance(value, dict | list):
        return message
    return f"{message} (found {value!r:.60})"
