"""The addresses of the pages for the safety board's meetings."""

from django.urls import path

from reports.meetings.views import answering, arranging, reading, writing

MEETING = "meetings/<int:number>/"

urlpatterns = [
    path("meetings/", reading.meetings, name="meetings"),
    path("meetings/new/", arranging.schedule, name="schedule_meeting"),
    path(MEETING, reading.meeting, name="meeting"),
    path(f"{MEETING}letter.pdf", reading.letter_pdf, name="meeting_letter_pdf"),
    path(f"{MEETING}minutes.pdf", reading.minutes_pdf, name="meeting_minutes_pdf"),
    path(f"{MEETING}move/", arranging.move, name="move_meeting"),
    path(f"{MEETING}cancel/", arranging.cancel, name="cancel_meeting"),
    path(f"{MEETING}reports/", arranging.choose_reports, name="choose_meeting_reports"),
    path(f"{MEETING}reports/request/", arranging.request_reports, name="request_meeting_reports"),
    path(f"{MEETING}draft/", writing.draft, name="draft_minutes"),
    path(f"{MEETING}sign/", writing.sign, name="sign_minutes"),
    path(f"{MEETING}recommendations/<int:item>/", answering.recommendation, name="answer_recommendation"),
    path(f"{MEETING}requests/<int:item>/", answering.open_request, name="answer_request"),
    path(f"{MEETING}closed-requests/<int:item>/", answering.closed_request, name="answer_closed_request"),
]
