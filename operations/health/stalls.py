"""Tells the administrator of work that hung and was ended."""

from hobit.accounts.roles import Role
from hobit.accounts.selectors import people
from hobit.audit.actions import System, action
from hobit.liveness.stalls import Stall
from hobit.outbox.actions import queue_mail
from hobit.outbox.models import Mail


@action
def tell_of_stalls(*, stalls: list[Stall], by: System) -> None:
    """One message for each kind of stall in each hour, so that a bad night does not flood an inbox."""
    first_by_occasion: dict[str, Stall] = {}
    for stall in stalls:
        first_by_occasion.setdefault(f"stall {stall.at:%Y-%m-%d %H} {stall.text}"[:200], stall)
    told = set(Mail.objects.filter(occasion__in=first_by_occasion).values_list("occasion", flat=True))
    for occasion, stall in first_by_occasion.items():
        if occasion not in told:
            queue_mail(
                occasion=occasion,
                to=people(Role.ADMINISTRATOR),
                title="Work on the server hung, and was ended",
                template="health/stalled.txt",
                context={"stall": stall},
                by=by,
            )
