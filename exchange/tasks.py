"""The background task that makes the exports requested in the browser."""

import logging
import tempfile
import zipfile
from pathlib import Path

from celery.exceptions import SoftTimeLimitExceeded
from django.db import Error

from exchange.exports.actions import begin_export, fail_export, store_export
from exchange.exports.bundle import write_export
from exchange.models import Export, Format
from hobit.accounts.permissions import require_somewhere
from hobit.accounts.roles import Permission
from hobit.audit.actions import WORKER
from hobit.celery import task
from hobit.database.locks import try_session_lock
from hobit.errors import HobitError

logger = logging.getLogger(__name__)


@task(every_seconds=30)
def run_exports() -> None:
    with try_session_lock("exporting") as has_lock:
        if not has_lock:
            return
        while export := begin_export(by=WORKER):
            try:
                _make(export)
            except (Error, SoftTimeLimitExceeded):
                raise  # The database is unreachable, or time is up. The next run will try again.
            except Exception as error:
                logger.exception("Export %s failed", export.pk)
                fail_export(export=export, problem=_message_for(error), by=WORKER)


def _message_for(error: Exception) -> str:
    """Only our own errors are written for users. Any other is named, but not quoted."""
    if isinstance(error, HobitError):
        return str(error)
    return f"It raised {type(error).__name__}."


def _make(export: Export) -> None:
    require_somewhere(export.requested_by, Permission.EXPORT)
    with tempfile.TemporaryDirectory(prefix="hobit-export-") as scratch:
        folder = Path(scratch) / "files"
        archive = Path(scratch) / "export.zip"
        folder.mkdir()
        write_export(Format(export.format), folder, export.requested_by)
        with zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED) as zipped:
            for file in sorted(folder.iterdir()):
                zipped.write(file, file.name)
        store_export(export=export, archive=archive, by=WORKER)
