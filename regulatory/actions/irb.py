"""Records that an IRB withdrew its approval, and tells people of that and of its return."""

from collections.abc import Callable
from datetime import datetime

from django.db.models import Max

from hobit import clock
from hobit.accounts.models import User
from hobit.accounts.permissions import require
from hobit.accounts.roles import Permission, Role
from hobit.audit.actions import action
from hobit.errors import Refused
from hobit.outbox.actions import queue_mail
from hobit.outbox.recipients import Recipient, holders
from hobit.trial.models import Site
from regulatory.actions.filings import (
    check_dates,
    lock_documents,
    lock_randomization,
)
from regulatory.approval import approval_of, reinstates
from regulatory.definition import IRB_APPROVAL
from regulatory.models import (
    Document,
    IrbWithdrawal,
)
from regulatory.selectors import staff_of

_irb_withdrawal_listeners: list[Callable[[IrbWithdrawal, User], None]] = []


def after_irb_withdrawal(listener: Callable[[IrbWithdrawal, User], None]) -> None:
    """Register work that must commit with the recording of an IRB's withdrawal, and with its undoing.

    The allocation's lock is not held yet, so a listener may lock subjects.
    """
    _irb_withdrawal_listeners.append(listener)


@action
def record_irb_withdrawal(*, site: Site, learned_at: datetime, reason: str, by: User) -> IrbWithdrawal:
    """Record that the IRB withdrew or suspended its approval, which stops randomization at the site.

    Asking again with the same time and reason returns the same withdrawal.
    """
    require(by, Permission.KEEP_SITE_FILES, site=site)
    if not reason:
        raise Refused("Give the IRB's reason.")
    now = clock.now()
    if learned_at > now:
        raise Refused("The time when the site learned of it lies in the future. Check the date and time.")
    check_dates("The IRB's withdrawal", site, site.date_of(learned_at), None)
    lock_documents(site)
    last_approval = Document.objects.filter(site=site, name=IRB_APPROVAL).order_by("pk").last()
    withdrawal, is_new = IrbWithdrawal.objects.get_or_create(
        site=site,
        learned_at=learned_at,
        reason=reason,
        cancelled_at=None,
        defaults={"last_approval": last_approval, "recorded_at": now, "recorded_by": by},
    )
    if is_new:
        _announce(withdrawal, "irb_withdrawal", f"Urgent: the IRB has withdrawn its approval of {site}", by)
    return withdrawal


@action
def cancel_irb_withdrawal(*, withdrawal: IrbWithdrawal, reason: str, by: User) -> None:
    """Undo a withdrawal that was entered in error. If it is undone already, do nothing."""
    site = withdrawal.site
    require(by, Permission.KEEP_SITE_FILES, site=site)
    if not reason:
        raise Refused("Give a reason.")
    lock_documents(site)
    withdrawal.refresh_from_db()
    if withdrawal.cancelled_at is not None:
        return
    withdrawal.cancelled_at = clock.now()
    withdrawal.save(update_fields=["cancelled_at"])
    _announce(withdrawal, "irb_withdrawal_undone", f"The IRB withdrawal at {site} was entered in error", by)


def _announce(withdrawal: IrbWithdrawal, event: str, title: str, by: User) -> None:
    """Tell the listeners and the people of a withdrawal or its undoing, then wait for any draw under way."""
    site = withdrawal.site
    for listener in _irb_withdrawal_listeners:
        listener(withdrawal, by)
    # After the listeners, which may lock subjects. No draw can start from here until this has committed.
    lock_randomization()
    queue_mail(
        occasion=f"{event} {withdrawal.pk}",
        to=_concerned_with_approval(site),
        title=title,
        template=f"regulatory/mail/{event}.txt",
        # The reason is left out: assessors get this too, and free text can name a treatment.
        context={"site": site, "learned_at": withdrawal.learned_at},
        by=by,
    )


def tell_if_stopped_again(mistaken: Document, by: User) -> None:
    """Take back the news of a new approval, if the IRB's withdrawal stands without it."""
    site = mistaken.site
    withdrawal = approval_of(site, clock.now()).withdrawal
    if withdrawal and reinstates(mistaken, withdrawal, site):
        title = f"Urgent: the new IRB approval of {site} was entered in error"
        tell_of_reinstatement(mistaken, "irb_reinstatement_undone", title, by)


def tell_of_reinstatement(approval: Document, event: str, title: str, by: User) -> None:
    queue_mail(
        occasion=f"{event} {approval.pk}",
        to=_concerned_with_approval(approval.site),
        title=title,
        template=f"regulatory/mail/{event}.txt",
        context={"site": approval.site, "approval": approval},
        by=by,
    )


def _concerned_with_approval(site: Site) -> list[Recipient]:
    """Return who is told when the IRB withdraws its approval, and when that ends."""
    return [
        holders(Role.COORDINATOR, Role.INVESTIGATOR, site=site),
        holders(Role.PROJECT_MANAGER),
        holders(Role.PRINCIPAL_INVESTIGATOR),
        *staff_of(site),
    ]


def last_approval_withdrawn_by_irb(site: Site) -> int:
    """Return the ID of the last approval that was on file at any of the IRB's withdrawals, or 0."""
    withdrawals = IrbWithdrawal.objects.filter(site=site, cancelled_at=None)
    last_id: int = withdrawals.aggregate(last=Max("last_approval", default=0))["last"]
    return last_id
