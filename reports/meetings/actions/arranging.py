"""Schedule, move and cancel a meeting, and give it its reports."""

from collections.abc import Collection
from datetime import date, timedelta
from uuid import UUID

from hobit import clock
from hobit.accounts.models import User
from hobit.accounts.permissions import require
from hobit.accounts.roles import Permission
from hobit.audit.actions import action
from hobit.database.locks import transaction_lock
from hobit.errors import Refused
from hobit.trial.times import show_date
from reports.actions import request_reports
from reports.meetings import mail
from reports.meetings.models import Meeting
from reports.meetings.selectors import awaited_reports, released_reports, reports_of
from reports.models import FOR_A_MEETING, DataCut, Kind

# Changes to meetings are rare, so they all take turns.
LOCK = "board meetings"
# Beyond these a date is taken for a slip.
YEARS_BACK = 10
YEARS_AHEAD = 2


def locked(meeting: Meeting) -> Meeting:
    """Wait for other changes to end, and return the meeting as it is stored."""
    transaction_lock(LOCK)
    return Meeting.objects.get(pk=meeting.pk)


@action
def schedule_meeting(*, held_on: date, request_key: UUID, by: User) -> Meeting:
    """Add a meeting, past or coming. The same `request_key` again returns the same meeting."""
    require(by, Permission.KEEP_MEETINGS)
    transaction_lock(LOCK)
    if earlier := Meeting.objects.filter(request_key=request_key).first():
        return earlier
    _check_date(held_on)
    meeting = Meeting.objects.create(held_on=held_on, request_key=request_key)
    _tell_the_board(meeting, "scheduled", f"The safety board meets on {show_date(held_on)}", by)
    return meeting


@action
def move_meeting(*, meeting: Meeting, held_on: date, by: User) -> None:
    require(by, Permission.KEEP_MEETINGS)
    stored = _locked_and_changeable(meeting)
    if stored.held_on == held_on:
        return
    _check_date(held_on)
    title = f"The safety board's meeting has moved from {show_date(stored.held_on)} to {show_date(held_on)}"
    stored.held_on = held_on
    stored.save()
    _tell_the_board(stored, f"moved at {clock.now().isoformat()} to {held_on}", title, by)


@action
def cancel_meeting(*, meeting: Meeting, reason: str, by: User) -> None:
    """Cancel an unsigned meeting. Its draft is kept. Canceling it again changes nothing."""
    require(by, Permission.KEEP_MEETINGS)
    if not reason:
        raise Refused("Give the reason for canceling the meeting.")
    if locked(meeting).canceled_at:
        return
    stored = _locked_and_changeable(meeting)
    stored.canceled_at = clock.now()
    stored.cancel_reason = reason
    stored.save()
    title = f"The safety board's meeting of {show_date(stored.held_on)} is canceled"
    _tell_the_board(stored, "canceled", title, by)


@action
def choose_reports(*, meeting: Meeting, report_ids: Collection[int], by: User) -> None:
    """Set the released reports that the meeting reviews, besides those that were requested for it."""
    require(by, Permission.KEEP_MEETINGS)
    stored = _locked_and_changeable(meeting)
    chosen = sorted(set(report_ids))
    if released_reports().filter(pk__in=chosen).count() != len(chosen):
        raise Refused("A meeting can review only the board's reports that have been released.")
    stored.report_ids = chosen
    stored.save()


@action
def request_meeting_reports(*, meeting: Meeting, by: User) -> None:
    """Request the open and closed reports. Each becomes the meeting's own once it is released."""
    require(by, Permission.KEEP_MEETINGS)
    stored = _locked_and_changeable(meeting)
    if any(report.finished_at is None for report in awaited_reports(stored)):
        return
    # Those of an earlier request stay, until somebody takes them off.
    stored.report_ids = sorted(reports_of(stored).values_list("pk", flat=True))
    request_reports(kinds=FOR_A_MEETING, by=by)
    # Either that made a new cut, or the two reports were being prepared already.
    stored.requested_cut = DataCut.objects.filter(reports__kind=Kind.OPEN).only("pk").latest("pk")
    stored.save()


def _locked_and_changeable(meeting: Meeting) -> Meeting:
    stored = locked(meeting)
    if stored.canceled_at:
        raise Refused("This meeting was canceled. Schedule another.")
    if stored.signed_at:
        raise Refused("This meeting's letter is signed, so it can be corrected only by an addendum.")
    return stored


def _check_date(held_on: date) -> None:
    today = clock.now().date()
    year = timedelta(days=366)
    if not today - YEARS_BACK * year <= held_on <= today + YEARS_AHEAD * year:
        raise Refused(
            f"Check the year: a meeting can be up to {YEARS_BACK} years ago or {YEARS_AHEAD} years ahead."
        )
    if Meeting.objects.filter(held_on=held_on, signed_at=None, canceled_at=None).exists():
        raise Refused(f"The board has a meeting on {show_date(held_on)} already.")


def _tell_the_board(meeting: Meeting, occasion: str, title: str, by: User) -> None:
    mail.tell(
        [mail.BOARD, mail.STATISTICIAN], meeting, occasion=occasion, title=title, lines=[f"{title}."], by=by
    )
