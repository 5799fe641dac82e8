"""A draft of the minutes, and how two people's edits of it are merged."""

import hashlib
import json
import re
from collections.abc import Mapping
from dataclasses import dataclass
from difflib import SequenceMatcher
from typing import Any

from reports.meetings.models import Letter

TEXT_FIELDS = ("open_minutes", "open_requests", "closed_minutes", "closed_requests")
CHOICE_FIELDS = ("recommendation", "arms", "withdrawn")
FIELDS = (*TEXT_FIELDS, *CHOICE_FIELDS)
# A bullet or a number that the writer put before a request. The system numbers them itself.
LIST_MARK = re.compile(r"^(?:[-*•]|\(?C?\d{1,2}[.)])(?:\s+|$)")

# Values by the names in FIELDS.
Draft = Mapping[str, Any]


def draft_of(letter: Letter) -> dict[str, Any]:
    return {name: getattr(letter, name) for name in FIELDS}


def digest(value: object) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True, default=str).encode()).hexdigest()[:32]


def digests_of(draft: Draft) -> dict[str, str]:
    """Return what a page must send back to show which version of each field its writer started from."""
    return {name: digest(draft[name]) for name in FIELDS}


def requests_in(text: str) -> list[str]:
    """Return the requests that were typed one on each line."""
    lines = [LIST_MARK.sub("", line.strip()) for line in text.split("\n")]
    return [line for line in lines if line]


@dataclass(frozen=True)
class Merge:
    """One writer's edits on top of the stored draft."""

    draft: dict[str, Any]
    # The fields that both changed, in different ways. Such a text holds the lines of both.
    conflicts: list[str]


def merge(typed: Draft, started_from: Mapping[str, str], stored: Draft) -> Merge:
    """Merge field by field. `started_from` holds the digests of the draft that the writer opened."""
    draft = dict(stored)
    conflicts = []
    for name in FIELDS:
        is_untouched = digest(typed[name]) == started_from.get(name)
        if is_untouched or typed[name] == stored[name]:
            continue
        draft[name] = typed[name]
        if digest(stored[name]) == started_from.get(name):
            continue
        conflicts.append(name)
        if name in TEXT_FIELDS:
            draft[name] = _lines_of_both(stored[name], typed[name])
    return Merge(draft, conflicts)


def _lines_of_both(theirs: str, mine: str) -> str:
    """Return one text with every line of both. Where they differ, their lines come first."""
    their_lines = theirs.split("\n")
    my_lines = mine.split("\n")
    lines = []
    matcher = SequenceMatcher(None, their_lines, my_lines, autojunk=False)
    for change, their_start, their_end, my_start, my_end in matcher.get_opcodes():
        lines += their_lines[their_start:their_end]
        if change != "equal":
            lines += my_lines[my_start:my_end]
    return "\n".join(lines).strip()
