"""Emails the administrators about work that hung and was ended."""

from hobit.accounts.roles import Role
from hobit.audit.actions import System, action
from hobit.liveness.stalls import Stall
from hobit.outbox.actions import queue_mail
from hobit.outbox.models import Mail
from hobit.outbox.recipients import holders

LONGEST_OCCASION = 200


@action
def email_stalls(*, stalls: list[Stall], by: System) -> None:
    """Send one email for each kind of stall in each hour, so that a bad night does not flood an inbox."""
    first_by_occasion: dict[str, Stall] = {}
    for stall in stalls:
        occasion = f"stall {stall.at:%Y-%m-%d %H} {stall.text}"[:LONGEST_OCCASION]
        first_by_occasion.setdefault(occasion, stall)
    earlier_mail = Mail.objects.filter(occasion__in=first_by_occasion)
    already_reported = set(earlier_mail.values_list("occasion", flat=True))
    for occasion, stall in first_by_occasion.items():
        if occasion not in already_reported:
            queue_mail(
                occasion=occasion,
                to=[holders(Role.ADMINISTRATOR)],
                title="Work on the server hung, and was ended",
                template="health/stalled.txt",
                context={"stall": stall},
                by=by,
            )
