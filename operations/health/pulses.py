"""Records each process's heartbeat as the time of an empty file, which needs no database.

Each worker and the scheduler keep `pulses/<part>@<host>` fresh while they are in touch with Redis.
"""

import time
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any

from celery import signals

from hobit.liveness.pulse_files import changed_at, own_file
from hobit.liveness.pulse_files import folder as folder

# Kept fresh by every task that a worker finishes, however it ends.
WORK = "work"
START_SECONDS = 30
FORGOTTEN_AFTER_SECONDS = 7 * 24 * 3600


def last_heard(part: str) -> datetime | None:
    """Return the time of the part's latest pulse on any host, or None if it has none."""
    # A file that has just been removed has the time 0.
    latest = max((changed_at(file) for file in folder().glob(f"{part}@*")), default=0)
    if not latest:
        return None
    return datetime.fromtimestamp(latest, UTC)


def wait_for(parts: list[str], since: datetime) -> None:
    """Wait until every part has a pulse later than `since`.

    This gives up quietly, because the health page names a part that does not start.
    """
    deadline = time.monotonic() + START_SECONDS
    while time.monotonic() < deadline:
        if all(_was_heard_since(part, since) for part in parts):
            return
        time.sleep(0.1)


def _was_heard_since(part: str, since: datetime) -> bool:
    heard_at = last_heard(part)
    return heard_at is not None and heard_at > since


def touch(part: str) -> None:
    """Record a pulse for the part on this host. A disk that refuses it must not stop the process."""
    with suppress(OSError):
        folder().mkdir(mode=0o700, exist_ok=True)
        own_file(part).touch()


def connect() -> None:
    """Have Celery's signals record the pulses."""
    signals.worker_ready.connect(_worker_is_ready)
    signals.heartbeat_sent.connect(_worker_lives)
    signals.task_postrun.connect(_task_ended)
    signals.beat_init.connect(_beat_begins)


def _worker_is_ready(sender: Any, **_: Any) -> None:
    if sender.hostname.startswith("worker@"):
        touch(WORK)


def _worker_lives(sender: Any, **_: Any) -> None:
    part, _at, _host = sender.eventer.hostname.partition("@")
    touch(part)


def _task_ended(task: Any, **_: Any) -> None:
    if (task.request.hostname or "").startswith("worker@"):
        touch(WORK)


def _beat_begins(**_: Any) -> None:
    # Old files are removed, because each new container has a new host name.
    for file in folder().glob("*@*"):
        if changed_at(file) < time.time() - FORGOTTEN_AFTER_SECONDS:
            file.unlink(missing_ok=True)
    _beat_lives()
    signals.after_task_publish.connect(_beat_lives)


def _beat_lives(**_: Any) -> None:
    touch("beat")
