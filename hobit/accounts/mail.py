from collections.abc import Iterable, Mapping
from typing import Any
from uuid import uuid4

from hobit.accounts.models import Link, User
from hobit.accounts.permissions import Actor
from hobit.outbox.actions import queue_mail


def tell(
    to: Iterable[User],
    title: str,
    template: str,
    context: Mapping[str, Any],
    *,
    link: Link | None = None,
    occasion: str = "",
    by: Actor,
) -> None:
    queue_mail(
        occasion=f"{template} {occasion or uuid4()}",
        to=to,
        title=title,
        template=f"accounts/mail/{template}.txt",
        context={**context, "expires_at": link and link.expires_at},
        link=link,
        by=by,
    )
