"""Copies to the archive what a trial needs beside its database."""

import hashlib
import os
from io import BytesIO
from pathlib import Path
from typing import BinaryIO

from django.conf import settings

from hobit import __version__, clock
from hobit.audit.checkpoints import checkpoint_file
from hobit.audit.key import read_key
from hobit.common.files import written_whole
from hobit.config import environment
from hobit.errors import HobitError
from operations.backups import archive
from operations.backups.continuous.folder import STAMP, ArchiveFolder, pack, packed_name
from operations.backups.files import key_check, study_and_secrets
from operations.backups.manifest import Database, Manifest
from operations.editions.folders import read_file

COMPARED_BYTES = 4096


def read_trial_files() -> dict[str, bytes]:
    """Return the contents of the study's files and the secrets, by their names in a backup."""
    # An amendment may have been adopted since this process started.
    settings.HOBIT_STUDY = environment.study(settings.HOBIT_HOME)
    contents = {name: read_file(path) for name, path in study_and_secrets().items()}
    if archive.SECRET_KEY not in contents:
        raise HobitError(f"{settings.SECRET_KEY_FILE} is missing.")
    # This raises if the audit key is missing.
    read_key()
    return contents


def copy_trial_files(folder: ArchiveFolder, contents: dict[str, bytes]) -> None:
    """Add a new edition of these files to the archive, if anything has changed.

    An edition is a backup without tables, and is checked as one.
    """
    # The server cannot read an encrypted edition, so it keeps the newest one's digest beside it.
    digest_file = folder.files / "newest.sha256"
    described = repr([__version__, settings.HOBIT_BACKUP_KEYS, sorted(contents.items())])
    digest = hashlib.sha256(described.encode()).hexdigest().encode()
    if folder.file_sets() and digest_file.exists() and digest_file.read_bytes() == digest:
        return
    manifest = Manifest(
        taken_at=clock.now(),
        files=[archive.CHECKPOINTS, *contents],
        database=Database(migrations=[], tables=[], sequences={}),
        audit_key_check=key_check(read_key()),
    )
    # The checkpoints change all the time, and are copied by themselves.
    edition = as_backup(manifest, contents | {archive.CHECKPOINTS: b""})
    file_name = packed_name(f"{manifest.taken_at:{STAMP}}.zip")
    pack(edition, folder.files / file_name)
    with written_whole(digest_file, precious=True) as file:
        file.write(digest)


def as_backup(manifest: Manifest, contents: dict[str, bytes]) -> BytesIO:
    """Return an in-memory backup file that holds the manifest and these contents."""
    file = BytesIO()
    with archive.writing(file) as members:
        for name, content in contents.items():
            members.writestr(name, content)
        members.writestr(archive.MANIFEST, manifest.model_dump_json(indent=1))
    file.seek(0)
    return file


def copy_checkpoints(folder: ArchiveFolder, size: int) -> None:
    """Bring the archive's copy of the audit checkpoints up to their first `size` bytes.

    Later bytes may name seals that the archive does not have yet.
    """
    with checkpoint_file().open("rb") as source:
        if folder.checkpoints.exists() and _extend_copy(folder.checkpoints, source, size):
            return
        # There is no copy yet, or the checkpoints were started again.
        source.seek(0)
        with written_whole(folder.checkpoints, precious=True) as new_copy:
            new_copy.write(source.read(size))


def _extend_copy(path: Path, source: BinaryIO, size: int) -> bool:
    """Append what the copy lacks. Return False, with nothing written, if it does not match the source."""
    with path.open("r+b") as copy:
        copied_bytes = copy.seek(0, os.SEEK_END)
        if copied_bytes > size:
            return False
        # Only the end is compared, because this runs in every round.
        tail_start = max(0, copied_bytes - COMPARED_BYTES)
        copy.seek(tail_start)
        source.seek(tail_start)
        if copy.read() != source.read(copied_bytes - tail_start):
            return False
        if copied_bytes < size:
            copy.write(source.read(size - copied_bytes))
            copy.flush()
            os.fsync(copy.fileno())
        return True
