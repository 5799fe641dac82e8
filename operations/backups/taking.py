"""Writes a backup while the trial goes on."""

import os
from collections.abc import Callable
from pathlib import Path

from hobit import clock
from hobit.audit.key import read_key
from hobit.audit.sealing import seal_outstanding
from hobit.errors import HobitError
from hobit.output import written_whole
from operations.backups import archive, database
from operations.backups.files import add_files, key_check
from operations.backups.manifest import Manifest
from operations.backups.models import Backup


def write_backup(path: Path, progress: Callable[[str], None] = lambda text: None) -> Backup:
    """The file is named once it has been read back. The row is for the caller to record."""
    with written_whole(path, precious=True) as file:
        _require_nothing_else_at(path)
        taken_at = clock.now()
        progress("Sealing")
        seal_outstanding()
        with archive.writing(file) as members:
            # Before the snapshot: checkpoints that were ahead of the chain would report its end as cut off.
            files = add_files(members)
            manifest = Manifest(
                taken_at=taken_at,
                files=files,
                database=database.dump(members, progress),
                audit_key_check=key_check(read_key()),
            )
            members.writestr(archive.MANIFEST, manifest.model_dump_json(indent=1))
        progress("Reading it back")
        sha256, size = archive.checked(file, path).sha256, file.seek(0, os.SEEK_END)
    progress("")
    return Backup(taken_at=taken_at, nightly=False, file_name=printable_name(path), size=size, sha256=sha256)


def printable_name(path: Path) -> str:
    return os.fsencode(path.name).decode(errors="replace")


def _require_nothing_else_at(path: Path) -> None:
    if path.exists() and path.stat().st_size:
        with path.open("rb") as file:
            if not archive.has_mark(file):
                raise HobitError(f"Cannot write {path}: it exists and is not a backup. Give another name.")
