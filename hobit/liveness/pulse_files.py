"""Where workers and beat leave their signs of life, for the health page and the watchdog to read."""

import socket
from pathlib import Path

from django.conf import settings


def folder() -> Path:
    return Path(settings.HOBIT_HOME) / "pulses"


def own_file(name: str) -> Path:
    """The pulse of the process of that name on this host."""
    return folder() / f"{name}@{socket.gethostname()}"


def changed_at(file: Path) -> float:
    """0 if there is no such file."""
    try:
        return file.stat().st_mtime
    except OSError:
        return 0
