"""Base backups: copies of the whole database, from which the WAL is replayed."""

import subprocess
import threading
from datetime import datetime, timedelta

from hobit import clock
from hobit.common.files import sync_folder
from hobit.embedded.postgres import Postgres
from hobit.errors import HobitError
from operations.backups.continuous.folder import (
    SEGMENT_NAME,
    STAMP,
    ArchiveFolder,
    pack,
    packed_name,
    segment_number,
    time_of,
)

BASE_EVERY = timedelta(days=1)
BASES_KEPT = 7


class BaseInProgress:
    """It is written on a thread, under a hidden name, while the archiver goes on with its rounds."""

    def __init__(self, server: Postgres, folder: ArchiveFolder, first_segment: int) -> None:
        self.finished_at: datetime | None = None
        self.problem = ""
        self._folder = folder
        self._first_segment = first_segment
        self._draft = folder.base / ".draft"
        self._process = server.start_client(
            "pg_basebackup",
            *("--pgdata=-", "--format=tar", "--wal-method=none", "--checkpoint=fast", "--no-manifest"),
            name="hobit_base_backup",
            stdout=subprocess.PIPE,
        )
        threading.Thread(target=self._write, daemon=True).start()

    def publish(self) -> None:
        """Call once the archive has the WAL up to `finished_at`: without that, the copy is of no use."""
        name = packed_name(f"{self.finished_at:{STAMP}}-{self._first_segment}.tar")
        self._draft.rename(self._folder.base / name)
        sync_folder(self._folder.base)

    def abandon(self) -> None:
        self._process.kill()

    def _write(self) -> None:
        assert self._process.stdout is not None
        try:
            pack(self._process.stdout, self._draft)
            said = self._process.communicate()[1].decode(errors="replace")
            if self._process.returncode:
                self._draft.unlink()
                last_line = said.strip().rpartition("\n")[2]
                raise HobitError(last_line or "it was killed.")
        except Exception as error:
            self._process.kill()
            self._process.wait()
            self.problem = f"A base backup failed: {error}"
        else:
            self.finished_at = clock.now()


def can_be_restored(folder: ArchiveFolder, current_segment: int) -> bool:
    """Whether there is a base backup, and no WAL is missing between it and now."""
    bases = folder.bases()
    if not bases:
        return False
    whole = {number for number, segment in folder.segments().items() if segment.is_whole}
    return whole.issuperset(range(bases[-1].first_segment, current_segment))


def prune(folder: ArchiveFolder) -> None:
    """Keep the newest base backups, and whatever a restore from the oldest of them needs."""
    bases = folder.bases()
    for base in bases[:-BASES_KEPT]:
        base.path.unlink()
    oldest = bases[-BASES_KEPT:][0]
    for path in folder.wal.iterdir():
        if SEGMENT_NAME.match(path.name) and segment_number(path.name) < oldest.first_segment:
            path.unlink()
    earlier = [path for path in folder.file_sets() if time_of(path) < oldest.finished_at]
    for path in earlier[:-1]:
        path.unlink()
