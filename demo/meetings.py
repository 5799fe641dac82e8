"""Gives the demo's board one past meeting, signed and mostly answered, and one that is coming."""

from dataclasses import fields, replace
from datetime import datetime, timedelta
from typing import Any
from uuid import uuid4

from django.db.models import Min

from demo.staff import username_of
from hobit import clock
from hobit.accounts.models import User
from hobit.accounts.roles import Role
from hobit.audit.actions import WORKER, acting
from hobit.database.snapshot import snapshot
from hobit.trial.models import Subject
from reports.actions import freeze_cut
from reports.cut import Cut
from reports.meetings.actions.answering import answer_item
from reports.meetings.actions.arranging import schedule_meeting
from reports.meetings.actions.drafting import save_draft
from reports.meetings.actions.signing import record_signature
from reports.meetings.drafts import digests_of, draft_of
from reports.meetings.models import Letter, Meeting, Recommendation
from reports.meetings.proceedings import Proceedings
from reports.meetings.review import fingerprint
from reports.models import DataCut
from reports.rows import Progress, Row
from reports.selectors.data_cut import take_cut

# How long ago the data of the past meeting was cut. In a young trial it is half the trial's age.
LONGEST_AGO = timedelta(weeks=13)
UNTIL_NEXT_MEETING = timedelta(weeks=2)
LETTER = {
    "recommendation": Recommendation.CONTINUE,
    "open_minutes": (
        "The board reviewed enrollment, the completeness of the data and the pooled adverse events.\n"
        "It found no reason to change the protocol."
    ),
    "open_requests": (
        "Remind every site of the deadline for reporting a serious event.\n"
        "Send the board a plan for reaching the subjects whose outcome interview is overdue."
    ),
    "closed_minutes": "The board reviewed deaths and serious events by letter code, and stays blinded.",
    "closed_requests": "In the next closed report, show the serious lung events of the pooled active arms.",
}
# By the item's title. The second request is left for the sponsor's login to answer.
ANSWERS = {
    "Recommendation": "",
    "Request 1": "The project manager has written to every site.",
    "Request C1": "The tables of serious events now have pooled columns.",
}


# One transaction, so that an interrupted start can simply be run again.
@snapshot()
def hold_meetings() -> None:
    """Act out the meetings, unless the demo has some. Call it before the first reports are prepared."""
    first_enrolled_at = Subject.objects.aggregate(first=Min("enrolled_at"))["first"]
    if first_enrolled_at is None or Meeting.objects.exists():
        return
    now = clock.now()
    ago = min(LONGEST_AGO, (now - first_enrolled_at) / 2)
    cut_at = now - ago
    member = _user(Role.DSMB_MEMBER)
    liaison = _user(Role.DSMB_LIAISON)
    with clock.pretend(cut_at + ago / 10):
        meeting = schedule_meeting(held_on=clock.now().date(), request_key=uuid4(), by=liaison)
        started_from = digests_of(draft_of(Letter()))
        letter = save_draft(meeting=meeting, sequence=0, typed=LETTER, started_from=started_from, by=liaison)
    _store_reviewed_cut(meeting, _rewound(take_cut(WORKER), cut_at))
    with clock.pretend(cut_at + ago / 8):
        record_signature(meeting=meeting, sequence=0, seen=fingerprint(letter), by=member)
    with clock.pretend(cut_at + ago / 5):
        for item in Proceedings.of(meeting).unanswered:
            if item.title in ANSWERS:
                by = _user(Role.STATISTICIAN if item.is_closed else Role.PRINCIPAL_INVESTIGATOR)
                answer_item(item=item, is_accepted=True, text=ANSWERS[item.title], answers_seen=0, by=by)
    schedule_meeting(held_on=(now + UNTIL_NEXT_MEETING).date(), request_key=uuid4(), by=liaison)


def _user(role: Role) -> User:
    return User.objects.get(username=username_of(role))


def _store_reviewed_cut(meeting: Meeting, cut: Cut) -> None:
    """Give the meeting a cut without its PDFs, which would take long to render."""
    with acting(WORKER):
        stored = DataCut.objects.create(requested_at=cut.at)
        freeze_cut(stored=stored, cut=cut, by=WORKER)
        Meeting.objects.filter(pk=meeting.pk).update(reviewed_cut=stored)


def _rewound(cut: Cut, at: datetime) -> Cut:
    """Return the cut without the subjects, deaths, events and interims that came after `at`.

    The demo enters each subject's whole history at once, so it can take no true cut of an earlier day.
    No report is rendered from this one: it is only compared with.
    """
    days_followed = {
        row.subject: (at.date() - row.randomized_on).days
        for row in cut.progress
        if row.randomized_on < at.date()
    }
    kept: dict[str, Any] = {}
    for field in fields(cut):
        rows = getattr(cut, field.name)
        if isinstance(rows, list) and rows and isinstance(rows[0], Row):
            kept[field.name] = [row for row in rows if row.subject in days_followed]
    cut = replace(cut, **kept)
    progress = []
    for row in cut.progress:
        days = days_followed[row.subject]
        is_past = row.last_day <= days
        progress.append(row if is_past else replace(row, state=Progress.FOLLOWED, last_day=days, died=False))
    return replace(
        cut,
        at=at,
        progress=progress,
        events=[row for row in cut.events if row.day is not None and row.day <= days_followed[row.subject]],
        interims=[interim for interim in cut.interims if interim.cut_at <= at],
    )
