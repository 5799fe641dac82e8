"""Settings that a real trial refuses to start with. `hobit check --deploy` lists them too."""

import os
from collections.abc import Iterator
from typing import Any
from urllib.parse import urlsplit

import pyrage
from django.conf import settings
from django.core import checks

from hobit.audit import key as audit_key
from hobit.config.environment import is_loopback
from hobit.database.queries import fetch
from hobit.errors import HobitError

FEWEST_DIFFERENT_CHARACTERS = 8
DECIDED_SSL_MODES = ("disable", "require", "verify-ca", "verify-full")


def deployment_check(**_: Any) -> list[checks.CheckMessage]:
    found: list[checks.CheckMessage] = [checks.Error(each, id="hobit.E001") for each in _unsafe_settings()]
    if settings.HOBIT_SECOND_FACTOR == "optional":
        message = "HOBIT_SECOND_FACTOR is optional, so a password alone can open an account."
        found.append(checks.Warning(message, id="hobit.W001"))
    if _mail_is_in_the_clear():
        message = "SMTP_URL has no TLS, so sign-in links cross the network in the clear."
        found.append(checks.Warning(message, id="hobit.W002"))
    return found


def encryption_check(**_: Any) -> list[checks.CheckMessage]:
    if settings.HOBIT_BACKUP_KEYS:
        return []
    what = "backups and the archive" if settings.HOBIT_ARCHIVE else "backups"
    message = f"HOBIT_BACKUP_KEY is not set, so {what} hold every arm and secret in the clear."
    return [checks.Warning(message, hint="Make a key pair with `hobit backup_key`.", id="hobit.W010")]


def require_safe_settings() -> None:
    """Ours first: Django's own warnings mostly follow from them, and name no variable."""
    found = checks.run_checks(tags=[checks.Tags.security], include_deployment_checks=True)
    _refuse(
        list(_unsafe_settings()) or [str(each.msg) for each in found if not str(each.id).startswith("hobit.")]
    )


def require_durable_database() -> None:
    turned_off = fetch(
        "SELECT name FROM pg_settings "
        "WHERE name IN ('fsync', 'full_page_writes', 'synchronous_commit') AND setting = 'off'"
    )
    _refuse(
        [
            f"PostgreSQL runs with {name} off, so a crash could lose saved entries. Turn it on."
            for (name,) in turned_off
        ]
    )


def _unsafe_settings() -> Iterator[str]:
    address, database = urlsplit(settings.HOBIT_URL), settings.DATABASES["default"]
    if address.scheme != "https" and not is_loopback(address.hostname or ""):
        yield "HOBIT_URL is plain HTTP, which would send passwords and data in the clear. Use https."
    host, options = str(database["HOST"]), database["OPTIONS"]
    is_local = all(not name or name.startswith("/") or is_loopback(name) for name in host.split(","))
    if not is_local and not (isinstance(options, dict) and options.get("sslmode") in DECIDED_SSL_MODES):
        yield (
            "DATABASE_URL reaches another machine and leaves encryption to chance. Add ?sslmode=verify-full, "
            "or ?sslmode=disable if that network is private."
        )
    if settings.EMAIL_HOST_PASSWORD and _mail_is_in_the_clear():
        yield "SMTP_URL would send its password in the clear. Use smtp+tls:// or smtps://."
    yield from _useless_backup_settings()
    if _is_weak(settings.SECRET_KEY, 50):
        yield (
            f"{settings.SECRET_KEY_FILE} is too weak. Delete it, and a new one is generated. "
            "Everyone then needs a recovery code, and sets up their second factor again."
        )
    if (given := os.environ.get(audit_key.VARIABLE)) and _is_weak(given.strip(), audit_key.SHORTEST):
        yield f"{audit_key.VARIABLE} is too weak. Make one with: openssl rand -hex 32"
    for file in (settings.SECRET_KEY_FILE, audit_key.folder() / "key"):
        if os.access(file, os.F_OK) and file.stat().st_mode & 0o077:
            yield f"Other users may read {file}. Run: chmod 600 {file}"


def _useless_backup_settings() -> Iterator[str]:
    if settings.HOBIT_ARCHIVE and os.environ.get("DATABASE_URL"):
        yield "HOBIT_ARCHIVE archives only the embedded database. Unset it, and archive your own server."
    if settings.HOBIT_ARCHIVE and settings.HOBIT_ARCHIVE.is_relative_to(settings.HOBIT_HOME):
        yield "HOBIT_ARCHIVE is inside the data folder, and would be lost with it. Put it on another disk."
    for key in settings.HOBIT_BACKUP_KEYS:
        try:
            pyrage.x25519.Recipient.from_str(key)
        except pyrage.RecipientError:
            yield "HOBIT_BACKUP_KEY has a typing mistake. Copy the public key again."


def _mail_is_in_the_clear() -> bool:
    return not (settings.EMAIL_USE_TLS or settings.EMAIL_USE_SSL or is_loopback(settings.EMAIL_HOST))


def _is_weak(key: str, shortest: int) -> bool:
    return len(key) < shortest or len(set(key)) < FEWEST_DIFFERENT_CHARACTERS


def _refuse(reasons: list[str]) -> None:
    if reasons:
        raise HobitError("\n  ".join(["Refusing to run a real trial with unsafe settings:", *reasons]))
