"""Queues the emails about accounts, whose templates are in templates/accounts/mail/."""

from collections.abc import Iterable, Mapping
from typing import Any
from uuid import uuid4

from hobit.accounts.models import Link, User
from hobit.accounts.permissions import Actor
from hobit.outbox.actions import queue_mail
from hobit.outbox.recipients import Recipient


def send_account_mail(
    to: Iterable[Recipient],
    title: str,
    template: str,
    context: Mapping[str, Any],
    *,
    link: Link | None = None,
    occasion: str = "",
    by: Actor,
) -> None:
    """Queue an email. Calls with the same `occasion` send one between them; without one, every call sends."""
    expires_at = link.expires_at if link else None
    queue_mail(
        occasion=f"{template} {occasion or uuid4()}",
        to=to,
        title=title,
        template=f"accounts/mail/{template}.txt",
        context={**context, "expires_at": expires_at},
        link=link,
        by=by,
    )


def notify_of_change(user: User, title: str, message: str, *, by: Actor) -> None:
    """Tell a user what was done to their account, so that they notice a change they did not ask for."""
    send_account_mail([user], title, "changed", {"message": message}, by=by)
