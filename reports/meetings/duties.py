"""What each meeting still asks of the sponsor, the statistician and the board, and by when."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime, time, timedelta
from enum import StrEnum

from django.urls import reverse

from hobit import clock
from hobit.accounts.models import User
from hobit.accounts.permissions import can
from hobit.accounts.roles import Permission
from reports.meetings.carrying_out import awaits_carrying_out
from reports.meetings.models import ABOUT_ARMS, Meeting, Recommendation
from reports.meetings.proceedings import Item, Proceedings
from reports.meetings.selectors import proceedings_for

TIME_TO_SIGN = timedelta(days=7)


class Owner(StrEnum):
    SPONSOR = "sponsor"
    STATISTICIAN = "statistician"
    BOARD = "board"


OWNER_HAS = {
    Owner.SPONSOR: Permission.ANSWER_BOARD,
    Owner.STATISTICIAN: Permission.ANSWER_CLOSED_REQUESTS,
    Owner.BOARD: Permission.KEEP_MEETINGS,
}


@dataclass(frozen=True)
class Duty:
    """One thing to do. Its text holds nothing that the board typed, so it can be emailed."""

    meeting: Meeting
    owner: Owner
    text: str
    due_at: datetime
    # Where it is done.
    address: str
    is_urgent: bool = False
    # What another role needs to do it at that address.
    permission: Permission | None = None

    @property
    def is_overdue(self) -> bool:
        return self.due_at < clock.now()

    def may_be_done_by(self, user: User) -> bool:
        return can(user, self.permission or OWNER_HAS[self.owner])


def duties_of(proceedings: Proceedings) -> Iterator[Duty]:
    meeting = proceedings.meeting
    if meeting.canceled_at:
        return
    if not meeting.signed_at and meeting.held_on <= clock.now().date():
        due_at = datetime.combine(meeting.held_on, time(23, 59), UTC) + TIME_TO_SIGN
        yield Duty(meeting, Owner.BOARD, "Write and sign the letter", due_at, meeting.address)
    recommendation = proceedings.recommendation
    if recommendation and awaits_carrying_out(recommendation):
        yield _carry_out(recommendation)
    for item in proceedings.unanswered:
        owner = Owner.STATISTICIAN if item.is_closed else Owner.SPONSOR
        text = "Answer the recommendation" if item.kind else f"Answer request {item.label}"
        yield Duty(meeting, owner, text, item.due_at, item.answer_address, item.is_urgent)


def duties_for(user: User) -> list[Duty]:
    """Return the user's own duties and everyone's urgent ones, the most pressing first."""
    duties = []
    for proceedings in proceedings_for(user):
        duties += [
            duty for duty in duties_of(proceedings) if duty.is_urgent or can(user, OWNER_HAS[duty.owner])
        ]
    return sorted(duties, key=lambda duty: (not duty.is_urgent, duty.due_at))


def _carry_out(recommendation: Item) -> Duty:
    text = recommendation.text
    address = reverse("enrolment_state")
    permission = Permission.MANAGE_ENROLLMENT
    if recommendation.kind == Recommendation.STOP:
        text = "Stop the trial: close enrollment"
    elif recommendation.kind in ABOUT_ARMS:
        address = reverse("arms")
        permission = Permission.SIGN_ARM_ORDERS
    return Duty(
        recommendation.meeting,
        Owner.SPONSOR,
        text,
        recommendation.due_at,
        address,
        is_urgent=True,
        permission=permission,
    )
