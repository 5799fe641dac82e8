from hobit.audit.actions import WORKER
from hobit.celery import URGENT, task
from hobit.trial.models import Subject
from randomization.actions.screening import settle_screening
from randomization.selectors import undecided


@task(every_seconds=300, queue=URGENT)
def log_lapsed_screenings() -> None:
    """A patient whose time ran out belongs on the log, whether or not anyone comes back to the page."""
    for subject in undecided(Subject.objects.select_related("site")):
        settle_screening(subject=subject, by=WORKER)
