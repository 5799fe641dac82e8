"""Tells a gap in the ids that a slow transaction may yet fill from one that nothing genuine ever will."""

from dataclasses import dataclass

from hobit.audit.checkpoints import Checkpoint
from hobit.database.queries import fetch

# An id that the sequence never gave out must not settle those that it has yet to give.
NEWEST = """
    SELECT coalesce(max(id), 0), coalesce(pg_sequence_last_value('audit_entry_id_seq'), 0) FROM audit_entry
"""
# A transaction takes this lock before it draws an id, and keeps it until its commit is visible.
# Unlike transaction ids, locks mean the same after a restore into another server.
WRITERS = """
    SELECT virtualtransaction FROM pg_locks
    WHERE relation = 'audit_entry'::regclass AND mode = 'RowExclusiveLock' AND granted
        AND database = (SELECT oid FROM pg_database WHERE datname = current_database())
"""


@dataclass(frozen=True)
class Horizon:
    newest_id: int
    # No entry up to this id is still to commit.
    settled_id: int
    pending_id: int
    writers: list[str]


def look_ahead(last: Checkpoint) -> Horizon:
    # In this order: whoever drew a lower id is then either among the writers or finished.
    [(newest, drawn)] = fetch(NEWEST)
    writers = sorted(writer for (writer,) in fetch(WRITERS))
    reached = max(min(newest, drawn), last.settled_id)
    if not writers or reached == last.settled_id:
        return Horizon(newest, reached, 0, [])
    if set(writers) & set(last.writers):
        return Horizon(newest, last.settled_id, last.pending_id, last.writers)
    return Horizon(newest, max(last.settled_id, last.pending_id), reached, writers)
