"""Runs the checks across forms each night, on request, and soon after a change."""

import logging
from collections import Counter
from datetime import timedelta

from celery.exceptions import SoftTimeLimitExceeded
from django.db import OperationalError
from django.db.models import QuerySet

from hobit import clock
from hobit.audit.actions import WORKER
from hobit.celery import task
from hobit.database.locks import try_session_lock
from hobit.trial.models import Subject
from monitoring.actions.checks import check_subject, finish_run, next_run

logger = logging.getLogger(__name__)
RECHECK_SECONDS = 30


@task(every_seconds=60)
def run_due_checks() -> None:
    """Carry out the night's run and any that was asked for. Only one worker does so at a time."""
    with try_session_lock("running checks") as claimed:
        if not claimed:
            return
        while run := next_run(by=WORKER):
            counts, failed = _check(Subject.objects.all())
            finish_run(run=run, counts=counts, failed_subjects=failed, by=WORKER)


@task(every_seconds=RECHECK_SECONDS)
def recheck_recent_changes() -> None:
    """Check the subjects whose data has just changed. The night's run finds whatever this misses."""
    since = clock.now() - timedelta(seconds=2 * RECHECK_SECONDS)
    _check(Subject.objects.filter(records__saved_at__gte=since).distinct())


def _check(subjects: QuerySet[Subject]) -> tuple[Counter[str], list[str]]:
    """Check each subject, and return the DCR counts and the study IDs of those that raised an error.

    Each has a transaction of its own, so that data entry waits only for its own subject's check.
    """
    counts: Counter[str] = Counter()
    failed = []
    for subject in subjects.exclude(enrolled_at=None).select_related("site").order_by("pk"):
        try:
            counts += check_subject(subject=subject, by=WORKER)
        except (OperationalError, SoftTimeLimitExceeded):
            raise  # The database is away, or time is up. The next sweep will try again.
        except Exception:
            logger.exception("The checks failed for the subject with the key %s", subject.pk)
            failed.append(subject.study_id)
    return counts, failed
