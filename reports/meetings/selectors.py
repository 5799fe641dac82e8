"""Which meetings a user may read, and a meeting's reports and draft."""

from datetime import date, timedelta

from django.db.models import Q, QuerySet
from django.shortcuts import get_object_or_404

from hobit import clock
from hobit.accounts.models import User
from hobit.accounts.permissions import Actor, can, require
from hobit.accounts.roles import Permission
from randomization.selectors import CONTROL, arm_codes
from reports.meetings.models import Letter, Meeting
from reports.meetings.proceedings import Proceedings
from reports.models import FOR_A_MEETING, Kind, Report

BOARD_KINDS = (Kind.OPEN, Kind.CLOSED, Kind.SAFETY, Kind.FINAL)
# How far the first time zone is ahead of UTC. A meeting has a date, but no place.
FIRST_ZONE = timedelta(hours=14)


def latest_today() -> date:
    """Return the latest date that it is now, anywhere."""
    return (clock.now() + FIRST_ZONE).date()


def all_meetings() -> QuerySet[Meeting]:
    """Return every meeting, oldest first, with what `Proceedings` reads."""
    return Meeting.objects.prefetch_related("letters__requests", "letters__answers")


def reads_closed_part(user: User) -> bool:
    return can(user, Permission.VIEW_CLOSED_REPORTS)


def proceedings_for(user: User) -> list[Proceedings]:
    """Return what the user may read of each meeting, oldest first."""
    return [_as_read_by(user, meeting) for meeting in _meetings_for(user)]


def proceedings_or_404(user: User, number: int) -> Proceedings:
    return _as_read_by(user, get_object_or_404(_meetings_for(user), pk=number))


def _meetings_for(user: User) -> QuerySet[Meeting]:
    require(user, Permission.VIEW_BOARD_LETTERS)
    if reads_closed_part(user):
        return all_meetings()
    # That the board has called an extra meeting is itself a hint.
    return all_meetings().exclude(signed_at=None)


def _as_read_by(user: User, meeting: Meeting) -> Proceedings:
    in_full = Proceedings.of(meeting)
    return in_full if reads_closed_part(user) else in_full.open_only()


def current_draft(meeting: Meeting) -> Letter:
    """Return the meeting's unsigned letter or addendum. If none was begun, it is blank and not saved."""
    letters = list(meeting.letters.all())
    if letters and letters[-1].signed_at is None:
        return letters[-1]
    return Letter(meeting=meeting, sequence=len(letters))


def released_reports() -> QuerySet[Report]:
    """Return the reports that a meeting can review, newest first."""
    released = Report.objects.filter(kind__in=BOARD_KINDS, release__isnull=False)
    return released.defer("content").order_by("-cut_at", "pk")


def reports_of(meeting: Meeting) -> QuerySet[Report]:
    """Return the meeting's reports. One that is released after the signing was not before the board."""
    belongs = Q(pk__in=meeting.report_ids)
    if meeting.requested_cut_id and not meeting.signed_at:
        belongs |= Q(cut=meeting.requested_cut_id)
    return released_reports().filter(belongs)


def awaited_reports(meeting: Meeting) -> list[Report]:
    """Return the reports that were requested for a meeting yet to be signed, and are not released."""
    if not meeting.requested_cut_id or meeting.signed_at or meeting.canceled_at:
        return []
    requested = Report.objects.filter(cut=meeting.requested_cut_id, kind__in=FOR_A_MEETING)
    released_kinds = requested.filter(release__isnull=False).values("kind")
    # The statistician may have revised a report. The latest of each kind stands for it.
    unreleased = requested.exclude(kind__in=released_kinds).defer("content").order_by("pk")
    return list({report.kind: report for report in unreleased}.values())


def letter_codes(by: Actor) -> list[str]:
    """Return the letters in use. Forms send letters, because an arm's number would give away the key."""
    return [code for code in arm_codes(by).values() if code != CONTROL]
