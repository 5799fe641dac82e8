"""Checks the audit entries against their hash chain, and the chain against its checkpoints."""

from collections.abc import Iterator
from dataclasses import dataclass

from hobit.audit.checkpoints import Checkpoint, Checkpoints
from hobit.audit.links import ENTRY_COLUMNS, START, link_digest
from hobit.audit.models import AuditEntry, Seal
from hobit.database.queries import fetch, stream

LINKS_WITH_ENTRIES = f"""
    SELECT position, entry_id, digest, {ENTRY_COLUMNS}
    FROM audit_seal LEFT JOIN audit_entry AS entry ON entry.id = entry_id ORDER BY position
"""
# Every genuine entry up to the given id is sealed, so one without a seal was put there afterward.
FIRST_INSERTED_ID = """
    SELECT min(id) FROM audit_entry AS entry
    WHERE id <= %s AND NOT EXISTS (SELECT FROM audit_seal WHERE entry_id = entry.id)
"""


@dataclass(frozen=True)
class Fault:
    """A sign that an entry was tampered with. `what` completes the sentence "Entry 12 …"."""

    entry_id: int
    what: str

    def __str__(self) -> str:
        return f"Entry {self.entry_id} {self.what}."


def first_fault(checkpoints: Checkpoints, last: Checkpoint) -> Fault | None:
    """Return the fault with the lowest entry id, or None if the chain is intact.

    Call this in a snapshot taken after `last` was read, so that the checkpoint is not ahead of the snapshot.
    """
    faults = []
    broken_link = _first_broken_link(checkpoints, last)
    if broken_link:
        faults.append(broken_link)
    [(inserted_id,)] = fetch(FIRST_INSERTED_ID, last.settled_id)
    if inserted_id is not None:
        faults.append(Fault(inserted_id, "was inserted among sealed entries"))
    return min(faults, key=lambda fault: fault.entry_id, default=None)


def _first_broken_link(checkpoints: Checkpoints, last: Checkpoint) -> Fault | None:
    """Compute the chain again from its start, and compare it with the stored links and the checkpoints."""
    remaining_checkpoints = _checkpoints_with_links(checkpoints, last)
    next_checkpoint = next(remaining_checkpoints, None)
    digest = START
    expected_position = 1
    for position, entry_id, stored_digest, *entry in stream(LINKS_WITH_ENTRIES):
        if position > expected_position:
            return _missing_link_fault(checkpoints, expected_position, entry_id)
        digest = link_digest(checkpoints.key, digest, expected_position, tuple(entry))
        if position < expected_position or digest != bytes(stored_digest or b""):
            return _wrong_link_fault(checkpoints, position, entry_id)
        if next_checkpoint and next_checkpoint.position == position:
            if next_checkpoint.digest != digest.hex():
                _, first_entry_id, _ = next_checkpoint.runs[0]
                return Fault(first_entry_id, "or one sealed with it was replaced, along with its seal")
            next_checkpoint = next(remaining_checkpoints, None)
        expected_position += 1
    if expected_position <= last.position:
        # The stored chain ends before its last checkpoint.
        return _missing_link_fault(checkpoints, expected_position, None)
    return None


def _checkpoints_with_links(checkpoints: Checkpoints, last: Checkpoint) -> Iterator[Checkpoint]:
    """Yield the checkpoints, as far as `last`, at which the chain grew."""
    for checkpoint in checkpoints:
        if checkpoint.position > last.position:
            return
        if checkpoint.runs:
            yield checkpoint


def _missing_link_fault(checkpoints: Checkpoints, position: int, next_id: int | None) -> Fault:
    """Describe the lack of a link at this position. `next_id` is the entry of the next link, if any."""
    entry_id = checkpoints.entry_at(position)
    if entry_id is None:
        return Fault(next_id or 0, "follows a gap in the chain: what was sealed before it was removed")
    if _entry_exists(entry_id):
        return Fault(entry_id, "has lost its seal, and may have been altered")
    was_at_end = not Seal.objects.filter(position__gt=position).exists()
    return Fault(entry_id, "was cut off the end" if was_at_end else "was removed")


def _wrong_link_fault(checkpoints: Checkpoints, position: int, stored_id: int) -> Fault:
    """Describe a link whose digest is not that of its entry."""
    entry_id = checkpoints.entry_at(position) or stored_id
    if _entry_exists(entry_id):
        return Fault(entry_id, "was altered, or its seal was")
    was_at_end = not AuditEntry.objects.filter(pk__gt=entry_id).exists()
    return Fault(entry_id, "was cut off the end" if was_at_end else "was removed")


def _entry_exists(entry_id: int) -> bool:
    return AuditEntry.objects.filter(pk=entry_id).exists()
