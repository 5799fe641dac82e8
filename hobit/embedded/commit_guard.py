"""Makes commits wait for the archive, and lets them go when it does not answer.

No time limit of PostgreSQL's ends that wait. So every process that uses the embedded database watches for
it, on a thread that never touches the archive's disk.

While commits wait, the archive holds an empty file, called the pledge, which says that it has every commit.
Whoever lets commits go removes it first, so a restore learns of the gap even if the archiver never did.
"""

import subprocess
import threading
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any

import psycopg2

from hobit.embedded.archiver import Archiver
from hobit.embedded.postgres import Postgres, run_sql

RECEIVER_NAME = "hobit_archive"
LONGEST_WAIT_SECONDS = 2.0
LOOK_SECONDS = 0.4
WITHDRAW_SECONDS = 1.0
WAITING_COMMITS = "SELECT pid, query_start FROM pg_stat_activity WHERE wait_event = 'SyncRep'"


def hold_commits(connection: Any) -> None:
    """Have PostgreSQL acknowledge each commit only once the archive has it."""
    run_sql(connection, f"ALTER SYSTEM SET synchronous_standby_names = '{RECEIVER_NAME}'")
    run_sql(connection, "SELECT pg_reload_conf()")


def release_commits(connection: Any, pledge: Path | None) -> None:
    """Stop commits from waiting for the archive, and remove the pledge."""
    # In this order: the archiver pledges nothing after the first step, and no commit goes before the last.
    run_sql(connection, "ALTER SYSTEM RESET synchronous_standby_names")
    if pledge:
        _withdraw(pledge)
    run_sql(connection, "SELECT pg_reload_conf()")


def holds_commits(server: Postgres) -> bool:
    """Return whether commits wait. This reads a file, so a trial with no archive needs no connection."""
    try:
        return RECEIVER_NAME.encode() in server.altered_settings.read_bytes()
    except OSError:
        return False


def was_released(server: Postgres) -> bool:
    """Return whether the settings file shows that commits no longer wait.

    A missing file shows nothing, because the server keeps the settings that it has read.
    """
    try:
        return RECEIVER_NAME.encode() not in server.altered_settings.read_bytes()
    except OSError:
        return False


@contextmanager
def guarding(server: Postgres) -> Iterator[None]:
    """While the block runs, release the commits if any waits too long for the archive."""
    done = threading.Event()
    threading.Thread(target=_guard, args=[server, done], daemon=True).start()
    try:
        yield
    finally:
        done.set()


def _guard(server: Postgres, done: threading.Event) -> None:
    while not done.wait(LOOK_SECONDS):
        if holds_commits(server):
            # The server may be restarting. The next round connects again.
            with suppress(psycopg2.Error), closing(server.connect("postgres")) as connection:
                _release_when_stalled(server, connection, done)


def _release_when_stalled(server: Postgres, connection: Any, done: threading.Event) -> None:
    archiver = Archiver(server.home, server.sockets)
    pledge = archiver.status().pledge
    # When each waiting commit was first seen, by its process and the start of its query.
    first_seen: dict[tuple[Any, ...], float] = {}
    while not done.wait(LOOK_SECONDS):
        # The last known path is kept, because the report may be deleted with the data folder.
        pledge = archiver.status().pledge or pledge
        now = time.monotonic()
        waiting = run_sql(connection, WAITING_COMMITS)
        first_seen = {commit: first_seen.get(commit, now) for commit in waiting}
        if any(now - since >= LONGEST_WAIT_SECONDS for since in first_seen.values()):
            release_commits(connection, pledge)


def _withdraw(pledge: Path) -> None:
    """Remove the pledge. Another process does it, and is left behind if the archive's disk hangs."""
    command = ["/bin/sh", "-c", 'rm -- "$1" && sync "$2"', "sh", str(pledge), str(pledge.parent)]

    def remove() -> None:
        with suppress(OSError):
            subprocess.call(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)

    remover = threading.Thread(target=remove, daemon=True)
    remover.start()
    remover.join(WITHDRAW_SECONDS)
