"""The home panel that lists email that could not be delivered."""

from typing import Any

from django.db.models import Count, Max, Min

from hobit.accounts.models import User
from hobit.outbox.selectors import stuck_mail


def home_panel(user: User) -> dict[str, Any] | None:
    """Count the undelivered email for each address, or return None if there is none.

    Subject lines are left out, because the administrator may see no trial data.
    """
    by_address = stuck_mail().values("recipient")
    summary = by_address.annotate(
        count=Count("pk"), since=Min("queued_at"), next_try=Min("next_attempt_at"), error=Max("last_error")
    )
    rows = list(summary.order_by("since"))
    if not rows:
        return None
    return {"rows": rows}
