"""Takes and prunes base backups: copies of the whole database, onto which the WAL is replayed."""

import subprocess
import threading
import time
from datetime import datetime, timedelta

from django.conf import settings

from hobit import clock
from hobit.common.files import sync_folder
from hobit.embedded.postgres import Postgres
from hobit.errors import HobitError
from operations.backups.continuous.folder import (
    SEGMENT_NAME,
    STAMP,
    ArchiveFolder,
    Summary,
    pack,
    packed_name,
    segment_number,
    time_of,
)
from operations.backups.continuous.position import TrialPosition

BASE_EVERY = timedelta(days=1)
BASES_KEPT = 7
RETRY_SECONDS = 15
PUBLISH_AFTER = timedelta(seconds=1)


class BaseInProgress:
    """A base backup that a thread is writing under a hidden name, while the archiver goes on."""

    def __init__(self, server: Postgres, folder: ArchiveFolder, first_segment: int) -> None:
        self.finished_at: datetime | None = None
        self.problem = ""
        self._folder = folder
        self._first_segment = first_segment
        self._draft = folder.base / ".draft"
        self._process = server.start_client(
            "pg_basebackup",
            "--pgdata=-",
            "--format=tar",
            "--wal-method=none",
            "--checkpoint=fast",
            "--no-manifest",
            name="hobit_base_backup",
            stdout=subprocess.PIPE,
        )
        threading.Thread(target=self._write, daemon=True).start()

    def publish(self) -> None:
        """Give the backup its final name.

        Call this once the archive has the WAL up to `finished_at`: without that, the copy is of no use.
        """
        name = packed_name(f"{self.finished_at:{STAMP}}-{self._first_segment}.tar")
        self._draft.rename(self._folder.base / name)
        sync_folder(self._folder.base)

    def abandon(self) -> None:
        self._process.kill()

    def _write(self) -> None:
        assert self._process.stdout is not None
        try:
            pack(self._process.stdout, self._draft)
            _, error_output = self._process.communicate()
            if self._process.returncode:
                self._draft.unlink()
                last_line = error_output.decode(errors="replace").strip().rpartition("\n")[2]
                raise HobitError(last_line or "it was killed.")
        except Exception as error:
            self._process.kill()
            self._process.wait()
            self.problem = f"A base backup failed: {error}"
        else:
            self.finished_at = clock.now()


class BaseBackupSchedule:
    """Starts a base backup when one is due, and publishes it when it is done."""

    def __init__(self, server: Postgres, folder: ArchiveFolder) -> None:
        self.in_progress: BaseInProgress | None = None
        # Why the last attempt failed. It stays set until one succeeds.
        self.problem = ""
        self._server = server
        self._folder = folder
        self._next_try = 0.0

    def advance(self, position: TrialPosition, summary: Summary) -> None:
        """Take the next step, if there is one. The archive must have all WAL up to `position`."""
        backup = self.in_progress
        if backup is None:
            if self._is_due(position, summary) and time.monotonic() > self._next_try:
                self.in_progress = BaseInProgress(self._server, self._folder, position.segment)
        elif backup.problem:
            self.in_progress = None
            self.problem = backup.problem
            self._next_try = time.monotonic() + RETRY_SECONDS
        # The pause matters if the data folder is being deleted: pg_basebackup passes over files that vanish.
        elif backup.finished_at and position.at - backup.finished_at > PUBLISH_AFTER:
            self.in_progress = None
            backup.publish()
            self.problem = ""
            summary.keys = settings.HOBIT_BACKUP_KEYS
            prune(self._folder)

    def abandon(self) -> None:
        if self.in_progress:
            self.in_progress.abandon()

    def _is_due(self, position: TrialPosition, summary: Summary) -> bool:
        if not can_be_restored(self._folder, position.segment):
            return True
        newest = self._folder.bases()[-1]
        has_new_keys = summary.keys != settings.HOBIT_BACKUP_KEYS
        return position.at - newest.finished_at > BASE_EVERY or has_new_keys


def can_be_restored(folder: ArchiveFolder, current_segment: int) -> bool:
    """Return whether there is a base backup, and no WAL is missing between the newest one and now."""
    bases = folder.bases()
    if not bases:
        return False
    whole_segments = {number for number, segment in folder.segments().items() if segment.is_whole}
    needed_segments = range(bases[-1].first_segment, current_segment)
    return whole_segments.issuperset(needed_segments)


def prune(folder: ArchiveFolder) -> None:
    """Keep the newest base backups, and whatever a restore from the oldest of them needs."""
    bases = folder.bases()
    for base in bases[:-BASES_KEPT]:
        base.path.unlink()
    kept = bases[-BASES_KEPT:]
    oldest = kept[0]
    for path in folder.wal.iterdir():
        if SEGMENT_NAME.match(path.name) and segment_number(path.name) < oldest.first_segment:
            path.unlink()
    earlier = [path for path in folder.file_sets() if time_of(path) < oldest.finished_at]
    # The last of these was in force when the oldest base backup was taken, so it stays.
    for path in earlier[:-1]:
        path.unlink()
