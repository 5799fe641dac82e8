"""Stands a trial up from a backup. The database gets all of it or nothing, and no file is lost."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from django.conf import settings
from django.db import DatabaseError, OperationalError, transaction

from hobit import environment
from hobit.audit.actions import System, record_event
from hobit.audit.checkpoints import checkpoint_file
from hobit.audit.models import AuditEntry
from hobit.audit.sealing import seal_outstanding
from hobit.database.locks import one_at_a_time, wait_for_turn
from hobit.database.snapshot import snapshot
from hobit.errors import HobitError
from hobit.local import services
from hobit.outbox.models import Mail
from operations.backups import database, files
from operations.backups.archive import Archive, opened
from operations.backups.taking import printable_name
from operations.health.audit import check_trail
from operations.installation import apply_migrations, finish_migrating
from randomization.models import Assignment
from randomization.replay import replay

LOADED, CHECKED = "backup_restored", "restore_checked"


@dataclass(frozen=True)
class Restored:
    taken_at: datetime
    foreign_tables: list[str]
    entries: int
    problems: list[str]
    assignments: int
    unsent_mail: int


def restore(path: Path, *, by: System, progress: Callable[[str], None] = lambda text: None) -> Restored:
    progress("Checking the file")
    try:
        with opened(path) as archive:
            _refuse_early(archive)
            home = settings.HOBIT_HOME
            in_use = f"hobit is serving or restoring {home}. Set HOBIT_HOME to a new folder."
            with services.sole_use(home, otherwise=in_use), services.running(home):
                skipped = _load(archive, printable_name(path), by, progress)
                # The settings were read before the study was there.
                settings.HOBIT_STUDY = environment.study(home)
                entries, problems = _migrate_and_check(by, progress)
                return Restored(archive.manifest.taken_at, skipped, entries, problems, *_counts())
    except OSError as error:
        raise HobitError(f"Cannot use {error.filename or path}: {error.strerror}.") from None
    except OperationalError:
        raise
    except DatabaseError as error:
        # The lines after the first can quote a row.
        raise HobitError(
            f"The database refused the backup: {str(error.__context__ or error).splitlines()[0]}. "
            "Its user should own it, and its encoding should be UTF8."
        ) from None
    finally:
        progress("")


def _refuse_early(archive: Archive) -> None:
    """Whatever can be known before the data folder is made, or a database server started in it."""
    files.require_fitting_settings(archive)
    if os.environ.get("DATABASE_URL"):
        is_empty = not _is_loaded(archive)
    else:
        is_empty = not services.is_set_up(settings.HOBIT_HOME)
    if is_empty:
        files.require_no_other_files(archive)


def _is_loaded(archive: Archive) -> bool:
    """Whether a restore of this backup was interrupted after its commit. Any other content is refused."""
    if not (tables := database.tables()):
        return False
    if AuditEntry._meta.db_table in tables and checkpoint_file().exists():
        events = AuditEntry.objects.filter(table_name="", operation__in=[LOADED, CHECKED])
        last = events.order_by("pk").values_list("operation", "new__sha256").last()
        if last == (LOADED, archive.sha256):
            return True
    if os.environ.get("DATABASE_URL"):
        raise HobitError(
            "The database in DATABASE_URL already holds a trial or other tables, and a restore deletes "
            "nothing. Create an empty database for it."
        )
    raise HobitError(
        f"{settings.HOBIT_HOME} already holds a trial, and a restore deletes nothing. "
        "Set HOBIT_HOME to a new folder."
    )


@transaction.atomic
def _load(archive: Archive, file_name: str, by: System, progress: Callable[[str], None]) -> list[str]:
    wait_for_turn("installing")
    if _is_loaded(archive):
        return []
    files.require_no_other_files(archive)
    manifest = archive.manifest
    skipped = database.load(archive.members, manifest.database, progress)
    details = {"file": file_name, "taken_at": manifest.taken_at.isoformat(), "release": manifest.release}
    record_event(event=LOADED, details=details | {"sha256": archive.sha256}, by=by)
    # Before the commit, so that there is never a trial without them.
    files.put_files(archive)
    return skipped


def _migrate_and_check(by: System, progress: Callable[[str], None]) -> tuple[int, list[str]]:
    progress("Migrating")
    with one_at_a_time("installing"):
        apply_migrations()
        finish_migrating()
    verdict = check_trail(nightly=False, by=by, progress=progress)
    progress("Replaying the randomization")
    with snapshot():
        problems = [*verdict.problems, *replay()]
    record_event(event=CHECKED, details={"problems": len(problems)}, by=by)
    seal_outstanding()
    return verdict.entries, problems


def _counts() -> tuple[int, int]:
    return Assignment.objects.count(), Mail.objects.filter(sent_at=None).count()
