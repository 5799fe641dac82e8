"""Writes a backup while the trial goes on."""

import os
from collections.abc import Callable
from datetime import datetime
from pathlib import Path
from tempfile import TemporaryFile
from typing import BinaryIO

from django.conf import settings
from pyrage.x25519 import Recipient

from hobit import clock
from hobit.audit.key import read_key
from hobit.audit.sealing import seal_outstanding
from hobit.common.files import written_whole
from hobit.errors import HobitError
from operations.backups import archive, database, encryption
from operations.backups.files import add_files, key_check
from operations.backups.manifest import Manifest
from operations.backups.models import Backup


def write_backup(
    path: Path,
    progress: Callable[[str], None] = lambda text: None,
    *,
    one_time_key: encryption.PrivateKey | None = None,
) -> Backup:
    """Write a backup, and return an unsaved row for the caller to record.

    The file gets its name only once it has been read back. An encrypted file is also encrypted to a one-time
    key, so that a server with no private key can do that. The key is never stored. A caller that wants to
    read the file too gives its own.
    """
    public_keys = encryption.public_keys()
    with written_whole(path, precious=True) as file:
        _require_nothing_else_at(path)
        taken_at = clock.now()
        if public_keys:
            one_time_key = one_time_key or encryption.PrivateKey.generate()
            _write_encrypted(file, [*public_keys, one_time_key.to_public()], taken_at, progress)
            progress("Reading it back")
            _check_encrypted(file, one_time_key, path)
            sha256 = archive.sha256_of(file)
        else:
            _write_members(file, taken_at, progress)
            progress("Reading it back")
            sha256 = archive.checked(file, path).sha256
        size = file.seek(0, os.SEEK_END)
    progress("")
    return Backup(taken_at=taken_at, nightly=False, file_name=printable_name(path), size=size, sha256=sha256)


def printable_name(path: Path) -> str:
    """Return the file's name with any bytes that are not UTF-8 replaced, so that it can be stored."""
    return os.fsencode(path.name).decode(errors="replace")


def _write_encrypted(
    file: BinaryIO, keys: list[Recipient], taken_at: datetime, progress: Callable[[str], None]
) -> None:
    # The unencrypted backup is only ever a nameless file, on the disk that has the keys anyway.
    with TemporaryFile(dir=settings.HOBIT_HOME) as plain:
        _write_members(plain, taken_at, progress)
        progress("Encrypting")
        plain.seek(0)
        encryption.encrypt(plain, file, keys)


def _check_encrypted(file: BinaryIO, key: encryption.PrivateKey, path: Path) -> None:
    with TemporaryFile(dir=settings.HOBIT_HOME) as decrypted:
        file.seek(0)
        encryption.decrypt(file, decrypted, [key], path=path)
        archive.checked(decrypted, path)


def _write_members(file: BinaryIO, taken_at: datetime, progress: Callable[[str], None]) -> None:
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


def _require_nothing_else_at(path: Path) -> None:
    """Raise if writing here would replace anything but an empty file or an earlier backup."""
    if path.exists() and path.stat().st_size:
        with path.open("rb") as file:
            if not _is_backup(file):
                raise HobitError(f"Cannot write {path}: it exists and is not a backup. Give another name.")


def _is_backup(file: BinaryIO) -> bool:
    if encryption.is_encrypted(file):
        # It cannot be looked into, and might be anything.
        return Backup.objects.filter(sha256=archive.sha256_of(file)).exists()
    return archive.has_mark(file)
