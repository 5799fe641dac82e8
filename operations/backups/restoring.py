"""Restores a trial from a backup or an archive. The database gets all or nothing, and no file is lost."""

import hashlib
import os
import shutil
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path

from django.conf import settings
from django.contrib.sessions.models import Session
from django.db import DatabaseError, OperationalError, connection, transaction

from hobit.audit.actions import System, record_event
from hobit.audit.checkpoints import checkpoint_file
from hobit.audit.models import AuditEntry
from hobit.audit.sealing import seal_outstanding
from hobit.common.files import sync_folder
from hobit.config import environment
from hobit.database.locks import session_lock, transaction_lock
from hobit.database.snapshot import snapshot
from hobit.embedded import services
from hobit.embedded.archiver import Archiver
from hobit.embedded.postgres import Postgres
from hobit.errors import HobitError
from hobit.outbox.models import Mail
from operations.backups import database, files
from operations.backups.archive import SECRET_KEY, Archive, opened
from operations.backups.continuous.folder import ArchiveFolder, Summary
from operations.backups.continuous.recovery import Recovery
from operations.backups.encryption import PrivateKey
from operations.backups.taking import printable_name
from operations.health.audit import check_trail
from operations.installation import apply_migrations, finish_migrating
from randomization.actions.reconciling import close_after_restore
from randomization.models import Assignment
from randomization.replay import replay

# The audit events of a restore. One that has the first but not the second was interrupted.
LOADED = "backup_restored"
CHECKED = "restore_checked"


@dataclass(frozen=True)
class Restored:
    """What a restore brought back, and what its checks found."""

    # Everything that was committed before this is there.
    data_until: datetime
    # Tables in the backup that are not hobit's, and were skipped.
    foreign_tables: list[str]
    entries: int
    problems: list[str]
    assignments: int
    unsent_mail: int
    # What the archive last said about itself. None for a backup.
    archive: Summary | None = None


def restore(
    path: Path,
    *,
    by: System,
    keys: Sequence[PrivateKey] = (),
    until: datetime | None = None,
    progress: Callable[[str], None] = lambda text: None,
) -> Restored:
    """Restore from a backup file or an archive's folder, then verify the audit trail and randomization.

    An interrupted restore is finished by running it again.
    """
    progress("Checking the file")
    try:
        if ArchiveFolder(path).summary_file.exists():
            return _restore_archive(Recovery(path, keys, until), by, progress)
        if until is not None and path.is_file():
            raise HobitError("A backup holds one instant. --until needs the folder that HOBIT_ARCHIVE named.")
        with opened(path, keys) as archive:
            return _restore_backup(archive, printable_name(path), by, progress)
    except OSError as error:
        raise HobitError(f"Cannot use {error.filename or path}: {error.strerror}.") from None
    except OperationalError:
        # The database is away, which is not the backup's fault.
        raise
    except DatabaseError as error:
        # The lines after the first can quote a row.
        cause = str(error.__context__ or error).splitlines()[0]
        raise HobitError(
            f"The database refused the backup: {cause}. "
            "Its user should own it, and its encoding should be UTF8."
        ) from None
    finally:
        progress("")


def _restore_backup(
    archive: Archive, file_name: str, by: System, progress: Callable[[str], None]
) -> Restored:
    _refuse_early(archive)
    with _sole_use(), services.running(settings.HOBIT_HOME):
        skipped = _load(archive, file_name, by, progress)
        restored = _migrate_and_check(archive.manifest.taken_at, by, progress)
    return replace(restored, foreign_tables=skipped)


def _restore_archive(recovery: Recovery, by: System, progress: Callable[[str], None]) -> Restored:
    if os.environ.get("DATABASE_URL"):
        raise HobitError(
            "An archive is restored into the embedded database. Unset DATABASE_URL. "
            "A backup of the restored trial can then move it to another server."
        )
    home = settings.HOBIT_HOME
    # The same archive and time give the same ID, which tells an interrupted restore from another trial.
    restore_id = hashlib.sha256(f"{recovery.summary.token} {recovery.until}".encode()).hexdigest()
    with _sole_use():
        if not services.is_set_up(home):
            _recover(recovery, restore_id, by, progress)
        with services.running(home):
            if not _is_loaded(restore_id):
                raise HobitError(f"{home} already holds a database. Set HOBIT_HOME to a new folder.")
            loaded = AuditEntry.objects.filter(table_name="", operation=LOADED).latest("pk")
            data_until = datetime.fromisoformat(loaded.new["taken_at"])
            restored = _migrate_and_check(data_until, by, progress)
    return replace(restored, archive=recovery.summary)


def _recover(recovery: Recovery, restore_id: str, by: System, progress: Callable[[str], None]) -> None:
    """Build the database in the staging folder, and move it into place as the last step."""
    home = settings.HOBIT_HOME
    server = recovery.server
    final_server = Postgres(home, server.sockets)
    services.make_private(server.sockets)
    # A deleted data folder's server may still be running, and so may that of an interrupted restore.
    final_server.clear_remains()
    Archiver(home, server.sockets).end_receivers()
    server.clear_remains()
    shutil.rmtree(recovery.staging, ignore_errors=True)
    recovery.staging.mkdir(mode=0o700)
    try:
        recovered = recovery.recover(progress)
        trial_files = recovery.trial_files(recovered)
        files.require_no_other_files(trial_files)
        # As after a backup, whoever was signed in signs in again.
        Session.objects.all().delete()
        details = {
            "file": printable_name(recovery.folder.path),
            "taken_at": recovered.data_until.isoformat(),
            "release": trial_files.manifest.release,
            "archive": recovery.summary.state,
            "sha256": restore_id,
        }
        record_event(event=LOADED, details=details, by=by)
        files.put_files(trial_files)
        connection.close()
        server.stop()
        server.data.parent.rename(final_server.data.parent)
        sync_folder(home)
    finally:
        connection.close()
        server.clear_remains()
        shutil.rmtree(recovery.staging)


def _sole_use() -> AbstractContextManager[None]:
    home = settings.HOBIT_HOME
    in_use = f"hobit is serving or restoring {home}. Set HOBIT_HOME to a new folder."
    return services.sole_use(home, otherwise=in_use)


def _refuse_early(archive: Archive) -> None:
    """Make every check that is possible before the data folder is created or its database is started."""
    files.require_fitting_settings(archive)
    if os.environ.get("DATABASE_URL"):
        is_empty = not _is_loaded(archive.sha256)
    else:
        is_empty = not services.is_set_up(settings.HOBIT_HOME)
    if is_empty:
        files.require_no_other_files(archive)


def _is_loaded(sha256: str) -> bool:
    """Return False for an empty database, and True if it holds an interrupted restore of this backup.

    Raise if it holds anything else.
    """
    tables = database.tables()
    if not tables:
        return False
    if AuditEntry._meta.db_table in tables and checkpoint_file().exists():
        events = AuditEntry.objects.filter(table_name="", operation__in=[LOADED, CHECKED])
        last_event = events.order_by("pk").values_list("operation", "new__sha256").last()
        if last_event == (LOADED, sha256):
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
    """Load the tables and files unless that is already done, and return the tables that were skipped."""
    transaction_lock("installing")
    if _is_loaded(archive.sha256):
        return []
    files.require_no_other_files(archive)
    manifest = archive.manifest
    skipped = database.load(archive.members, manifest.database, progress)
    details = {"file": file_name, "taken_at": manifest.taken_at.isoformat(), "release": manifest.release}
    record_event(event=LOADED, details=details | {"sha256": archive.sha256}, by=by)
    # Before the commit, so that there is never a trial without them.
    files.put_files(archive)
    return skipped


def _migrate_and_check(data_until: datetime, by: System, progress: Callable[[str], None]) -> Restored:
    """Migrate, close randomization and verify. Every restore ends with this, and it is safe to repeat."""
    # The settings were read before the study and the key were there.
    settings.HOBIT_STUDY = environment.study(settings.HOBIT_HOME)
    settings.SECRET_KEY = (settings.HOBIT_HOME / SECRET_KEY).read_text()
    progress("Migrating")
    with session_lock("installing"):
        apply_migrations()
        finish_migrating()
    # Counted before the restore's own notices are added.
    unsent_mail = Mail.objects.filter(sent_at=None).count()
    close_after_restore(data_until=data_until, by=by)
    verdict = check_trail(nightly=False, by=by, progress=progress)
    progress("Replaying the randomization")
    with snapshot():
        problems = [*verdict.problems, *replay()]
    record_event(event=CHECKED, details={"problems": len(problems)}, by=by)
    seal_outstanding()
    return Restored(
        data_until=data_until,
        foreign_tables=[],
        entries=verdict.entries,
        problems=problems,
        assignments=Assignment.objects.count(),
        unsent_mail=unsent_mail,
    )
