"""Checks the trail against its chain, and the chain against its checkpoints."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import takewhile

from hobit.audit.checkpoints import Checkpoint, Checkpoints
from hobit.audit.links import ENTRY_COLUMNS, START, link_digest
from hobit.audit.models import AuditEntry, Seal
from hobit.database.queries import fetch, stream

LINKS = f"""
    SELECT position, entry_id, digest, {ENTRY_COLUMNS}
    FROM audit_seal LEFT JOIN audit_entry AS entry ON entry.id = entry_id ORDER BY position
"""
INSERTED = """
    SELECT min(id) FROM audit_entry AS entry
    WHERE id <= %s AND NOT EXISTS (SELECT FROM audit_seal WHERE entry_id = entry.id)
"""


@dataclass(frozen=True)
class Fault:
    entry_id: int
    what: str

    def __str__(self) -> str:
        return f"Entry {self.entry_id} {self.what}."


def first_fault(checkpoints: Checkpoints, last: Checkpoint) -> Fault | None:
    """Call in a snapshot taken after `last` was read, so that the checkpoint is not ahead of it."""
    faults = [fault] if (fault := _first_broken_link(checkpoints, last)) else []
    [(inserted,)] = fetch(INSERTED, last.settled_id)
    if inserted is not None:
        faults.append(Fault(inserted, "was inserted among sealed entries"))
    return min(faults, key=lambda each: each.entry_id, default=None)


def _first_broken_link(checkpoints: Checkpoints, last: Checkpoint) -> Fault | None:
    marks = _marks(checkpoints, last)
    mark, previous, expected = next(marks, None), START, 1
    for position, entry_id, digest, *entry in stream(LINKS):
        if position > expected:
            return _lost_link(checkpoints, expected, entry_id)
        previous = link_digest(checkpoints.key, previous, expected, tuple(entry))
        if position < expected or previous != bytes(digest or b""):
            return _wrong_link(checkpoints, position, entry_id)
        if mark and mark.position == position:
            if mark.digest != previous.hex():
                return Fault(mark.runs[0][1], "or one sealed with it was replaced, along with its seal")
            mark = next(marks, None)
        expected += 1
    return _lost_link(checkpoints, expected, None) if expected <= last.position else None


def _marks(checkpoints: Checkpoints, last: Checkpoint) -> Iterator[Checkpoint]:
    return (each for each in takewhile(lambda each: each.position <= last.position, checkpoints) if each.runs)


def _lost_link(checkpoints: Checkpoints, position: int, next_id: int | None) -> Fault:
    entry_id = checkpoints.entry_at(position)
    if entry_id is None:
        return Fault(next_id or 0, "follows a gap in the chain: what was sealed before it was removed")
    if _exists(entry_id):
        return Fault(entry_id, "has lost its seal, and may have been altered")
    is_end = not Seal.objects.filter(position__gt=position).exists()
    return Fault(entry_id, "was cut off the end" if is_end else "was removed")


def _wrong_link(checkpoints: Checkpoints, position: int, stored_id: int) -> Fault:
    entry_id = checkpoints.entry_at(position) or stored_id
    if _exists(entry_id):
        return Fault(entry_id, "was altered, or its seal was")
    is_end = not AuditEntry.objects.filter(pk__gt=entry_id).exists()
    return Fault(entry_id, "was cut off the end" if is_end else "was removed")


def _exists(entry_id: int) -> bool:
    return AuditEntry.objects.filter(pk=entry_id).exists()
