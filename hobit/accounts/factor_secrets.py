"""Encrypts second-factor secrets, so that the database alone gives nobody's codes.

Stored secrets, and a migration, depend on every byte of this format: add another rather than change it.
"""

import base64
import hmac
import os
from pathlib import Path

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from django.conf import settings

from hobit.errors import Refused

PREFIX = "aes-gcm:"
NONCE_BYTES = 12


class UnreadableSecret(Refused):
    """The data folder's key is missing, or is not the one that encrypted the secret."""


def encrypt(secret: str, user_id: int) -> str:
    """Return the secret as it is stored. It is tied to the user's ID, so a copy fails on another account."""
    nonce = os.urandom(NONCE_BYTES)
    encrypted = _cipher().encrypt(nonce, secret.encode(), str(user_id).encode())
    return PREFIX + base64.b64encode(nonce + encrypted).decode()


def decrypt(stored: str, user_id: int) -> str:
    """Return the secret that `encrypt` stored for this user, or raise `UnreadableSecret`."""
    cipher = _cipher()
    try:
        raw = base64.b64decode(stored.removeprefix(PREFIX))
        nonce = raw[:NONCE_BYTES]
        encrypted = raw[NONCE_BYTES:]
        return cipher.decrypt(nonce, encrypted, str(user_id).encode()).decode()
    except (InvalidTag, ValueError):
        raise UnreadableSecret(
            "Your app's codes cannot be checked, because the server's secret-key is not the one that your "
            "second factor was set up with. Use a recovery code, and tell the administrator."
        ) from None


def _cipher() -> AESGCM:
    # Not settings.SECRET_KEY: that is a throwaway in a process which began before the file was there,
    # such as a restore.
    try:
        folder_secret = (Path(settings.HOBIT_HOME) / "secret-key").read_bytes().strip()
    except OSError as error:
        raise UnreadableSecret(
            f"Second factors cannot be used, because the server's secret-key cannot be read: "
            f"{error.strerror}. Tell the administrator. Recovery codes still work."
        ) from None
    return AESGCM(hmac.digest(folder_secret, b"second-factor secrets", "sha256"))
