"""Starts the embedded services for the first command that needs them and stops them after the last."""

import fcntl
import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path

from hobit.config import environment
from hobit.embedded.archiver import Archiver
from hobit.embedded.commit_guard import guarding
from hobit.embedded.postgres import Postgres, service_account
from hobit.embedded.redis import Redis
from hobit.errors import HobitError

LOG_BYTES = 5_000_000


def is_set_up(home: Path) -> bool:
    """Return whether there is a database to open, either external or embedded."""
    if os.environ.get("DATABASE_URL"):
        return True
    return Postgres(home, home).data.parent.exists()


def prepare_home(home: Path) -> None:
    """Create the data folder, its subfolders and the secret key, where they are missing."""
    try:
        home.mkdir(mode=0o700, parents=True, exist_ok=True)
        for name in ("locks", "logs", "mail"):
            (home / name).mkdir(mode=0o700, exist_ok=True)
        with _locked(home / "locks" / "setup"):
            if not (home / "secret-key").exists():
                draft = home / "locks" / "secret-key"
                draft.touch(mode=0o600)
                draft.write_text(secrets.token_urlsafe(50))
                draft.rename(home / "secret-key")
    except OSError as error:
        raise HobitError(f"Cannot use {home} as the data folder (HOBIT_HOME): {error.strerror}.") from None


@contextmanager
def running(home: Path) -> Iterator[None]:
    """Keep the embedded services running during the block. The last process to leave stops them.

    Each process holds a shared lock meanwhile. The system drops it if the process is killed.
    """
    prepare_home(home)
    with (home / "locks" / "users").open("w") as users:
        fcntl.flock(users, fcntl.LOCK_SH)
        sockets = environment.socket_folder(home)
        try:
            began = datetime.now(UTC)
            start_missing(home)
            trim_logs(home)
            Archiver(home, sockets).wait_until_started(since=began)
            with guarding(Postgres(home, sockets)):
                yield
        finally:
            with _locked(home / "locks" / "setup"):
                fcntl.flock(users, fcntl.LOCK_UN)
                is_last_user = try_lock(users.fileno())
                if is_last_user:
                    # Stopped first, and even if this process has no archive: another may have started it.
                    Archiver(home, sockets).stop()
                    for service in _embedded(home):
                        service.stop()


@contextmanager
def sole_use(home: Path, *, otherwise: str) -> Iterator[None]:
    """Keep the server out of the data folder during the block, or fail with the message `otherwise`."""
    prepare_home(home)
    with (home / "locks" / "server").open("w") as lock:
        if not try_lock(lock.fileno()):
            raise HobitError(otherwise)
        yield


def start_missing(home: Path) -> None:
    """Start each embedded service that is needed and is not running."""
    with _locked(home / "locks" / "setup"):
        for service in _embedded(home):
            make_private(service.sockets)
            if not service.is_running():
                service.start()
        if environment.archive() and not os.environ.get("DATABASE_URL"):
            archiver = Archiver(home, environment.socket_folder(home))
            if not archiver.is_running():
                archiver.start()


def discard(home: Path) -> None:
    """Remove a scratch data folder, and end whatever still runs in it."""
    if not home.exists():
        return
    sockets = environment.socket_folder(home)
    Postgres(home, sockets).clear_remains()
    Redis(home, sockets).stop()
    shutil.rmtree(sockets, ignore_errors=True)
    shutil.rmtree(home)


def trim_logs(home: Path) -> None:
    """Move the newest part of each overlong log to NAME.log.1, and empty the log."""
    with _locked(home / "locks" / "logs"):
        logs = list((home / "logs").glob("*.log"))
        logs.append(Postgres(home, home).log)
        for log in logs:
            with suppress(OSError):
                _trim_log(log)


def _trim_log(log: Path) -> None:
    if log.stat().st_size <= LOG_BYTES:
        return
    # Copied and emptied in place, because its writer keeps it open.
    with log.open("r+b") as file:
        file.seek(-LOG_BYTES, os.SEEK_END)
        newest = file.read()
        file.truncate(0)
    log.with_suffix(".log.1").write_bytes(newest)


def try_lock(descriptor: int, kind: int = fcntl.LOCK_EX) -> bool:
    """Lock an open file without waiting, and return whether that succeeded."""
    try:
        fcntl.flock(descriptor, kind | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True


def _embedded(home: Path) -> list[Postgres | Redis]:
    """Return the services that hobit must run itself, because no URL names an external one."""
    sockets = environment.socket_folder(home)
    services: list[Postgres | Redis] = []
    if not os.environ.get("DATABASE_URL"):
        services.append(Postgres(home, sockets))
    if not os.environ.get("REDIS_URL"):
        services.append(Redis(home, sockets))
    return services


def make_private(folder: Path) -> None:
    """Create the socket folder, closed to other users.

    Whoever reaches the sockets has the whole database, and the folder may lie in /tmp.
    """
    folder.mkdir(mode=0o700, exist_ok=True)
    allowed_owners = {os.geteuid()}
    account = service_account()
    if account:
        allowed_owners.add(account.pw_uid)
    if folder.is_symlink() or folder.stat().st_uid not in allowed_owners:
        raise HobitError(f"{folder} belongs to another user. Run hobit as that user, or remove the folder.")
    folder.chmod(0o700)


@contextmanager
def _locked(path: Path) -> Iterator[None]:
    with path.open("w") as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        yield
