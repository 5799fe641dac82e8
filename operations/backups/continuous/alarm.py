"""Tells the administrators when saves are not being archived. It reads only the data folder."""

import os
from datetime import timedelta

from django.conf import settings

from hobit import clock
from hobit.audit.actions import WORKER
from hobit.config import environment
from hobit.embedded.archiver import Archiver, Status
from hobit.outbox.models import Mail
from operations.backups.actions import tell_of_archive_trouble

SILENT = timedelta(seconds=15)
STALE = timedelta(minutes=2)
FORGOTTEN = timedelta(days=1)


def archive_status() -> Status:
    """The archiver's own report, unless that cannot be believed."""
    archiver = Archiver(settings.HOBIT_HOME, environment.socket_folder(settings.HOBIT_HOME))
    status = archiver.status()
    heard = archiver.last_heard()
    now = clock.now()
    if os.environ.get("DATABASE_URL"):
        doubt = "HOBIT_ARCHIVE archives only the embedded database."
    elif heard is None or now - heard > SILENT:
        doubt = "The archiver does not answer. Check the archive's disk, and logs/archiver.log."
    elif status.folder != str(settings.HOBIT_ARCHIVE):
        doubt = f"The archiver still writes to {status.folder}. Restart hobit."
    elif status.state == "in step" and now - (status.complete_until or now) > STALE:
        doubt = "The archiver cannot tell how far the archive has come."
    else:
        return status
    return status.model_copy(update={"state": "behind", "problem": doubt})


def mail_any_trouble() -> None:
    """Once for each hour in which trouble began, and again each day that it lasts."""
    if not settings.HOBIT_ARCHIVE:
        return
    status = archive_status()
    now = clock.now()
    began = status.last_trouble_began
    if status.problem and (began is None or status.problem != status.last_trouble):
        # The archiver could not note this one itself.
        occasion = f"archiver silent {now:%Y-%m-%d}"
    elif began and (status.problem or now - began < FORGOTTEN):
        occasion = f"archive trouble {began:%Y-%m-%dT%H}, day {(now - began).days}"
    else:
        return
    if not Mail.objects.filter(occasion=occasion).exists():
        problem = status.problem or status.last_trouble
        tell_of_archive_trouble(occasion=occasion, problem=problem, is_over=not status.problem, by=WORKER)
