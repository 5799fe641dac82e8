"""One backup for each night, and fewer of them the older they get."""

import hashlib
import logging
from collections.abc import Callable, Hashable, Sequence
from datetime import datetime, timedelta
from pathlib import Path

from django.conf import settings

from hobit import clock
from hobit.audit.actions import WORKER, record_event
from hobit.errors import HobitError
from hobit.trial.models import Trial
from operations.backups import encryption
from operations.backups.actions import record_backup, record_failure
from operations.backups.models import Backup
from operations.backups.taking import write_backup

# In UTC: the small hours in North America.
HOUR = 8
RETRY_AFTER = timedelta(hours=1)
# The newest backup of each of so many days, weeks and months. Only those that have one count, so time alone
# removes nothing.
RETENTION: list[tuple[int, Callable[[datetime], Hashable]]] = [
    (7, lambda at: at.date()),
    (4, lambda at: at.isocalendar()[:2]),
    (12, lambda at: (at.year, at.month)),
]

logger = logging.getLogger("hobit.backups")


def back_up_if_due() -> None:
    """The caller is the only one at it."""
    now, trial = clock.now(), Trial.objects.first()
    night = (now - timedelta(hours=HOUR)).replace(hour=HOUR, minute=0, second=0, microsecond=0)
    tried = Backup.objects.filter(nightly=True, taken_at__range=(night, now))
    if trial is None or tried.filter(problem="") or tried.filter(taken_at__gt=now - RETRY_AFTER):
        return
    try:
        back_up_to_folder(trial, now)
    except Exception as error:
        problem = in_words(error)
        logger.exception("The nightly backup failed")
        record_failure(at=now, night=night.date(), problem=problem, by=WORKER)


def outdated(backups: Sequence[Backup]) -> list[Backup]:
    newest_first = sorted(backups, key=lambda backup: backup.taken_at, reverse=True)
    kept = set()
    for count, period_of in RETENTION:
        newest: dict[Hashable, str] = {}
        for backup in newest_first:
            newest.setdefault(period_of(backup.taken_at), backup.file_name)
        kept |= set(list(newest.values())[:count])
    return [backup for backup in newest_first if backup.file_name not in kept]


def back_up_to_folder(
    trial: Trial, now: datetime, *, one_time_key: encryption.PrivateKey | None = None
) -> Backup:
    folder: Path = settings.HOBIT_BACKUPS
    # Several trials may share the folder.
    prefix = f"hobit-{hashlib.sha256(trial.created_at.isoformat().encode()).hexdigest()[:8]}"
    # Not its parents: those missing may mean that a disk is not mounted.
    folder.mkdir(mode=0o700, exist_ok=True)
    for left_by_a_crash in folder.glob(f".{prefix}-*.partial"):
        left_by_a_crash.unlink()
    suffix = f".zip{encryption.SUFFIX}" if settings.HOBIT_BACKUP_KEYS else ".zip"
    backup = write_backup(folder / f"{prefix}-{now:%Y%m%dT%H%M%SZ}{suffix}", one_time_key=one_time_key)
    backup.nightly = True
    record_backup(backup=backup, by=WORKER)
    _thin_out(folder, backup)
    return backup


def _thin_out(folder: Path, newest: Backup) -> None:
    names = [path.name for path in folder.glob("*.zip*")]
    own = Backup.objects.filter(nightly=True, file_name__in=names, taken_at__lte=newest.taken_at)
    for backup in outdated(list(own)):
        path = folder / backup.file_name
        with path.open("rb") as file:
            is_as_written = hashlib.file_digest(file, "sha256").hexdigest() == backup.sha256
        if is_as_written:
            path.unlink()
            record_event(event="backup_removed", details={"file": backup.file_name}, by=WORKER)


def in_words(error: Exception) -> str:
    if isinstance(error, HobitError):
        return str(error)
    if isinstance(error, OSError):
        return f"Cannot use {error.filename or settings.HOBIT_BACKUPS}: {error.strerror}."
    # The lines after the first can quote a row.
    return f"{type(error).__name__}: {error}".splitlines()[0]
