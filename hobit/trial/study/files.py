"""Reads one TOML file of a study folder into its schema, naming the file and key of each mistake."""

import difflib
import tomllib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError
from pydantic_core import ErrorDetails

from hobit.errors import HobitError
from hobit.tables.decoding import decode_text

MAX_FILE_BYTES = 5_000_000


@dataclass(frozen=True)
class Mistake:
    file: str
    key: str
    message: str

    def __str__(self) -> str:
        return ": ".join(part for part in (self.file, self.key, self.message) if part)


class InvalidStudy(HobitError):
    def __init__(self, mistakes: Sequence[Mistake]) -> None:
        self.mistakes = list(mistakes)
        count = f"{len(mistakes)} mistake{'' if len(mistakes) == 1 else 's'}"
        super().__init__("\n".join([f"The study definition has {count}:", *(f"  {m}" for m in mistakes)]))


class Section(BaseModel):
    """Strict, because a misspelled key or a quoted number would otherwise change the trial silently."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)

    def mistakes(self) -> Iterator[tuple[str, str]]:
        """The key and message of each contradiction between keys that are valid on their own."""
        return iter(())


SectionT = TypeVar("SectionT", bound=Section)


def load_file(folder: Path, file: str, schema: type[SectionT]) -> SectionT:
    return validate(_read_toml(folder, file), file, schema)


def load_optional(folder: Path, file: str, schema: type[SectionT]) -> SectionT | None:
    return load_file(folder, file, schema) if (folder / file).exists() else None


def validate(content: dict[str, Any], file: str, schema: type[SectionT]) -> SectionT:
    try:
        section = schema.model_validate(content)
    except ValidationError as error:
        mistakes = [Mistake(file, _key(content, each["loc"]), _message(each)) for each in error.errors()]
        raise InvalidStudy(mistakes) from None
    if mistakes := [Mistake(file, key, message) for key, message in section.mistakes()]:
        raise InvalidStudy(mistakes)
    return section


def unknown(kind: str, name: str, known: Iterable[str]) -> str:
    close = difflib.get_close_matches(name, list(known), n=1)
    return f"there is no {kind} named '{name}'" + (f"; did you mean '{close[0]}'?" if close else "")


def repeated(names: Iterable[str]) -> list[str]:
    seen: set[str] = set()
    twice: dict[str, None] = {}
    for name in names:
        if name in seen:
            twice[name] = None
        seen.add(name)
    return list(twice)


def _read_toml(folder: Path, file: str) -> dict[str, Any]:
    path = folder / file
    try:
        if path.stat().st_size <= MAX_FILE_BYTES:
            return tomllib.loads(_plain(decode_text(path.read_bytes())))
        message = f"larger than the limit of {MAX_FILE_BYTES // 1_000_000} MB"
    except OSError as error:
        message = f"cannot be read from {folder}: {error.strerror}"
    except RecursionError:
        message = "nested too deeply"
    except (ValueError, HobitError) as error:
        message = f"not valid TOML: {error}"
    raise InvalidStudy([Mistake(file, "", message)])


def _plain(text: str) -> str:
    """TOML refuses the old line ends and non-breaking spaces that editors and pasting leave behind."""
    return text.replace("\r\n", "\n").replace("\r", "\n").replace("\u00a0", " ")


def _key(content: Any, location: tuple[int | str, ...]) -> str:
    """An item of a list goes by its name where it has one, else by its position from 1."""
    key = ""
    for step in location:
        if isinstance(step, int):
            content = content[step] if isinstance(content, list) and step < len(content) else None
            name = content.get("name") if isinstance(content, dict) else None
            key += f"[{name if isinstance(name, str) and name else step + 1}]"
        elif step != "[key]":
            content = content.get(step) if isinstance(content, dict) else None
            key += f".{step}"
    return key.removeprefix(".")


def _message(error: ErrorDetails) -> str:
    if error["type"] == "missing":
        return "this key is required"
    if error["type"] == "extra_forbidden":
        return "unknown key"
    message = error["msg"].removeprefix("Value error, ").replace("Input should", "should")
    found = error["input"]
    return message if isinstance(found, dict | list) else f"{message} (found {found!r:.60})"
