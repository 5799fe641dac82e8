"""Compares the keys of a record's values: `field`, `group.row` and `group.row.field`."""

from collections.abc import Mapping
from typing import Any


def is_at_or_under(key: str, parent: str) -> bool:
    """Whether the key is `parent`, or a cell of that row. An empty `parent` stands for the whole form."""
    return not parent or key == parent or key.startswith(f"{parent}.")


def differing_keys(one: Mapping[str, Any], other: Mapping[str, Any]) -> set[str]:
    return {key for key in one.keys() | other.keys() if one.get(key) != other.get(key)}
