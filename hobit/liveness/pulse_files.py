"""Pulses: the heartbeat files that workers and the scheduler touch, for the health page and the watchdog."""

import socket
from pathlib import Path

from django.conf import settings


def folder() -> Path:
    return Path(settings.HOBIT_HOME) / "pulses"


def own_file(name: str) -> Path:
    """Return the heartbeat file of the process of that name on this host."""
    return folder() / f"{name}@{socket.gethostname()}"


def changed_at(file: Path) -> float:
    """Return when the file was last touched, in seconds since 1970, or 0 if there is no such file."""
    try:
        return file.stat().st_mtime
    except OSError:
        return 0
