"""Takes one backup each night, and keeps fewer of them the older they get."""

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

# This is the middle of the night in North America.
NIGHT_HOUR_UTC = 8
RETRY_AFTER = timedelta(hours=1)
# Keep the newest backup of each of the last 7 days, 4 weeks and 12 months. Only periods that have a backup
# count, so the passing of time alone removes nothing.
RETENTION: list[tuple[int, Callable[[datetime], Hashable]]] = [
    (7, lambda at: at.date()),
    (4, lambda at: at.isocalendar()[:2]),
    (12, lambda at: (at.year, at.month)),
]

logger = logging.getLogger("hobit.backups")


def back_up_if_due() -> None:
    """Take tonight's backup if it is due, and record any failure. Hold the lock "nightly backup"."""
    now = clock.now()
    trial = Trial.objects.first()
    night_began = _start_of_night(now)
    if trial is None or not _is_due(night_began, now):
        return
    try:
        back_up_to_folder(trial, now)
    except Exception as error:
        problem = describe_error(error)
        logger.exception("The nightly backup failed")
        record_failure(at=now, night=night_began.date(), problem=problem, by=WORKER)


def _start_of_night(now: datetime) -> datetime:
    """Return the most recent time at which a nightly backup fell due."""
    day = now - timedelta(hours=NIGHT_HOUR_UTC)
    return day.replace(hour=NIGHT_HOUR_UTC, minute=0, second=0, microsecond=0)


def _is_due(night_began: datetime, now: datetime) -> bool:
    attempts = Backup.objects.filter(nightly=True, taken_at__range=(night_began, now))
    if attempts.filter(problem="").exists():
        return False
    return not attempts.filter(taken_at__gt=now - RETRY_AFTER).exists()


def outdated(backups: Sequence[Backup]) -> list[Backup]:
    """Return the backups that no rule in RETENTION keeps, newest first."""
    newest_first = sorted(backups, key=lambda backup: backup.taken_at, reverse=True)
    kept_names: set[str] = set()
    for count, period_of in RETENTION:
        newest_by_period: dict[Hashable, str] = {}
        for backup in newest_first:
            newest_by_period.setdefault(period_of(backup.taken_at), backup.file_name)
        names = list(newest_by_period.values())
        kept_names.update(names[:count])
    return [backup for backup in newest_first if backup.file_name not in kept_names]


def back_up_to_folder(
    trial: Trial, now: datetime, *, one_time_key: encryption.PrivateKey | None = None
) -> Backup:
    """Write and record a nightly backup in HOBIT_BACKUPS, then remove the outdated ones."""
    folder: Path = settings.HOBIT_BACKUPS
    # Several trials may share the folder.
    trial_digest = hashlib.sha256(trial.created_at.isoformat().encode()).hexdigest()
    prefix = f"hobit-{trial_digest[:8]}"
    # Its parents are not created: a missing one may mean that a disk is not mounted.
    folder.mkdir(mode=0o700, exist_ok=True)
    for left_by_a_crash in folder.glob(f".{prefix}-*.partial"):
        left_by_a_crash.unlink()
    suffix = f".zip{encryption.SUFFIX}" if settings.HOBIT_BACKUP_KEYS else ".zip"
    path = folder / f"{prefix}-{now:%Y%m%dT%H%M%SZ}{suffix}"
    backup = write_backup(path, one_time_key=one_time_key)
    backup.nightly = True
    record_backup(backup=backup, by=WORKER)
    _remove_outdated(folder, backup)
    return backup


def _remove_outdated(folder: Path, newest: Backup) -> None:
    """Delete outdated backups, but only files that this trial wrote and that are unchanged since."""
    names = [path.name for path in folder.glob("*.zip*")]
    recorded = Backup.objects.filter(nightly=True, file_name__in=names, taken_at__lte=newest.taken_at)
    for backup in outdated(list(recorded)):
        path = folder / backup.file_name
        with path.open("rb") as file:
            is_as_written = hashlib.file_digest(file, "sha256").hexdigest() == backup.sha256
        if is_as_written:
            path.unlink()
            record_event(event="backup_removed", details={"file": backup.file_name}, by=WORKER)


def describe_error(error: Exception) -> str:
    """Describe an error in one line that is safe to show to the administrator, who is blinded."""
    if isinstance(error, HobitError):
        return str(error)
    if isinstance(error, OSError):
        return f"Cannot use {error.filename or settings.HOBIT_BACKUPS}: {error.strerror}."
    # The lines after the first can quote a row.
    return f"{type(error).__name__}: {error}".splitlines()[0]
