"""Records wrong passwords and codes, and reports the lockouts that they cause."""

from hobit import clock
from hobit.accounts.mail import send_account_mail
from hobit.accounts.models import User
from hobit.accounts.permissions import Actor
from hobit.accounts.roles import Role
from hobit.audit.actions import action, record_event
from hobit.outbox.recipients import Recipient, holders


@action
def record_failed_attempt(
    *, event: str, holder: User | None, address: str = "", locks_account: bool, by: Actor
) -> None:
    """Write a failed attempt to the audit trail. `holder` is None if no account has the typed username."""
    # An unknown name is left out: it may be a password typed in the wrong box.
    username = holder.username if holder else None
    details = {"username": username, "address": address}
    record_event(event=event, details=details, by=by)
    if not locks_account or holder is None:
        return
    record_event(event="account_locked", details=details, by=by)
    recipients: list[Recipient] = [holders(Role.ADMINISTRATOR)]
    if holder.is_active:
        recipients.append(holder)
    send_account_mail(
        recipients,
        f"{holder.username} was locked out",
        "locked",
        {"holder": holder, "origin": address},
        # At most one email an hour, so that someone who keeps guessing cannot flood a mailbox.
        occasion=f"{event} {holder.pk} {clock.now():%Y-%m-%d %H}",
        by=by,
    )
