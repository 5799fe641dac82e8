"""Emails reminders before a delegation, a course or a site's document expires."""

from hobit.accounts.models import User
from hobit.accounts.roles import Role
from hobit.audit.actions import WORKER
from hobit.celery import task
from hobit.outbox.actions import queue_mail
from hobit.outbox.recipients import Recipient, holders
from hobit.trial.models import Site
from regulatory.definition import IRB_APPROVAL, current_requirements
from regulatory.selectors import SiteFile, files_of
from regulatory.validity import Validity


@task(every_seconds=900, name="hobit.regulatory.tasks.send_expiry_reminders")
def send_expiry_reminders() -> None:
    for file in files_of(Site.objects.all()):
        for validity, person in file.concerns:
            _remind(file, validity, person)


def _remind(file: SiteFile, validity: Validity, person: User | None) -> None:
    """Queue only the latest reminder that is due, so that something recorded late does not bring three."""
    if not validity.is_expiring or validity.day is None:
        return
    days_left = (validity.day - file.today).days
    due_reminders = [days for days in current_requirements().remind_days_before if days_left <= days]
    if not due_reminders:
        return
    site = file.site
    recipients: list[Recipient] = [holders(Role.PROJECT_MANAGER)]
    if person:
        item = f"{validity.label} of {person.name}"
        recipients.append(person)
        # Not held for the role, because a site may do without an investigator.
        recipients += holders(Role.INVESTIGATOR, site=site).users()
    else:
        item = validity.label
        recipients.append(holders(Role.COORDINATOR, Role.INVESTIGATOR, site=site))
    stops_the_site = person is None and validity.name == IRB_APPROVAL and file.approval.is_enforced
    person_id = person.pk if person else None
    queue_mail(
        occasion=f"expiry {file.site.pk} {person_id} {validity.name} {validity.day} {min(due_reminders)}",
        to=recipients,
        title=f"{file.site}: {item} {validity.description}",
        template="regulatory/mail/expiry.txt",
        context={
            "site": site,
            "item": item,
            "validity": validity,
            "person": person,
            "tasks": _tasks_at_stake(file, validity, person),
            "stops_the_site": stops_the_site,
        },
        by=WORKER,
    )


def _tasks_at_stake(file: SiteFile, validity: Validity, person: User | None) -> list[str]:
    """Return the labels of the tasks that the person may no longer do once this has expired."""
    for readiness in file.staff:
        if readiness.user == person:
            return [task.label for task in readiness.tasks_that_need(validity)]
    return []
