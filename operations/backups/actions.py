from datetime import date, datetime

from hobit.accounts.roles import Role
from hobit.accounts.selectors import people
from hobit.audit.actions import System, action
from hobit.outbox.actions import queue_mail
from operations.backups.models import Backup
from operations.backups.selectors import last_backup


@action
def record_backup(*, backup: Backup, by: System) -> None:
    backup.save()


@action
def record_failure(*, at: datetime, night: date, problem: str, by: System) -> None:
    """Administrators hear of it once a night, however often it is tried."""
    Backup.objects.create(taken_at=at, nightly=True, problem=problem)
    queue_mail(
        occasion=f"backup {night} failed",
        to=people(Role.ADMINISTRATOR),
        title="The nightly backup failed",
        template="backups/mail/failed.txt",
        context={"problem": problem, "last": last_backup()},
        by=by,
    )
