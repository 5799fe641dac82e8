from hobit.accounts.models import User
from hobit.accounts.roles import Role
from hobit.accounts.selectors import people
from hobit.audit.actions import WORKER
from hobit.celery import task
from hobit.outbox.actions import queue_mail
from hobit.trial.models import Site
from regulatory.cover import Cover
from regulatory.definition import current_requirements
from regulatory.selectors import SiteFile, files_of


@task(every_seconds=900, name="regulatory.tasks.send_expiry_reminders")
def send_expiry_reminders() -> None:
    for file in files_of(Site.objects.all()):
        for cover, whose in file.concerns:
            _remind(file, cover, whose)


def _remind(file: SiteFile, cover: Cover, whose: User | None) -> None:
    """Only the latest reminder that is due, so that one recorded late does not bring three."""
    if not cover.is_expiring or cover.day is None:
        return
    due = [
        days for days in current_requirements().remind_days_before if (cover.day - file.today).days <= days
    ]
    if not due:
        return
    roles = [Role.PROJECT_MANAGER, Role.INVESTIGATOR, *([] if whose else [Role.COORDINATOR])]
    what = f"{cover.label} of {whose.name}" if whose else cover.label
    queue_mail(
        occasion=f"expiry {file.site.pk} {whose and whose.pk} {cover.name} {cover.day} {min(due)}",
        to=[*people(*roles, site=file.site), *filter(None, [whose])],
        title=f"{file.site}: {what} {cover.words}",
        template="regulatory/mail/expiry.txt",
        context={"site": file.site, "what": what, "cover": cover, "whose": whose and whose.name},
        by=WORKER,
    )
