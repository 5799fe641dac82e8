"""The file: a ZIP archive whose last 64 bytes are the SHA-256 of every byte before them."""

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
MARK = b"hobit backup, SHA-256 "
DIGEST_LENGTH = 64
LARGEST_MANIFEST = 5_000_000
CHUNK = 1 << 20


@dataclass(frozen=True)
class Archive:
    members: ZipFile
    manifest: Manifest
    sha256: str


@contextmanager
def writing(file: BinaryIO) -> Iterator[ZipFile]:
    with ZipFile(file, "w", ZIP_DEFLATED, strict_timestamps=False) as members:
        members.comment = MARK + bytes(DIGEST_LENGTH)
        yield members
    digest = _hash_of_body(file).hexdigest()
    file.write(digest.encode())
    file.flush()


@contextmanager
def opened(path: Path, keys: Sequence[encryption.PrivateKey] = ()) -> Iterator[Archive]:
    """It stays open, so that what is restored is the file that was checked."""
    try:
        if path.exists() and not path.is_file():
            raise HobitError(
                f"{path} is a folder or a device, and no archive. "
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
            yield replace(checked(decrypted, path), sha256=sha256_of(file))


def sha256_of(file: BinaryIO) -> str:
    file.seek(0)
    digest = hashlib.sha256()
    while chunk := file.read(CHUNK):
        digest.update(chunk)
    return digest.hexdigest()


def checked(file: BinaryIO, path: Path) -> Archive:
    try:
        if not has_mark(file):
            why = "is not a hobit backup, or its end is missing or damaged" if file.tell() else "is empty"
            raise HobitError(f"{path} {why}.")
        digest = _hash_of_body(file)
        if (stated := file.read()) != digest.hexdigest().encode():
            raise ValueError("its checksum does not match")
        digest.update(stated)
        members = ZipFile(file)
        return Archive(members, _checked_members(members), digest.hexdigest())
    except OSError as error:
        raise HobitError(f"Cannot read {path}: {error.strerror}.") from None
    except (ValueError, BadZipFile, zlib.error, EOFError, RuntimeError) as error:
        raise HobitError(f"{path} is damaged: {str(error).splitlines()[0]}. Use another copy.") from None


def has_mark(file: BinaryIO) -> bool:
    file.seek(max(0, file.seek(0, os.SEEK_END) - DIGEST_LENGTH - len(MARK)))
    return file.read(len(MARK)) == MARK


def _hash_of_body(file: BinaryIO) -> "hashlib._Hash":
    """Leaves the file at its last 64 bytes."""
    digest, left = hashlib.sha256(), max(0, file.seek(0, os.SEEK_END) - DIGEST_LENGTH)
    file.seek(0)
    while chunk := file.read(min(CHUNK, left)):
        digest.update(chunk)
        left -= len(chunk)
    return digest


def _checked_members(members: ZipFile) -> Manifest:
    names = members.namelist()
    if MANIFEST not in names or members.getinfo(MANIFEST).file_size > LARGEST_MANIFEST:
        raise ValueError(f"it has no usable {MANIFEST}")
    manifest = read_manifest(members.read(MANIFEST))
    rows = {table.member: table.rows for table in manifest.database.tables}
    expected = {MANIFEST, *rows, *manifest.files}
    strays = [name for name in manifest.files if not FILE_NAME.fullmatch(name)]
    if strays := strays + [name for name in names if name not in expected]:
        raise ValueError(f"{strays[0]!r} does not belong in a backup")
    missing = [name for name in ESSENTIAL if name not in manifest.files]
    if missing := missing + sorted(expected - set(names)):
        raise ValueError(f"it lacks {missing[0]}")
    if len(names) > len(expected):
        raise ValueError("it holds a name twice")
    for name in names:
        lines = _count_lines(members, name)
        if lines != rows.get(name, lines):
            raise ValueError(f"{name} has {lines} rows instead of {rows[name]}")
    return manifest


def _count_lines(members: ZipFile, name: str) -> int:
    """Reading to the end also checks the member's CRC, which was taken before it went to the disk."""
    with members.open(name) as member:
        return sum(chunk.count(b"\n") for chunk in iter(lambda: member.read(CHUNK), b""))
