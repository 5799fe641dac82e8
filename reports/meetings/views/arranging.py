"""The pages that schedule, move and cancel a meeting, and give it its reports."""

from django import forms
from django.contrib import messages
from django.http import HttpResponse
from django.shortcuts import get_object_or_404, redirect, render
from django.urls import reverse
from django.views.decorators.http import require_POST

from hobit.accounts.access import SignedInRequest, access
from hobit.accounts.roles import Permission
from hobit.errors import Refused
from hobit.web.forms import ReasonForm, attempt
from reports.meetings.actions import arranging
from reports.meetings.forms import MoveForm, ReportsForm, ScheduleForm
from reports.meetings.models import Meeting
from reports.meetings.selectors import released_reports

WHO_IS_TOLD = "The board and the statistician are told by email."


@access(Permission.KEEP_MEETINGS)
def schedule(request: SignedInRequest) -> HttpResponse:
    form = ScheduleForm.of(request)
    if attempt(form, lambda typed: arranging.schedule_meeting(by=request.user, **typed)):
        return redirect(Meeting.objects.get(request_key=form.cleaned_data["request_key"]).address)
    lead = f"{WHO_IS_TOLD} The sponsor sees nothing of a meeting until its letter is signed."
    return _form_page(request, form, None, title="Schedule a meeting", lead=lead, button="Schedule")


@access(Permission.KEEP_MEETINGS)
def move(request: SignedInRequest, number: int) -> HttpResponse:
    meeting = get_object_or_404(Meeting, pk=number)
    form = MoveForm.of(request, initial={"held_on": meeting.held_on})
    if attempt(form, lambda typed: arranging.move_meeting(meeting=meeting, by=request.user, **typed)):
        return redirect(meeting.address)
    return _form_page(request, form, meeting, title="Move the meeting", lead=WHO_IS_TOLD, button="Move")


@access(Permission.KEEP_MEETINGS)
def cancel(request: SignedInRequest, number: int) -> HttpResponse:
    meeting = get_object_or_404(Meeting, pk=number)
    form = ReasonForm.of(request)
    if attempt(form, lambda typed: arranging.cancel_meeting(meeting=meeting, by=request.user, **typed)):
        return redirect(meeting.address)
    lead = f"This cannot be undone. {WHO_IS_TOLD} Any draft stays readable, and can no longer be signed."
    return _form_page(request, form, meeting, title="Cancel the meeting", lead=lead, button="Call it off")


@access(Permission.KEEP_MEETINGS)
def choose_reports(request: SignedInRequest, number: int) -> HttpResponse:
    meeting = get_object_or_404(Meeting, pk=number)
    offered = released_reports()
    if meeting.requested_cut_id:
        offered = offered.exclude(cut=meeting.requested_cut_id)
    form = ReportsForm.of(request, reports=offered, chosen=meeting.report_ids)
    if attempt(form, lambda typed: arranging.choose_reports(meeting=meeting, by=request.user, **typed)):
        return redirect(meeting.address)
    lead = "Reports that were requested for this meeting belong to it already, and are not listed."
    if not offered:
        lead = "No other report has been released to the board."
    return _form_page(request, form, meeting, title="Choose the meeting's reports", lead=lead, button="Save")


@access(Permission.KEEP_MEETINGS)
@require_POST
def request_reports(request: SignedInRequest, number: int) -> HttpResponse:
    meeting = get_object_or_404(Meeting, pk=number)
    try:
        arranging.request_meeting_reports(meeting=meeting, by=request.user)
        messages.success(request, "The reports will be here once the statistician has released them.")
    except Refused as refusal:
        messages.error(request, str(refusal))
    return redirect(meeting.address)


def _form_page(
    request: SignedInRequest, form: forms.Form, meeting: Meeting | None, **texts: str
) -> HttpResponse:
    back = meeting.address if meeting else reverse("meetings")
    context = {"form": form, "meeting": meeting, "back": back, **texts}
    return render(request, "reports/meetings/change.html", context)
