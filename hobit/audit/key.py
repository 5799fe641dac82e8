"""Reads and creates the secret key of the audit chain. The database never sees it."""

import os
import secrets
from pathlib import Path

from django.conf import settings

from hobit.common.files import sync_folder
from hobit.errors import HobitError

VARIABLE = "HOBIT_AUDIT_KEY"
MIN_KEY_LENGTH = 32


def folder() -> Path:
    """Return the folder that holds the key and the checkpoints."""
    return Path(settings.HOBIT_HOME) / "audit"


def key_source() -> str:
    """Name the variable or file that the key comes from, for a message."""
    return VARIABLE if os.environ.get(VARIABLE) else str(folder() / "key")


def read_key() -> bytes:
    """Return the key from the environment if it is set there, or else from its file."""
    file = folder() / "key"
    try:
        key = os.fsencode(os.environ.get(VARIABLE, "")) or file.read_bytes()
    except OSError as error:
        raise HobitError(
            f"The audit key {file} cannot be read: {error.strerror}. Without it the audit trail can be "
            f"neither sealed nor verified. Restore the file from a backup, or set {VARIABLE}."
        ) from None
    key = key.strip()
    if len(key) < MIN_KEY_LENGTH:
        raise HobitError(f"The audit key in {key_source()} is shorter than {MIN_KEY_LENGTH} characters.")
    return key


def make_key_if_none() -> None:
    if not os.environ.get(VARIABLE) and not (folder() / "key").exists():
        create_file(folder() / "key", secrets.token_hex(32).encode() + b"\n")


def create_file(path: Path, content: bytes) -> None:
    """Write a file that only its owner can read, and that after a power cut is either whole or absent."""
    draft = path.with_suffix(".draft")
    draft.touch(mode=0o600)
    with draft.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())
    draft.rename(path)
    sync_folder(path.parent)
    # The audit folder may be new too.
    sync_folder(path.parent.parent)
