"""The scheduled tasks for backups: the nightly backup, the weekly restore test and the archive's alarm."""

from hobit.celery import URGENT, task
from hobit.database.locks import try_session_lock
from operations.backups.continuous.alarm import mail_any_trouble
from operations.backups.nightly import back_up_if_due
from operations.backups.restore_testing import run_restore_test_if_due


# The scheduler waits this long after starting, too, which leaves the first minutes to the users.
@task(every_seconds=900, limit_seconds=4 * 3600)
def back_up_nightly() -> None:
    with try_session_lock("nightly backup") as has_lock:
        if has_lock:
            back_up_if_due()


# Not a multiple of the nightly task's period, or that one would hold the lock each time.
@task(every_seconds=3700, limit_seconds=4 * 3600)
def prove_backup_weekly() -> None:
    with try_session_lock("nightly backup") as has_lock:
        if has_lock:
            run_restore_test_if_due()


@task(every_seconds=15, queue=URGENT)
def watch_archive() -> None:
    mail_any_trouble()
