"""The scheduled tasks that keep the screen failure log up to date, and chase the orders about arms."""

from hobit.audit.actions import WORKER
from hobit.celery import URGENT, task
from hobit.trial.models import Subject
from randomization.actions.arm_orders import remind_signers
from randomization.actions.replacements import remind_of_replacements
from randomization.actions.screening import sync_screen_failure_log
from randomization.selectors import undecided_patients


@task(every_seconds=300, queue=URGENT)
def log_lapsed_screenings() -> None:
    """Log each patient whose time has run out as a screen failure, even if nobody opens their page."""
    for subject in undecided_patients(Subject.objects.select_related("site")):
        sync_screen_failure_log(subject=subject, by=WORKER)


@task(every_seconds=900, queue=URGENT)
def chase_arm_orders() -> None:
    """Send the reminders of orders that lack a second signature, and of envelopes that were not sent."""
    remind_signers(by=WORKER)
    remind_of_replacements(by=WORKER)
