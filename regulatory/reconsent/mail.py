"""The emails about a site's revised consent form. None gives the order's reason, which may name a case."""

from hobit.accounts.models import User
from hobit.accounts.permissions import Actor
from hobit.accounts.roles import Role
from hobit.outbox.actions import queue_mail
from hobit.outbox.recipients import Holders, holders
from hobit.trial.models import Site
from hobit.trial.times import show_date
from regulatory.definition import current_requirements
from regulatory.reconsent.models import ReconsentOrder
from regulatory.reconsent.selectors import SiteTask


def tell_of_task(task: SiteTask, by: Actor) -> None:
    """Queue the request, the reminder or the overdue notice, whichever fits today. Each is sent once."""
    if task.due_on is None:
        return
    site = task.site
    deadline = show_date(task.due_on)
    days_left = (task.due_on - task.today).days
    recipients = _those_who_act(site)
    if task.is_overdue:
        stage = "overdue"
        title = f"Overdue: {site}'s revised consent form was due on {deadline}"
        recipients.append(holders(Role.PRINCIPAL_INVESTIGATOR))
    elif days_left <= current_requirements().revised_consent_remind_days:
        stage = "reminder"
        title = f"Due soon: {site} must record a revised consent form by {deadline}"
    else:
        stage = "request"
        title = f"{site} must record a revised consent form by {deadline}"
    # A further order, or the withdrawal of the form that answered this one, is news again.
    order = task.revision.orders[-1]
    times_reopened = task.revision.times_reopened(order)
    queue_mail(
        occasion=f"reconsent {stage} {order.pk} {site.pk} {times_reopened}",
        to=recipients,
        title=title,
        template="regulatory/reconsent/mail/task.txt",
        context={
            "task": task,
            "is_reopened": times_reopened > 0,
            "is_further": len(task.revision.orders) > 1,
        },
        by=by,
    )


def tell_of_cancellation(order: ReconsentOrder, site: Site, open_task: SiteTask | None, by: User) -> None:
    """Tell a site that an order is cancelled. `open_task` is what another order still asks of it."""
    queue_mail(
        occasion=f"reconsent cancelled {order.pk} {site.pk}",
        to=_those_who_act(site),
        title=f"{site}: an order to revise the consent form is cancelled",
        template="regulatory/reconsent/mail/cancelled.txt",
        context={"order": order, "site": site, "open_task": open_task},
        by=by,
    )


def _those_who_act(site: Site) -> list[Holders]:
    return [holders(Role.COORDINATOR, Role.INVESTIGATOR, site=site), holders(Role.PROJECT_MANAGER)]
