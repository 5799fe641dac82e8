"""The scheduled task that keeps the screen failure log up to date."""

from hobit.audit.actions import WORKER
from hobit.celery import URGENT, task
from hobit.trial.models import Subject
from randomization.actions.screening import sync_screen_failure_log
from randomization.selectors import undecided_patients


@task(every_seconds=300, queue=URGENT)
def log_lapsed_screenings() -> None:
    """Log each patient whose time has run out as a screen failure, even if nobody opens their page."""
    for subject in undecided_patients(Subject.objects.select_related("site")):
        sync_screen_failure_log(subject=subject, by=WORKER)
