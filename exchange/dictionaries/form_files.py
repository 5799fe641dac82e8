"""Form files as text, split where one would pass a limit."""

import json
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from crfs.definitions.schema import MAX_FIELDS
from exchange.dictionaries.fields import Draft
from exchange.dictionaries.names import Names
from hobit.trial.study.files import MAX_FILE_BYTES

# The rest is room for the form's own keys and for editing.
MAX_PART_BYTES = MAX_FILE_BYTES * 4 // 5
MAX_LINE = 110


def form_bodies(drafts: Sequence[Draft]) -> Iterator[str]:
    """Yields the fields and checks of each part of a form, as TOML. Most forms have one part."""
    part: list[str] = []
    size = 0
    check_names = Names()
    for draft in drafts:
        text = _table("fields", draft.keys)
        for check in draft.checks:
            unique_name = check_names.give(check["name"])
            text += _table("checks", check | {"name": unique_name})
        length = len(text.encode())
        if part and (len(part) == MAX_FIELDS or size + length > MAX_PART_BYTES):
            yield "".join(part)
            part = []
            size = 0
        part.append(text)
        size += length
    yield "".join(part)


def form_file(name: str, title: str, body: str) -> str:
    return _lines({"name": name, "title": title, "version": 1}) + body


def _table(name: str, keys: Mapping[str, Any]) -> str:
    written = {key: value for key, value in keys.items() if not _is_default(key, value)}
    return f"\n[[{name}]]\n{_lines(written)}"


def _is_default(key: str, value: Any) -> bool:
    """`required` is true by default. Every other key is false, zero or empty."""
    if key == "required":
        return bool(value)
    return not value


def _lines(keys: Mapping[str, Any]) -> str:
    return "".join(f"{key} = {_value(value)}\n" for key, value in keys.items())


def _value(value: Any) -> str:
    """Writes a value as JSON, whose strings, numbers and lists are also valid TOML."""
    text = json.dumps(value, ensure_ascii=False)
    if isinstance(value, list) and len(text) > MAX_LINE:
        return json.dumps(value, ensure_ascii=False, indent=4)
    return text
