"""Notes of work that hung and was ended. They are files, because the database may be what hung."""

import json
import logging
import os
import time
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path

from django.conf import settings

from hobit.config.logs import Harmless

KEPT_FOR = timedelta(days=1)

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Stall:
    """A note that a task or a process hung."""

    at: datetime
    # Names a task or a process, and nothing in the trial.
    text: str


def folder() -> Path:
    return Path(settings.HOBIT_HOME) / "stalls"


def record_stall(text: str) -> None:
    """Log and store a note. This never fails: a full disk must not stop whoever is ending the hung work."""
    logger.warning("%s", Harmless(text))
    with suppress(OSError):
        folder().mkdir(mode=0o700, exist_ok=True)
        note = json.dumps({"at": time.time(), "text": text})
        file = folder() / f"{time.time_ns()}-{os.getpid()}.json"
        file.write_text(note)


def recent_stalls() -> list[Stall]:
    """Return the stalls of the last day, oldest first, and remove older notes."""
    stalls = []
    for file in sorted(folder().glob("*.json")):
        # A note can be half written, or just removed by another reader.
        with suppress(OSError, ValueError):
            age_seconds = time.time() - file.stat().st_mtime
            if age_seconds > KEPT_FOR.total_seconds():
                file.unlink()
                continue
            note = json.loads(file.read_text())
            stalls.append(Stall(datetime.fromtimestamp(note["at"], UTC), note["text"]))
    return stalls
