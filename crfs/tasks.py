"""The daily email that tells each user which DCRs wait for them."""

from datetime import datetime

from django.db.models import Count, Min
from django.template.defaultfilters import pluralize

from crfs.casebooks.catalog import Catalog, installed_forms
from crfs.models import Dcr
from crfs.selectors.dcrs import waiting_for
from hobit import clock
from hobit.accounts.models import User
from hobit.accounts.permissions import can_somewhere
from hobit.accounts.roles import Permission
from hobit.audit.actions import WORKER
from hobit.celery import task
from hobit.outbox.actions import queue_mail

# Early morning in North America.
DIGEST_HOUR_UTC = 11


@task(every_seconds=900)
def send_digests() -> None:
    """Email each user who has DCRs waiting, once a day."""
    now = clock.now()
    catalog = installed_forms()
    if now.hour < DIGEST_HOUR_UTC:
        return
    for user in User.objects.filter(is_active=True):
        if can_somewhere(user, Permission.VIEW_DCRS):
            _send_digest(user, catalog, now)


def _send_digest(user: User, catalog: Catalog, now: datetime) -> None:
    """Send only counts, because a DCR's text can reveal the arm."""
    groups = waiting_for(user, catalog).values("status").annotate(count=Count("pk"), oldest=Min("moved_at"))
    lines = []
    total = 0
    for group in groups:
        label = Dcr.Status(group["status"]).label
        days_waiting = (now - group["oldest"]).days
        lines.append((label, group["count"], days_waiting))
        total += group["count"]
    if not total:
        return
    requests_wait = pluralize(total, "request waits,requests wait")
    queue_mail(
        # The outbox sends an occasion once, however often the task runs that day.
        occasion=f"digest {now:%Y-%m-%d} {user.username}",
        to=[user],
        title=f"{total} data clarification {requests_wait} for you",
        template="crfs/mail/digest.txt",
        context={"lines": sorted(lines)},
        by=WORKER,
    )
