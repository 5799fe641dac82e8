"""Records backups and restore tests, and emails the administrators when one fails."""

from datetime import date, datetime

from hobit import clock
from hobit.accounts.roles import Role
from hobit.audit.actions import System, action
from hobit.outbox.actions import queue_mail
from hobit.outbox.recipients import holders
from operations.backups.models import Backup, RestoreTest
from operations.backups.selectors import last_backup


@action
def record_backup(*, backup: Backup, by: System) -> None:
    backup.save()


@action
def record_failure(*, at: datetime, night: date, problem: str, by: System) -> None:
    """Record a failed nightly backup. Administrators get one email a night, however often it is retried."""
    Backup.objects.create(taken_at=at, nightly=True, problem=problem)
    queue_mail(
        occasion=f"backup {night} failed",
        to=[holders(Role.ADMINISTRATOR)],
        title="The nightly backup failed",
        template="backups/mail/failed.txt",
        context={"problem": problem, "last": last_backup()},
        by=by,
    )


@action
def record_restore_test(*, file_name: str, problem: str, by: System) -> None:
    """Record a restore test, and email the administrators if it found a problem."""
    test = RestoreTest.objects.create(finished_at=clock.now(), file_name=file_name, problem=problem)
    if problem:
        queue_mail(
            occasion=f"restore test {test.finished_at.isoformat()} failed",
            to=[holders(Role.ADMINISTRATOR)],
            title="The newest backup could not be restored",
            template="backups/mail/restore_failed.txt",
            context={"test": test},
            by=by,
        )


@action
def email_archive_trouble(*, occasion: str, problem: str, is_over: bool, by: System) -> None:
    title = "Continuous archiving was interrupted" if is_over else "Continuous archiving is failing"
    queue_mail(
        occasion=occasion,
        to=[holders(Role.ADMINISTRATOR)],
        title=title,
        template="backups/mail/archive_trouble.txt",
        context={"problem": problem, "is_over": is_over},
        by=by,
    )
