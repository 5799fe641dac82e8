"""The list of meetings, one meeting, its two PDFs, and the panel on the home page."""

from typing import Any

from django.http import Http404, HttpResponse
from django.shortcuts import render

from hobit import clock
from hobit.accounts.access import SignedInRequest, access
from hobit.accounts.models import User
from hobit.accounts.permissions import can
from hobit.accounts.roles import Permission
from hobit.documents.pdf import render_pdf
from hobit.web.downloads import download
from hobit.web.pdf_views import makes_pdf
from reports.meetings.actions.signing import MEANING
from reports.meetings.carrying_out import awaits_carrying_out, is_carried_out
from reports.meetings.duties import Duty, duties_for, duties_of
from reports.meetings.models import Meeting
from reports.meetings.proceedings import Proceedings
from reports.meetings.selectors import (
    awaited_reports,
    current_draft,
    proceedings_for,
    proceedings_or_404,
    reads_closed_part,
    reports_of,
)
from reports.models import DataCut
from reports.selectors.archive import reports_for


@access(Permission.VIEW_BOARD_LETTERS)
def meetings(request: SignedInRequest) -> HttpResponse:
    context = {
        "rows": proceedings_for(request.user)[::-1],
        "today": clock.now().date(),
        "may_keep": can(request.user, Permission.KEEP_MEETINGS),
    }
    return render(request, "reports/meetings/meetings.html", context)


@access(Permission.VIEW_BOARD_LETTERS)
def meeting(request: SignedInRequest, number: int) -> HttpResponse:
    user = request.user
    proceedings = proceedings_or_404(user, number)
    shown = proceedings.meeting
    recommendation = proceedings.recommendation
    urgent_duties = [duty for duty in duties_of(proceedings) if duty.is_urgent]
    context = {
        "meeting": shown,
        "proceedings": proceedings,
        "reports": reports_of(shown).filter(pk__in=reports_for(user).values("pk")),
        "duties": _with_access(urgent_duties, user),
        "is_carried_out": recommendation and recommendation.is_urgent and is_carried_out(recommendation),
        "awaits_carrying_out": recommendation and awaits_carrying_out(recommendation),
        "meaning": MEANING,
        "now": clock.now(),
        "may_keep": can(user, Permission.KEEP_MEETINGS) and not shown.canceled_at,
        "may_answer_open": can(user, Permission.ANSWER_BOARD),
        "may_answer_closed": can(user, Permission.ANSWER_CLOSED_REQUESTS),
    }
    if reads_closed_part(user):
        context |= _for_the_board(proceedings, user)
    return render(request, "reports/meetings/meeting.html", context)


def _for_the_board(proceedings: Proceedings, user: User) -> dict[str, Any]:
    draft = current_draft(proceedings.meeting)
    preview = proceedings.preview(draft) if draft.pk else None
    # An addendum that was begun and emptied again is as good as none.
    has_text = preview is not None and (preview.has_open_part or preview.has_closed_part)
    cut_id = proceedings.meeting.reviewed_cut_id
    reviewed_cut = DataCut.objects.defer("content").get(pk=cut_id) if cut_id else None
    return {
        "is_board": True,
        "reviewed_cut": reviewed_cut,
        "awaited": awaited_reports(proceedings.meeting),
        "draft": draft if has_text else None,
        "preview": preview,
        "may_sign": can(user, Permission.SIGN_FOR_BOARD) and not proceedings.meeting.canceled_at,
    }


@access(Permission.VIEW_BOARD_LETTERS)
@makes_pdf
def letter_pdf(request: SignedInRequest, number: int) -> HttpResponse:
    """Return the open part as it was signed. It is the same file for the board and for the sponsor."""
    proceedings = _signed_or_404(request.user, number).open_only()
    content = render_pdf("reports/meetings/letter_pdf.html", {"proceedings": proceedings, "meaning": MEANING})
    return download(request, content, f"board-letter-{proceedings.meeting.held_on}.pdf")


@access(Permission.VIEW_CLOSED_REPORTS)
@makes_pdf
def minutes_pdf(request: SignedInRequest, number: int) -> HttpResponse:
    """Return both parts, with the reports that were reviewed and the answers so far."""
    proceedings = _signed_or_404(request.user, number)
    context = {
        "proceedings": proceedings,
        "meaning": MEANING,
        "in_full": True,
        "reports": reports_of(proceedings.meeting),
    }
    content = render_pdf("reports/meetings/letter_pdf.html", context)
    return download(request, content, f"board-closed-minutes-{proceedings.meeting.held_on}.pdf")


def _signed_or_404(user: User, number: int) -> Proceedings:
    proceedings = proceedings_or_404(user, number)
    if not proceedings.parts:
        raise Http404
    return proceedings


def home_panel(user: User) -> dict[str, Any] | None:
    """Return the user's duties and, for the board, its next meeting. With neither, hide the panel."""
    duties = duties_for(user)
    coming = None
    if reads_closed_part(user):
        unsigned = Meeting.objects.filter(signed_at=None, canceled_at=None)
        coming = unsigned.filter(held_on__gt=clock.now().date()).first()
    if not duties and not coming:
        return None
    return {"duties": _with_access(duties, user), "coming": coming}


def _with_access(duties: list[Duty], user: User) -> list[tuple[Duty, bool]]:
    """Pair each duty with whether the user can open the page where it is done."""
    return [(duty, duty.may_be_done_by(user)) for duty in duties]
