"""The scheduled health tasks: the nightly check of the audit trail, and the report of hung work."""

from datetime import date, datetime, timedelta

from hobit import clock
from hobit.audit.actions import WORKER
from hobit.celery import URGENT, task
from hobit.database.locks import try_session_lock
from hobit.liveness.stalls import recent_stalls
from operations.health.audit import check_trail
from operations.health.selectors import installed_at, last_audit_check
from operations.health.stalls import email_stalls

NIGHT_HOUR_UTC = 9


@task(every_seconds=600, limit_seconds=4 * 3600)
def check_trail_nightly() -> None:
    with try_session_lock("checking the trail") as has_lock:
        last_check = last_audit_check()
        if not has_lock:
            return
        checked_at = last_check.finished_at if last_check else installed_at()
        if _night_of(checked_at) < _night_of(clock.now()):
            check_trail(nightly=True, by=WORKER)


@task(every_seconds=10, queue=URGENT)
def report_stalls() -> None:
    if stalls := recent_stalls():
        email_stalls(stalls=stalls, by=WORKER)


def _night_of(instant: datetime) -> date:
    """Return the date of the most recent nightly check that was due by this instant."""
    return (instant - timedelta(hours=NIGHT_HOUR_UTC)).date()
