from datetime import date, datetime, timedelta

from hobit import clock
from hobit.audit.actions import WORKER
from hobit.celery import URGENT, task
from hobit.database.locks import try_session_lock
from hobit.liveness.stalls import recent_stalls
from operations.health.audit import check_trail
from operations.health.selectors import installed_at, last_audit_check
from operations.health.stalls import tell_of_stalls

NIGHT_HOUR_UTC = 9


@task(every_seconds=600, limit_seconds=4 * 3600)
def check_trail_nightly() -> None:
    with try_session_lock("checking the trail") as claimed:
        last = last_audit_check()
        if claimed and _night_of(last.finished_at if last else installed_at()) < _night_of(clock.now()):
            check_trail(nightly=True, by=WORKER)


@task(every_seconds=10, queue=URGENT)
def report_stalls() -> None:
    if stalls := recent_stalls():
        tell_of_stalls(stalls=stalls, by=WORKER)


def _night_of(instant: datetime) -> date:
    return (instant - timedelta(hours=NIGHT_HOUR_UTC)).date()
