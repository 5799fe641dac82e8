"""Emails reminders before a delegation, a course or a site's document expires."""

from hobit.accounts.models import User
from hobit.accounts.roles import Role
from hobit.accounts.selectors import users_with_roles
from hobit.audit.actions import WORKER
from hobit.celery import task
from hobit.outbox.actions import queue_mail
from hobit.trial.models import Site
from regulatory.definition import current_requirements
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
    if person:
        item = f"{validity.label} of {person.name}"
        recipients = [*users_with_roles(Role.PROJECT_MANAGER, Role.INVESTIGATOR, site=file.site), person]
    else:
        item = validity.label
        recipients = users_with_roles(
            Role.PROJECT_MANAGER, Role.INVESTIGATOR, Role.COORDINATOR, site=file.site
        )
    person_id = person.pk if person else None
    queue_mail(
        occasion=f"expiry {file.site.pk} {person_id} {validity.name} {validity.day} {min(due_reminders)}",
        to=recipients,
        title=f"{file.site}: {item} {validity.description}",
        template="regulatory/mail/expiry.txt",
        context={"site": file.site, "item": item, "validity": validity, "person": person},
        by=WORKER,
    )
