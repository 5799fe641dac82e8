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
SHORTEST_SECRET_KEY = 50
# With any other mode, whether the connection is encrypted depends on what the server offers.
DECIDED_SSL_MODES = ("disable", "require", "verify-ca", "verify-full")


def deployment_check(**_: Any) -> list[checks.CheckMessage]:
    """Report unsafe settings as errors, and merely risky ones as warnings."""
    problems: list[checks.CheckMessage] = [
        checks.Error(reason, id="hobit.E001") for reason in _unsafe_settings()
    ]
    if settings.HOBIT_SECOND_FACTOR == "optional":
        message = "HOBIT_SECOND_FACTOR is optional, so a password alone can open an account."
        problems.append(checks.Warning(message, id="hobit.W001"))
    if _mail_is_in_the_clear():
        message = "SMTP_URL has no TLS, so sign-in links cross the network in the clear."
        problems.append(checks.Warning(message, id="hobit.W002"))
    return problems


def encryption_check(**_: Any) -> list[checks.CheckMessage]:
    """Warn if backups are not encrypted."""
    if settings.HOBIT_BACKUP_KEYS:
        return []
    copies = "backups and the archive" if settings.HOBIT_ARCHIVE else "backups"
    message = f"HOBIT_BACKUP_KEY is not set, so {copies} hold every arm and secret in the clear."
    return [checks.Warning(message, hint="Make a key pair with `hobit backup_key`.", id="hobit.W010")]


def require_safe_settings() -> None:
    """Raise HobitError if a setting is unsafe for a real trial."""
    problems = checks.run_checks(tags=[checks.Tags.security], include_deployment_checks=True)
    # Ours come first: Django's own warnings mostly follow from them, and name no variable.
    _refuse_if_any(list(_unsafe_settings()))
    django_problems = [problem for problem in problems if not str(problem.id).startswith("hobit.")]
    _refuse_if_any([str(problem.msg) for problem in django_problems])


def require_durable_database() -> None:
    """Raise HobitError if PostgreSQL is set up so that a crash could lose commits."""
    turned_off = fetch(
        "SELECT name FROM pg_settings "
        "WHERE name IN ('fsync', 'full_page_writes', 'synchronous_commit') AND setting = 'off'"
    )
    reasons = [
        f"PostgreSQL runs with {name} off, so a crash could lose saved entries. Turn it on."
        for (name,) in turned_off
    ]
    _refuse_if_any(reasons)


def _unsafe_settings() -> Iterator[str]:
    """Yield a sentence for each unsafe setting, which names it and says what to do."""
    yield from _unencrypted_connections()
    yield from _useless_backup_settings()
    yield from _unsafe_keys()


def _unencrypted_connections() -> Iterator[str]:
    address = urlsplit(settings.HOBIT_URL)
    if address.scheme != "https" and not is_loopback(address.hostname or ""):
        yield "HOBIT_URL is plain HTTP, which would send passwords and data in the clear. Use https."
    if _database_encryption_is_undecided():
        yield (
            "DATABASE_URL reaches another machine and leaves encryption to chance. Add ?sslmode=verify-full, "
            "or ?sslmode=disable if that network is private."
        )
    if settings.EMAIL_HOST_PASSWORD and _mail_is_in_the_clear():
        yield "SMTP_URL would send its password in the clear. Use smtp+tls:// or smtps://."


def _database_encryption_is_undecided() -> bool:
    database = settings.DATABASES["default"]
    hosts = str(database["HOST"]).split(",")
    # An empty host, or a path, means a Unix socket.
    if all(not host or host.startswith("/") or is_loopback(host) for host in hosts):
        return False
    options = database["OPTIONS"]
    ssl_mode = options.get("sslmode") if isinstance(options, dict) else None
    return ssl_mode not in DECIDED_SSL_MODES


def _unsafe_keys() -> Iterator[str]:
    if _is_weak(settings.SECRET_KEY, SHORTEST_SECRET_KEY):
        yield (
            f"{settings.SECRET_KEY_FILE} is too weak. Delete it, and a new one is generated. "
            "Everyone then needs a recovery code, and sets up their second factor again."
        )
    given_audit_key = os.environ.get(audit_key.VARIABLE)
    if given_audit_key and _is_weak(given_audit_key.strip(), audit_key.MIN_KEY_LENGTH):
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


def _refuse_if_any(reasons: list[str]) -> None:
    if reasons:
        raise HobitError("\n  ".join(["Refusing to run a real trial with unsafe settings:", *reasons]))
