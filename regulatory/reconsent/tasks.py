"""Chases the sites that have not recorded their revised consent form."""

from hobit.audit.actions import WORKER
from hobit.celery import task
from regulatory.reconsent.mail import tell_of_task
from regulatory.reconsent.selectors import site_tasks


@task(every_seconds=900)
def chase_revised_forms() -> None:
    """Send reminders and overdue notices, and tell a site that has opened or withdrawn its form since."""
    for site_task in site_tasks():
        tell_of_task(site_task, WORKER)
