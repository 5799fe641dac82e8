"""Works out which audit entry ids are settled, meaning that no open transaction can still commit one.

Ids are drawn in order but committed in any order. A gap above the settled id may yet be filled by a slow
transaction. An entry that appears in a gap below it is forged.
"""

from dataclasses import dataclass

from hobit.audit.checkpoints import Checkpoint
from hobit.database.queries import fetch

# An id that the sequence never gave out must not settle those that it has yet to give.
NEWEST_AND_LAST_DRAWN_ID = """
    SELECT coalesce(max(id), 0), coalesce(pg_sequence_last_value('audit_entry_id_seq'), 0) FROM audit_entry
"""
# A transaction takes this lock before it draws an id, and keeps it until its commit is visible.
# Unlike transaction ids, locks mean the same after a restore into another server.
OPEN_WRITERS = """
    SELECT virtualtransaction FROM pg_locks
    WHERE relation = 'audit_entry'::regclass AND mode = 'RowExclusiveLock' AND granted
        AND database = (SELECT oid FROM pg_database WHERE datname = current_database())
"""


@dataclass(frozen=True)
class CommitProgress:
    """How far the audit entries have been committed."""

    newest_id: int
    # No entry up to this id is still to commit.
    settled_id: int
    # Up to this id, only the transactions in `writers` can still commit an entry.
    pending_id: int
    writers: list[str]


def read_commit_progress(last: Checkpoint) -> CommitProgress:
    """Return the progress now, building on the progress that the last checkpoint recorded."""
    # In this order: whoever drew a lower id is then either among the writers or finished.
    [(newest_id, last_drawn_id)] = fetch(NEWEST_AND_LAST_DRAWN_ID)
    writers = sorted(writer for (writer,) in fetch(OPEN_WRITERS))
    highest_genuine_id = min(newest_id, last_drawn_id)
    reached_id = max(highest_genuine_id, last.settled_id)

    if not writers or reached_id == last.settled_id:
        # Nobody is writing, or nothing is new, so there is nothing to wait for.
        return CommitProgress(newest_id, settled_id=reached_id, pending_id=0, writers=[])
    if set(writers) & set(last.writers):
        # A writer from last time is still open, so keep waiting for it.
        return CommitProgress(
            newest_id, settled_id=last.settled_id, pending_id=last.pending_id, writers=last.writers
        )
    # Last time's writers have all finished. What was pending is settled, and the wait is for the new ones.
    settled_id = max(last.settled_id, last.pending_id)
    return CommitProgress(newest_id, settled_id=settled_id, pending_id=reached_id, writers=writers)
