"""Adds committed audit entries to the hash chain. It only reads the entries, so no save waits for it."""

import fcntl
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

from django.db import connection, transaction

from hobit.audit.actions import Author, record_event
from hobit.audit.checkpoints import Checkpoint, Checkpoints, checkpoint_file, runs_of, wrong_key_error
from hobit.audit.commit_progress import read_commit_progress
from hobit.audit.key import folder, make_key_if_none, read_key
from hobit.audit.links import ENTRY_COLUMNS, START, link_digest
from hobit.audit.models import Seal
from hobit.database.locks import transaction_lock
from hobit.database.queries import Row, fetch
from hobit.errors import HobitError

BATCH = 2000
# OFFSET keeps this a probe of the index for each entry, whatever the planner believes about the chain.
UNSEALED = f"""
    SELECT {ENTRY_COLUMNS} FROM audit_entry AS entry
    WHERE id > %s AND id <= %s AND NOT EXISTS (SELECT FROM audit_seal WHERE entry_id = entry.id OFFSET 0)
    ORDER BY id LIMIT %s
"""
LINKS_AFTER = (
    "SELECT position, entry_id, digest FROM audit_seal WHERE position > %s ORDER BY position LIMIT %s"
)
FIRST_LINK = f"""
    SELECT digest, {ENTRY_COLUMNS} FROM audit_seal JOIN audit_entry AS entry ON entry.id = entry_id
    WHERE position = 1
"""


def seal_outstanding() -> int:
    """Seal what was committed before the call, and say how many entries that was.

    Inside a transaction it seals nothing: a rollback would leave a checkpoint ahead of the chain.
    """
    if connection.in_atomic_block:
        return 0
    with audit_files_lock():
        checkpoints = _open_checkpoints()
        last = checkpoints.latest()
        progress = read_commit_progress(last)
        sealed_count = 0
        after_id = last.settled_id
        while True:
            with transaction.atomic():
                transaction_lock("extending the audit chain")
                # A checkpoint must never get to the disk before its links.
                fetch("SELECT set_config('synchronous_commit', 'on', true)")
                last = _catch_up(checkpoints, last)
                entries = fetch(UNSEALED, after_id, progress.newest_id, BATCH)
                head = _extend(checkpoints.key, last, entries)
            sealed_count += len(entries)

            is_last_batch = len(entries) < BATCH
            if is_last_batch:
                settled_id = progress.settled_id
            else:
                # The entries after this batch are not sealed yet, so they cannot count as settled.
                after_id = _id_of(entries[-1])
                settled_id = min(after_id, progress.settled_id)
            head = replace(
                head, settled_id=settled_id, pending_id=progress.pending_id, writers=progress.writers
            )
            # An idle trial adds no lines to the file.
            has_changed = head != replace(last, runs=[])
            if has_changed:
                checkpoints.append(head)
            if is_last_batch:
                return sealed_count
            last = head


def restart_checkpoints(*, by: Author) -> None:
    """Start a new checkpoint file from the chain as it stands, and record that in the audit trail."""
    with audit_files_lock():
        if checkpoint_file().exists():
            raise HobitError(f"{checkpoint_file()} exists. New checkpoints are only for when it is lost.")
        key = read_key()
        for digest, *entry in fetch(FIRST_LINK):
            if bytes(digest) != link_digest(key, START, 1, tuple(entry)):
                raise HobitError(f"{wrong_key_error()} If it is right, entry {entry[0]} was altered.")
        record_event(event="new_checkpoints", by=by)
        Checkpoints(key).begin()


def _open_checkpoints() -> Checkpoints:
    """Return the checkpoint file. For a trial that has sealed nothing yet, create it and the key first."""
    if checkpoint_file().exists():
        return Checkpoints(read_key())
    if Seal.objects.exists():
        # If the key is missing too, report that first.
        read_key()
        raise HobitError(
            f"The audit checkpoints {checkpoint_file()} are missing, so entries cut off the end would go "
            "unnoticed. Restore the file from a backup. If there is none, "
            "`hobit verify_audit --new-checkpoints` starts again from the chain as it stands."
        )
    make_key_if_none()
    checkpoints = Checkpoints(read_key())
    checkpoints.begin()
    return checkpoints


def _catch_up(checkpoints: Checkpoints, last: Checkpoint) -> Checkpoint:
    """Add checkpoints for links made by a sealer that crashed or runs elsewhere, and return the latest.

    The links are not checked here. A forged one still fails verification.
    """
    while links := fetch(LINKS_AFTER, last.position, BATCH):
        last_position, _, last_digest = links[-1]
        runs = runs_of((position, entry_id) for position, entry_id, _ in links)
        last = replace(last, position=last_position, digest=last_digest.hex(), runs=runs)
        checkpoints.append(last)
    return last


def _extend(key: bytes, last: Checkpoint, entries: list[Row]) -> Checkpoint:
    """Store a link for each entry, and return the checkpoint of the chain's new end.

    It continues from the checkpoint, not from the table's last row, so that links which someone has cut
    off the end leave a permanent gap.
    """
    positions = []
    entry_ids = []
    digests = []
    position = last.position
    digest = bytes.fromhex(last.digest)
    for entry in entries:
        position += 1
        digest = link_digest(key, digest, position, entry)
        positions.append(position)
        entry_ids.append(_id_of(entry))
        digests.append(digest)
    if entries:
        with connection.cursor() as cursor:
            cursor.execute(
                "INSERT INTO audit_seal (position, entry_id, digest) "
                "SELECT * FROM unnest(%s::bigint[], %s::bigint[], %s::bytea[])",
                [positions, entry_ids, digests],
            )
    runs = runs_of(zip(positions, entry_ids, strict=True))
    return replace(last, position=position, digest=digest.hex(), runs=runs)


def _id_of(entry: Row) -> int:
    """Return the id of an entry that was read as ENTRY_COLUMNS."""
    return int(entry[0])


@contextmanager
def audit_files_lock() -> Iterator[None]:
    """Keep other processes from changing the audit key and the checkpoints during the block."""
    try:
        folder().mkdir(mode=0o700, parents=True, exist_ok=True)
        with (folder() / "lock").open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            yield
    except OSError as error:
        raise HobitError(f"Cannot keep audit checkpoints in {folder()}: {error.strerror}.") from None
