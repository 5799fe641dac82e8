"""Encryption to public keys, in the age format. The server never needs a private key."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, BinaryIO, TypeAlias

import pyrage
from django.conf import settings
from pyrage.x25519 import Identity, Recipient

from hobit.errors import HobitError

SUFFIX = ".age"
HEADER = b"age-encryption.org/v1\n"
LARGEST_KEY_FILE = 100_000
# What pyrage says when a file is for other keys.
NO_MATCH = "No matching keys"

PrivateKey: TypeAlias = Identity


def public_keys() -> list[Recipient]:
    """Return the keys in HOBIT_BACKUP_KEY. The list is empty if nothing is to be encrypted."""
    try:
        return [Recipient.from_str(text) for text in settings.HOBIT_BACKUP_KEYS]
    except pyrage.RecipientError:
        raise HobitError("HOBIT_BACKUP_KEY has a typing mistake. Copy the public key again.") from None


def read_private_keys(path: Path) -> list[PrivateKey]:
    """Read the keys in a file that `hobit backup_key` or `age-keygen` wrote, or in several joined."""
    try:
        with path.open("rb") as file:
            content = file.read(LARGEST_KEY_FILE)
    except OSError as error:
        raise HobitError(f"Cannot read the key {path}: {error.strerror}.") from None
    lines = content.decode("utf-8-sig", errors="replace").splitlines()
    texts = [line.strip() for line in lines if line.strip().startswith("AGE-SECRET-KEY-")]
    if not texts:
        raise HobitError(f"{path} holds no private key. Give the file that `hobit backup_key` wrote.")
    try:
        return [Identity.from_str(text) for text in texts]
    except pyrage.IdentityError:
        raise HobitError(f"The private key in {path} is damaged. Use another copy.") from None


def is_encrypted(file: BinaryIO) -> bool:
    """Return whether the file begins with age's header, and rewind it."""
    file.seek(0)
    start = file.read(len(HEADER))
    file.seek(0)
    return start == HEADER


def encrypt(source: Any, target: BinaryIO, keys: Sequence[Recipient]) -> None:
    writer = _Writer(target)
    try:
        pyrage.encrypt_io(source, writer, list(keys))
    finally:
        writer.raise_failure()


def decrypt(source: BinaryIO, target: BinaryIO, keys: Sequence[PrivateKey], *, path: Path) -> None:
    """Decrypt into the target and rewind it. `path` is only for messages.

    After an error the target holds most of a damaged file, and must be thrown away.
    """
    if not keys:
        raise HobitError(f"{path} is encrypted. Give the file with its private key: --key FILE.")
    writer = _Writer(target)
    try:
        pyrage.decrypt_io(source, writer, list(keys))
    except (pyrage.DecryptError, OSError) as error:
        writer.raise_failure()
        if NO_MATCH in str(error):
            raise HobitError(f"{path} is encrypted to another key than the one given.") from None
        raise HobitError(f"{path} is damaged: it is cut short or altered. Use another copy.") from None
    writer.raise_failure()
    target.seek(0)


class _Writer:
    """Remembers an error in writing, which pyrage would rename, or lose with its last buffer."""

    def __init__(self, target: BinaryIO) -> None:
        self._target = target
        self._failure: OSError | None = None

    def write(self, content: bytes) -> int:
        try:
            return self._target.write(content)
        except OSError as error:
            self._failure = error
            raise

    def flush(self) -> None:
        """Do nothing: the caller flushes the target."""

    def raise_failure(self) -> None:
        if self._failure:
            raise self._failure
