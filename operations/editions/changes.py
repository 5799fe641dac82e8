"""Describes in words what adopting a study folder would change."""

import json
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from crfs.definitions.folder import StudyFolder
from hobit.trial.study import STUDY_FILE
from operations.editions.folders import read_file, study_files
from operations.editions.installed import Content, Definition, definition_of

# What to call one item of a list.
NOUNS = {"fields": "field", "checks": "check", "groups": "group", "visits": "visit", "arms": "arm"}
# A change to one of these keys is described as a rewording.
WORDING = ("label", "title", "help", "instructions", "message")


def describe_changes(installed: Definition, current: Path, offered: StudyFolder) -> list[str]:
    """Return a heading for each file that differs, with its changes indented below it.

    The study and the forms are compared with what the database has installed. The other files are not in the
    database, so they are compared with the `current` folder.
    """
    proposed = definition_of(offered)
    current_files = study_files(current)
    offered_files = study_files(offered.path)
    lines = []
    for name in sorted(current_files.keys() | offered_files.keys()):
        before = current_files.get(name)
        after = offered_files.get(name)
        if after is None:
            lines.append(f"{name}: removed")
            continue
        changes = _changes_in_meaning(name, before, after, installed, proposed)
        if changes:
            lines += changes
        elif before is None:
            lines.append(f"{name}: added")
        elif read_file(before) != read_file(after):
            lines.append(f"{name}: no change in meaning")
    return lines


def _changes_in_meaning(
    name: str, before: Path | None, after: Path, installed: Definition, proposed: Definition
) -> list[str]:
    if name == STUDY_FILE:
        return _section(f"{name}: changed", installed.study, proposed.study)
    form_name = name.removeprefix("forms/").removesuffix(".toml")
    if name.startswith("forms/") and form_name in proposed.forms:
        return _form_changes(name, installed.forms.get(form_name), proposed.forms[form_name])
    if before is None:
        return []
    return _file_changes(name, read_file(before), read_file(after))


def _form_changes(file: str, before: Content | None, after: Content) -> list[str]:
    title = after["title"]
    if before is None:
        fields = [f"  {_describe_item('fields', field)} added" for field in after["fields"]]
        return [f"{file}: new form “{title}”, version {after['version']}", *fields]
    if before == after:
        return []
    heading = f"{file}: “{title}” goes from version {before['version']} to {after['version']}"
    # The heading gives the versions, so they are left out of the comparison.
    renumbered = before | {"version": after["version"]}
    return _section(heading, renumbered, after) or [heading]


def _file_changes(file: str, before: bytes, after: bytes) -> list[str]:
    if before == after:
        return []
    heading = f"{file}: changed"
    try:
        return _section(heading, tomllib.loads(before.decode()), tomllib.loads(after.decode()))
    except ValueError:
        # It is not TOML, so it has no keys to compare.
        return [heading]


def _section(heading: str, before: Content, after: Content) -> list[str]:
    """Return the heading with the changes indented below it, or nothing if there are none."""
    details = [f"  {line}" for line in _table_changes("", before, after)]
    if not details:
        return []
    return [heading, *details]


def _table_changes(prefix: str, before: Content, after: Content) -> Iterator[str]:
    """Yield a line for each difference between two TOML tables, at any depth."""
    for key in before | after:
        old = before.get(key)
        new = after.get(key)
        if old == new:
            continue
        if isinstance(old, dict) and isinstance(new, dict):
            yield from _table_changes(f"{prefix}{key}.", old, new)
        elif (old or new) and _is_named_list(old) and _is_named_list(new):
            yield from _list_changes(prefix, key, old or [], new or [])
        else:
            yield f"{prefix}{key} {_value_change(key, old, new)}"


def _is_named_list(value: Any) -> bool:
    """Return whether its items can be told apart by name. A list that is left out counts as empty."""
    if value is None:
        return True
    if not isinstance(value, list) or not all(isinstance(item, dict) for item in value):
        return False
    names = [item.get("name") for item in value]
    return all(isinstance(name, str) for name in names) and len(set(names)) == len(names)


def _list_changes(prefix: str, key: str, before: list[Content], after: list[Content]) -> Iterator[str]:
    """Yield a line for each named item that was changed, added or removed, and one for a new order."""
    old_items = {item["name"]: item for item in before}
    new_items = {item["name"]: item for item in after}
    for name, item in new_items.items():
        if name in old_items:
            yield from _table_changes(f"{prefix}{NOUNS.get(key, key)} {name}: ", old_items[name], item)
        else:
            yield f"{prefix}{_describe_item(key, item)} added"
    for name, item in old_items.items():
        if name not in new_items:
            yield f"{prefix}{_describe_item(key, item)} removed"
    old_order = [name for name in old_items if name in new_items]
    new_order = [name for name in new_items if name in old_items]
    if old_order != new_order:
        yield f"{prefix}{key} put in another order"


def _describe_item(key: str, item: Content) -> str:
    """Name one item of the list under `key`, as in: field age ("Age in years")."""
    description = f"{NOUNS.get(key, key)} {item['name']}"
    label = item.get("label") or item.get("message")
    if label:
        return f"{description} ({_as_text(label)})"
    return description


def _value_change(key: str, old: Any, new: Any) -> str:
    if old is None:
        return f"set to {_as_text(new)}"
    if new is None:
        return f"no longer set (was {_as_text(old)})"
    if _is_collection(old) and _is_collection(new):
        gained = [f"gains {_as_text(item)}" for item in new if item not in old]
        lost = [f"loses {_as_text(item)}" for item in old if item not in new]
        return ", ".join(gained + lost) or "put in another order, or with other repeats"
    verb = "reworded" if key in WORDING else "changed"
    return f"{verb} from {_as_text(old)} to {_as_text(new)}"


def _is_collection(value: Any) -> bool:
    """Return whether to describe a list by its gains and losses. A list of numbers reads better whole."""
    return isinstance(value, list) and all(isinstance(item, str | dict) for item in value)


def _as_text(value: Any) -> str:
    """Return the value on one line and in full, since the change may lie in its last word."""
    return json.dumps(value, ensure_ascii=False, default=str)
