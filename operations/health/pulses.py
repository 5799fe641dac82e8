"""Signs of life, as the times of empty files: these need neither the database nor each other.

Each worker and beat keeps `pulses/<part>@<host>` fresh while it is in touch with Redis.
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
    times = [changed for file in folder().glob(f"{part}@*") if (changed := changed_at(file))]
    return datetime.fromtimestamp(max(times), UTC) if times else None


def wait_for(parts: list[str], since: datetime) -> None:
    """Gives up quietly: the health page names a part that does not start."""
    deadline = time.monotonic() + START_SECONDS
    while time.monotonic() < deadline and any((last_heard(part) or since) <= since for part in parts):
        time.sleep(0.1)


def touch(part: str) -> None:
    with suppress(OSError):
        folder().mkdir(mode=0o700, exist_ok=True)
        own_file(part).touch()


def connect() -> None:
    signals.worker_ready.connect(_worker_is_ready)
    signals.heartbeat_sent.connect(_worker_lives)
    signals.task_postrun.connect(_task_ended)
    signals.beat_init.connect(_beat_begins)


def _worker_is_ready(sender: Any, **_: Any) -> None:
    if sender.hostname.startswith("worker@"):
        touch(WORK)


def _worker_lives(sender: Any, **_: Any) -> None:
    touch(sender.eventer.hostname.partition("@")[0])


def _task_ended(task: Any, **_: Any) -> None:
    if (task.request.hostname or "").startswith("worker@"):
        touch(WORK)


def _beat_begins(**_: Any) -> None:
    # Each new container has a new host name.
    for file in folder().glob("*@*"):
        if changed_at(file) < time.time() - FORGOTTEN_AFTER_SECONDS:
            file.unlink(missing_ok=True)
    _beat_lives()
    signals.after_task_publish.connect(_beat_lives)


def _beat_lives(**_: Any) -> None:
    touch("beat")
