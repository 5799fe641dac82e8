"""Adds committed entries to the chain. It only reads the trail, so no save ever waits for it."""

import fcntl
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

from django.db import connection, transaction

from hobit.audit.actions import Author, record_event
from hobit.audit.checkpoints import Checkpoint, Checkpoints, checkpoint_file, runs_of, wrong_key
from hobit.audit.horizon import look_ahead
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
    with sole_use_of_files():
        checkpoints = _open_checkpoints()
        last = checkpoints.latest()
        horizon = look_ahead(last)
        sealed, after = 0, last.settled_id
        while True:
            with transaction.atomic():
                transaction_lock("extending the audit chain")
                # A checkpoint must never get to the disk before its links.
                fetch("SELECT set_config('synchronous_commit', 'on', true)")
                last = _catch_up(checkpoints, last)
                entries = fetch(UNSEALED, after, horizon.newest_id, BATCH)
                head = _extend(checkpoints.key, last, entries)
            sealed += len(entries)
            finished = len(entries) < BATCH
            after = horizon.settled_id if finished else entries[-1][0]
            head = replace(
                head,
                settled_id=min(after, horizon.settled_id),
                pending_id=horizon.pending_id,
                writers=horizon.writers,
            )
            if head != replace(last, runs=[]):
                checkpoints.append(head)
            if finished:
                return sealed
            last = head


def restart_checkpoints(*, by: Author) -> None:
    """Take the chain as it stands, after its checkpoints were lost. The trail says that this was done."""
    with sole_use_of_files():
        if checkpoint_file().exists():
            raise HobitError(f"{checkpoint_file()} exists. New checkpoints are only for when it is lost.")
        key = read_key()
        for digest, *entry in fetch(FIRST_LINK):
            if bytes(digest) != link_digest(key, START, 1, tuple(entry)):
                raise HobitError(f"{wrong_key()} If it is right, entry {entry[0]} was altered.")
        record_event(event="new_checkpoints", by=by)
        Checkpoints(key).begin()


def _open_checkpoints() -> Checkpoints:
    if checkpoint_file().exists():
        return Checkpoints(read_key())
    if Seal.objects.exists():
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
    """Note links from a sealer that crashed or runs elsewhere. A forged one still fails verification."""
    later = "SELECT position, entry_id, digest FROM audit_seal WHERE position > %s ORDER BY position LIMIT %s"
    while links := fetch(later, last.position, BATCH):
        position, _, digest = links[-1]
        last = replace(last, position=position, digest=digest.hex(), runs=runs_of(each[:2] for each in links))
        checkpoints.append(last)
    return last


def _extend(key: bytes, last: Checkpoint, entries: list[Row]) -> Checkpoint:
    """From the checkpoint, not from the table's last row, so that a cut stays a hole for good."""
    positions = list(range(last.position + 1, last.position + 1 + len(entries)))
    ids, digests = [entry[0] for entry in entries], [bytes.fromhex(last.digest)]
    for position, entry in zip(positions, entries, strict=True):
        digests.append(link_digest(key, digests[-1], position, entry))
    if entries:
        with connection.cursor() as cursor:
            cursor.execute(
                "INSERT INTO audit_seal (position, entry_id, digest) "
                "SELECT * FROM unnest(%s::bigint[], %s::bigint[], %s::bytea[])",
                [positions, ids, digests[1:]],
            )
    runs = runs_of(zip(positions, ids, strict=True))
    return replace(last, position=last.position + len(entries), digest=digests[-1].hex(), runs=runs)


@contextmanager
def sole_use_of_files() -> Iterator[None]:
    try:
        folder().mkdir(mode=0o700, parents=True, exist_ok=True)
        with (folder() / "lock").open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            yield
    except OSError as error:
        raise HobitError(f"Cannot keep audit checkpoints in {folder()}: {error.strerror}.") from None
