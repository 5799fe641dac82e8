"""The email about meetings. No message quotes a letter or an answer: each one links to the page."""

from collections.abc import Iterable

from hobit.accounts.permissions import Actor
from hobit.accounts.roles import Role
from hobit.outbox.actions import queue_mail
from hobit.outbox.recipients import Holders, holders
from reports.meetings.models import Meeting

BOARD = holders(Role.DSMB_MEMBER, Role.DSMB_LIAISON)
SPONSOR = holders(Role.PRINCIPAL_INVESTIGATOR)
LEADERS = (holders(Role.EXECUTIVE), holders(Role.PROJECT_MANAGER))
# Secret, because an alarm about held mail would tell the sponsor that there is a closed request.
STATISTICIAN = holders(Role.STATISTICIAN, is_secret=True)


def tell(
    to: Iterable[Holders], meeting: Meeting, *, occasion: str, title: str, lines: Iterable[str], by: Actor
) -> None:
    """Queue a message about the meeting, unless one was queued on this occasion before."""
    queue_mail(
        occasion=f"meeting {meeting.pk} {occasion}",
        to=to,
        title=title,
        template="reports/meetings/mail/notice.txt",
        context={"meeting": meeting, "lines": list(lines)},
        by=by,
    )
