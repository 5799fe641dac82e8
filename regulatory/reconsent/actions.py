"""Orders a revision of the consent form, and cancels an order that was made in error."""

from datetime import timedelta

from hobit import clock
from hobit.accounts.models import User
from hobit.accounts.permissions import require
from hobit.accounts.roles import Permission
from hobit.audit.actions import action
from hobit.database.locks import transaction_lock
from hobit.errors import Refused
from regulatory.actions import announce_consent_form_change
from regulatory.definition import CONSENT_FORM, REGULATORY_FILE, current_requirements
from regulatory.reconsent.mail import tell_of_cancellation, tell_of_task
from regulatory.reconsent.models import ReconsentOrder
from regulatory.reconsent.selectors import revisions_at, site_tasks, standing_orders
from regulatory.selectors import opened_sites, recorded_consent_forms

# The same reason within this time is one decision that was sent twice.
REPEAT_WINDOW = timedelta(days=1)


@action
def order_reconsent(*, reason: str, by: User) -> ReconsentOrder:
    """Give every opened site the task of recording a revised consent form, which active subjects then sign.

    The caller may hold a subject's lock. This locks no subject, because it changes no stored status: that a
    subject awaits the form is decided when the status is read.
    """
    require(by, Permission.MANAGE_ENROLLMENT)
    if not reason:
        raise Refused("Give a reason.")
    requirements = current_requirements()
    if not any(document.name == CONSENT_FORM for document in requirements.documents):
        raise Refused(
            f"No site could record a revised form: {REGULATORY_FILE} has no document named '{CONSENT_FORM}'. "
            "Add it to the study first."
        )
    # Whoever holds this lock must not go on to lock a subject.
    transaction_lock("ordering re-consent")
    if repeated := _repeated_order(reason):
        return repeated
    order = ReconsentOrder.objects.create(
        reason=reason, ordered_at=clock.now(), ordered_by=by, days_allowed=requirements.revised_consent_days
    )
    for task in site_tasks():
        tell_of_task(task, by)
    return order


@action
def cancel_order(*, order: ReconsentOrder, reason: str, by: User) -> None:
    """Cancel an order, which then counts as if it had never been made. If it is cancelled, do nothing.

    This locks the subjects of the sites that have answered it, so the caller must hold no subject's lock.
    """
    require(by, Permission.MANAGE_ENROLLMENT)
    if not reason:
        raise Refused("Give a reason.")
    sites = list(opened_sites())
    answered_sites = [revision.site for revision in revisions_at(sites) if revision.form_for(order)]
    standing = standing_orders().filter(pk=order.pk)
    if not standing.update(cancelled_at=clock.now(), cancelled_by=by, cancel_reason=reason):
        return
    for site in answered_sites:
        announce_consent_form_change(site, by)
    open_tasks = {task.site: task for task in site_tasks() if task.is_open}
    for site in sites:
        tell_of_cancellation(order, site, open_tasks.get(site), by)


def _repeated_order(reason: str) -> ReconsentOrder | None:
    """Return a recent order with this reason, unless a site has recorded a consent form since."""
    recent = standing_orders().filter(reason=reason, ordered_at__gt=clock.now() - REPEAT_WINDOW).last()
    if recent is None or recorded_consent_forms().filter(recorded_at__gte=recent.ordered_at).exists():
        return None
    return recent
