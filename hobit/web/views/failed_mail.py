from typing import Any

from django.db.models import Count, Max, Min

from hobit.accounts.models import User
from hobit.outbox.selectors import stuck_mail


def home_panel(user: User) -> dict[str, Any] | None:
    """No titles: the administrator may see no trial data."""
    by_address = stuck_mail().values("recipient")
    rows = by_address.annotate(
        count=Count("pk"), since=Min("queued_at"), next_try=Min("next_attempt_at"), error=Max("last_error")
    )
    return {"rows": found} if (found := list(rows.order_by("since"))) else None
