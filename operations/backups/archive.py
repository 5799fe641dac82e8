"""The backup file's format: a ZIP archive whose last 64 bytes are the SHA-256 of every byte before them."""

import hashlib
import os
import re
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryFile
from typing import BinaryIO
from zipfile import ZIP_DEFLATED, BadZipFile, ZipFile

from hobit.errors import HobitError
from operations.backups import encryption
from operations.backups.manifest import Manifest, read_manifest
from operations.editions.folders import FILE_PATTERN

MANIFEST = "manifest.json"
CHECKPOINTS = "audit/checkpoints"
AUDIT_KEY = "audit/key"
SECRET_KEY = "secret-key"
DEMO_PASSWORD = "demo-password"
STUDY = "study"
STUDY_FILE = f"{STUDY}/{FILE_PATTERN}"
# Each is a path in the data folder, and nothing else is ever written there.
FILE_NAME = re.compile("|".join([CHECKPOINTS, AUDIT_KEY, SECRET_KEY, DEMO_PASSWORD, STUDY_FILE]))
ESSENTIAL = (CHECKPOINTS, f"{STUDY}/study.toml")
# The ZIP comment is this marker followed by the checksum, so both are at the very end of the file.
MARK = b"hobit backup, SHA-256 "
DIGEST_LENGTH = 64
LARGEST_MANIFEST = 5_000_000
CHUNK = 1 << 20


@dataclass(frozen=True)
class Archive:
    """An open backup that has passed its checks. `sha256` is the digest of the whole file as it is stored."""

    members: ZipFile
    manifest: Manifest
    sha256: str


@contextmanager
def writing(file: BinaryIO) -> Iterator[ZipFile]:
    """Yield a ZIP archive to fill, and end the file with its checksum when the block finishes."""
    with ZipFile(file, "w", ZIP_DEFLATED, strict_timestamps=False) as members:
        # The zeros keep room for the checksum, which is written over them below.
        members.comment = MARK + bytes(DIGEST_LENGTH)
        yield members
    digest = _hash_of_body(file).hexdigest()
    file.write(digest.encode())
    file.flush()


@contextmanager
def opened(path: Path, keys: Sequence[encryption.PrivateKey] = ()) -> Iterator[Archive]:
    """Open and check a backup, decrypting it if necessary.

    The file stays open for the whole block, so that what is restored is the file that was checked.
    """
    try:
        if path.exists() and not path.is_file():
            raise HobitError(
                f"{path} is a folder or a device, and not an archive. "
                "Give a file that `hobit backup` wrote, or the folder that HOBIT_ARCHIVE named."
            )
        file = path.open("rb")
    except OSError as error:
        raise HobitError(f"Cannot read {path}: {error.strerror}.") from None
    with file:
        if not encryption.is_encrypted(file):
            yield checked(file, path)
            return
        # This file has no name, so nothing is left of it however the process ends.
        with TemporaryFile() as decrypted:
            encryption.decrypt(file, decrypted, keys, path=path)
            backup = checked(decrypted, path)
            yield replace(backup, sha256=sha256_of(file))


def sha256_of(file: BinaryIO) -> str:
    file.seek(0)
    digest = hashlib.sha256()
    while chunk := file.read(CHUNK):
        digest.update(chunk)
    return digest.hexdigest()


def checked(file: BinaryIO, path: Path) -> Archive:
    """Check an unencrypted backup's checksum and contents, and return it. `path` is only for messages."""
    try:
        if not has_mark(file):
            if file.tell() == 0:
                raise HobitError(f"{path} is empty.")
            raise HobitError(f"{path} is not a hobit backup, or its end is missing or damaged.")
        digest = _hash_of_body(file)
        stated_checksum = file.read()
        if stated_checksum != digest.hexdigest().encode():
            raise ValueError("its checksum does not match")
        # With its last bytes added, this is the digest of the whole file.
        digest.update(stated_checksum)
        members = ZipFile(file)
        manifest = _checked_manifest(members)
        return Archive(members, manifest, digest.hexdigest())
    except OSError as error:
        raise HobitError(f"Cannot read {path}: {error.strerror}.") from None
    except (ValueError, BadZipFile, zlib.error, EOFError, RuntimeError) as error:
        cause = str(error).splitlines()[0]
        raise HobitError(f"{path} is damaged: {cause}. Use another copy.") from None


def has_mark(file: BinaryIO) -> bool:
    """Return whether the file ends as a hobit backup does, with the marker before its checksum."""
    size = file.seek(0, os.SEEK_END)
    file.seek(max(0, size - DIGEST_LENGTH - len(MARK)))
    return file.read(len(MARK)) == MARK


def _hash_of_body(file: BinaryIO) -> "hashlib._Hash":
    """Hash everything before the checksum, and leave the file positioned at the checksum."""
    digest = hashlib.sha256()
    size = file.seek(0, os.SEEK_END)
    remaining = max(0, size - DIGEST_LENGTH)
    file.seek(0)
    while chunk := file.read(min(CHUNK, remaining)):
        digest.update(chunk)
        remaining -= len(chunk)
    return digest


def _checked_manifest(members: ZipFile) -> Manifest:
    """Return the manifest, or raise ValueError if the members are not exactly those that it lists."""
    names = members.namelist()
    if MANIFEST not in names or members.getinfo(MANIFEST).file_size > LARGEST_MANIFEST:
        raise ValueError(f"it has no usable {MANIFEST}")
    manifest = read_manifest(members.read(MANIFEST))
    row_counts = {table.member: table.rows for table in manifest.database.tables}
    expected = {MANIFEST, *row_counts, *manifest.files}

    strays = [name for name in manifest.files if not FILE_NAME.fullmatch(name)]
    strays += [name for name in names if name not in expected]
    if strays:
        raise ValueError(f"{strays[0]!r} does not belong in a backup")

    missing = [name for name in ESSENTIAL if name not in manifest.files]
    missing += sorted(expected - set(names))
    if missing:
        raise ValueError(f"it lacks {missing[0]}")
    if len(names) > len(expected):
        raise ValueError("it holds a name twice")

    for name in names:
        # Members that are not tables are read too, for the sake of their CRC.
        line_count = _count_lines(members, name)
        if name in row_counts and line_count != row_counts[name]:
            raise ValueError(f"{name} has {line_count} rows instead of {row_counts[name]}")
    return manifest


def _count_lines(members: ZipFile, name: str) -> int:
    """Count a member's lines. This also checks its CRC, which was taken before it went to the disk."""
    line_count = 0
    with members.open(name) as member:
        while chunk := member.read(CHUNK):
            line_count += chunk.count(b"\n")
    return line_count
