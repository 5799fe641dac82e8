"""Emails the administrators when saves are not being archived. It never touches the archive's disk."""

import os
from datetime import timedelta

from django.conf import settings

from hobit import clock
from hobit.audit.actions import WORKER
from hobit.config import environment
from hobit.embedded.archiver import Archiver, Status
from hobit.outbox.models import Mail
from operations.backups.actions import email_archive_trouble

# An archiver that has not been heard from for this long is taken to be hung.
SILENT = timedelta(seconds=15)
# An archive that claims to be in step must have advanced within this time.
STALE = timedelta(minutes=2)
# Trouble that is over is no longer reported once it is this old.
FORGOTTEN = timedelta(days=1)


def archive_status() -> Status:
    """Return the archiver's own report, changed to "behind" if there is a reason to doubt it."""
    archiver = Archiver(settings.HOBIT_HOME, environment.socket_folder(settings.HOBIT_HOME))
    status = archiver.status()
    last_heard = archiver.last_heard()
    now = clock.now()
    if os.environ.get("DATABASE_URL"):
        doubt = "HOBIT_ARCHIVE archives only the embedded database."
    elif last_heard is None or now - last_heard > SILENT:
        doubt = "The archiver does not answer. Check the archive's disk, and logs/archiver.log."
    elif status.folder != str(settings.HOBIT_ARCHIVE):
        doubt = f"The archiver still writes to {status.folder}. Restart hobit."
    elif status.state == "in step" and now - (status.complete_until or now) > STALE:
        doubt = "The archiver cannot tell how far the archive has come."
    else:
        return status
    return status.model_copy(update={"state": "behind", "problem": doubt})


def mail_any_trouble() -> None:
    """Email the administrators once for each hour in which trouble began, and each day that it lasts."""
    if not settings.HOBIT_ARCHIVE:
        return
    status = archive_status()
    occasion = _occasion_of(status)
    if occasion is None or Mail.objects.filter(occasion=occasion).exists():
        return
    problem = status.problem or status.last_trouble
    email_archive_trouble(occasion=occasion, problem=problem, is_over=not status.problem, by=WORKER)


def _occasion_of(status: Status) -> str | None:
    """Return the key that keeps this trouble from being emailed twice, or None if there is no trouble."""
    now = clock.now()
    began = status.last_trouble_began
    if status.problem and (began is None or status.problem != status.last_trouble):
        # The archiver could not note this one itself.
        return f"archiver silent {now:%Y-%m-%d}"
    if began and (status.problem or now - began < FORGOTTEN):
        return f"archive trouble {began:%Y-%m-%dT%H}, day {(now - began).days}"
    return None
