"""Reads how far the trial has come: its WAL, its audit trail and its audit checkpoints."""

from dataclasses import dataclass
from datetime import datetime
from typing import Any

from hobit import clock
from hobit.audit.checkpoints import checkpoint_file
from hobit.embedded.postgres import run_sql
from operations.backups.continuous.folder import SEGMENT_BYTES

TRAIL_ENDS = "SELECT (SELECT max(id) FROM audit_entry), (SELECT max(position) FROM audit_seal)"
WAL_POSITION = "SELECT (pg_current_wal_flush_lsn() - '0/0')::bigint"


@dataclass(frozen=True)
class TrialPosition:
    """How far the trial had come at an instant."""

    at: datetime
    # The size of the audit checkpoints file, or None if it is missing.
    checkpoint_bytes: int | None
    last_entry: int
    last_seal: int
    wal_position: int

    @property
    def segment(self) -> int:
        """The number of the WAL segment that was being written."""
        return self.wal_position // SEGMENT_BYTES


def read_position(connection: Any) -> TrialPosition:
    # In this order: the WAL then holds every entry, and every seal that a checkpoint names.
    at = clock.now()
    try:
        checkpoint_bytes = checkpoint_file().stat().st_size
    except FileNotFoundError:
        checkpoint_bytes = None
    [(last_entry, last_seal)] = run_sql(connection, TRAIL_ENDS)
    wal_position = read_wal_position(connection)
    return TrialPosition(at, checkpoint_bytes, last_entry or 0, last_seal or 0, wal_position)


def read_wal_position(connection: Any) -> int:
    """Return how many bytes of WAL the database has flushed since it was created."""
    [(wal_position,)] = run_sql(connection, WAL_POSITION)
    return int(wal_position)
