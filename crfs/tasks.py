from django.db.models import Count, Min

from crfs.casebooks.catalog import installed_forms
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
    """One a day to each user with requests waiting. Counts only: a request's text can reveal the arm."""
    now, catalog = clock.now(), installed_forms()
    if now.hour < DIGEST_HOUR_UTC:
        return
    for user in User.objects.filter(is_active=True):
        if not can_somewhere(user, Permission.VIEW_DCRS):
            continue
        groups = (
            waiting_for(user, catalog).values("status").annotate(count=Count("pk"), oldest=Min("moved_at"))
        )
        lines = [
            (Dcr.Status(each["status"]).label, each["count"], (now - each["oldest"]).days) for each in groups
        ]
        if total := sum(count for _, count, _ in lines):
            queue_mail(
                occasion=f"digest {now:%Y-%m-%d} {user.username}",
                to=[user],
                title=f"{total} data clarification request{' waits' if total == 1 else 's wait'} for you",
                template="crfs/mail/digest.txt",
                context={"lines": sorted(lines)},
                by=WORKER,
            )
