"""Keeps pg_receivewal running, and packs the segments that it has filled."""

import subprocess
import time
from contextlib import suppress
from typing import Any

from hobit.embedded.archiver import Archiver
from hobit.embedded.commit_guard import RECEIVER_NAME
from hobit.embedded.postgres import Postgres, run_sql
from hobit.errors import HobitError
from operations.backups.continuous.folder import SEGMENT_BYTES, ArchiveFolder, Segment, pack, packed_name

# The database keeps this much WAL for an absent receiver. Beyond it, the archive needs a new base.
MOST_KEPT_WAL = "1GB"
STALLED_SECONDS = 5
CATCH_UP_SECONDS = 1
SEGMENTS_PACKED_PER_ROUND = 4
FROM_SLOT = f"FROM pg_replication_slots WHERE slot_name = '{RECEIVER_NAME}'"


class Receiver:
    """The pg_receivewal process, which streams the WAL into the archive's `incoming` folder."""

    def __init__(self, server: Postgres, folder: ArchiveFolder) -> None:
        self.server = server
        self.folder = folder
        # Why the last one ended, until a new one has caught up.
        self.last_error = ""
        self._process: subprocess.Popen[bytes] | None = None
        self._position: int | None = None
        self._moved_at = time.monotonic()

    def keep_running(self, connection: Any) -> None:
        """Start the process, or start it again if it has ended or stalled."""
        if self._process is not None and self._process.poll() is not None:
            _, error_output = self._process.communicate()
            first_line = error_output.decode(errors="replace").strip().partition("\n")[0]
            self.last_error = first_line or "it was killed"
            self._process = None
        if self._process is not None and time.monotonic() - self._moved_at > STALLED_SECONDS:
            self.last_error = "it stopped answering"
            self.stop()
        if self._process is None:
            self._start(connection)

    def reaches(self, connection: Any, goal: int, seconds: float = CATCH_UP_SECONDS) -> bool:
        """Wait up to `seconds`, and return whether the archive has the WAL up to `goal` on its disk."""
        deadline = time.monotonic() + seconds
        while True:
            position = _flushed_position(connection)
            if position != self._position:
                self._position = position
                self._moved_at = time.monotonic()
            if position and position >= goal and not self.has_lost_its_file():
                self._moved_at = time.monotonic()
                self.last_error = ""
                return True
            if time.monotonic() > deadline:
                return False
            time.sleep(0.05)

    def has_lost_its_file(self) -> bool:
        """Return whether the segment being written is gone.

        The receiver does not notice that its file was deleted, and goes on acknowledging commits.
        """
        if not self._position:
            return False
        last_written_segment = (self._position - 1) // SEGMENT_BYTES
        return last_written_segment not in self.folder.segments()

    def pack_filled_segments(self) -> None:
        """Pack a few full segments. Packing a whole backlog would keep the archiver from reporting."""
        filled = [segment for segment in self.folder.received() if segment.is_whole]
        for segment in filled[:SEGMENTS_PACKED_PER_ROUND]:
            self._pack(segment)

    def stop(self) -> None:
        if self._process is not None:
            self._process.kill()
            with suppress(subprocess.TimeoutExpired):
                self._process.communicate(timeout=1)
            self._process = None

    def _start(self, connection: Any) -> None:
        Archiver(self.server.home, self.server.sockets).end_receivers()
        run_sql(connection, f"SELECT pg_terminate_backend(active_pid, 1000) {FROM_SLOT} AND active")
        position = _flushed_position(connection)
        if not position:
            position = _make_slot(connection)
        # It goes on from the files that it finds, so none may be older than what the database still has.
        self.pack_earlier_than(position // SEGMENT_BYTES)
        self._process = self.server.start_client(
            "pg_receivewal",
            f"--directory={self.folder.incoming}",
            f"--slot={RECEIVER_NAME}",
            "--synchronous",
            "--no-loop",
            # It does not confirm the end of a segment at once, but with its next report, which must come
            # before a commit that waits there is let go.
            "--status-interval=1",
            name=RECEIVER_NAME,
        )
        self._moved_at = time.monotonic()

    def pack_earlier_than(self, number: int | None) -> None:
        """Pack the received segments before this one, or all of them if `number` is None.

        Partial segments are packed too, so the receiver must not be running.
        """
        for segment in self.folder.received():
            if segment.path.stat().st_size < SEGMENT_BYTES:
                # A file gets its full size before any content. This one met a full disk.
                segment.path.unlink()
            elif number is None or segment.number < number:
                self._pack(segment)

    def _pack(self, segment: Segment) -> None:
        with segment.path.open("rb") as file:
            pack(file, self.folder.wal / packed_name(segment.path.name))
        segment.path.unlink()


def _flushed_position(connection: Any) -> int | None:
    """Return how far the receiver has written, or None if its replication slot is missing or lost."""
    rows = run_sql(connection, f"SELECT (restart_lsn - '0/0')::bigint {FROM_SLOT} AND wal_status <> 'lost'")
    return rows[0][0] if rows else None


def _make_slot(connection: Any) -> int:
    """Create the receiver's replication slot afresh, and return the position at which it starts."""
    run_sql(connection, f"ALTER SYSTEM SET max_slot_wal_keep_size = '{MOST_KEPT_WAL}'")
    run_sql(connection, "SELECT pg_reload_conf()")
    run_sql(connection, f"SELECT pg_drop_replication_slot(slot_name) {FROM_SLOT}")
    run_sql(connection, f"SELECT pg_create_physical_replication_slot('{RECEIVER_NAME}', true)")
    if position := _flushed_position(connection):
        return position
    raise HobitError("The database keeps no WAL for the archive.")
