"""Takes a meeting through its steps, each as the right person."""

from uuid import uuid4

from hobit import clock
from hobit.audit.actions import WORKER
from hobit.outbox.models import Mail
from reports.actions import archive_report, freeze_cut, release_report, request_reports
from reports.meetings.actions.answering import answer_item
from reports.meetings.actions.arranging import choose_reports, schedule_meeting
from reports.meetings.actions.drafting import save_draft
from reports.meetings.actions.signing import record_signature
from reports.meetings.drafts import digests_of, draft_of
from reports.meetings.duties import duties_for
from reports.meetings.models import Meeting
from reports.meetings.proceedings import Proceedings
from reports.meetings.review import fingerprint
from reports.meetings.selectors import current_draft
from reports.models import FOR_A_MEETING, Report
from reports.selectors.data_cut import take_cut

SPONSOR = "principal_investigator"


def mail_to(username):
    return list(Mail.objects.filter(recipient=f"{username}@example.invalid").order_by("pk"))


class Board:
    def __init__(self, user):
        self.user = user

    def schedule(self, held_on=None):
        held_on = held_on or clock.now().date()
        return schedule_meeting(held_on=held_on, request_key=uuid4(), by=self.user("dsmb_liaison"))

    def write(self, meeting, **typed):
        letter = current_draft(Meeting.objects.get(pk=meeting.pk))
        stored = draft_of(letter)
        return save_draft(
            meeting=meeting,
            sequence=letter.sequence,
            typed=stored | typed,
            started_from=digests_of(stored),
            by=self.user("dsmb_liaison"),
        )

    def sign(self, meeting, **typed):
        """Writes and signs the letter or, once that is signed, an addendum."""
        letter = self.write(meeting, **typed)
        by = self.user("dsmb_member")
        record_signature(meeting=meeting, sequence=letter.sequence, seen=fingerprint(letter), by=by)

    def meet(self, recommendation="continue", reports=(), **typed):
        meeting = self.schedule()
        choose_reports(
            meeting=meeting, report_ids=[report.pk for report in reports], by=self.user("dsmb_member")
        )
        self.sign(meeting, recommendation=recommendation, **typed)
        return Meeting.objects.get(pk=meeting.pk)

    def item(self, meeting, title):
        proceedings = Proceedings.of(Meeting.objects.get(pk=meeting.pk))
        return {item.title: item for item in proceedings.recommendations + proceedings.requests}[title]

    def answer(self, meeting, title, is_accepted=True, text=""):
        item = self.item(meeting, title)
        by = self.user("statistician" if item.is_closed else SPONSOR)
        answer_item(item=item, is_accepted=is_accepted, text=text, answers_seen=len(item.answers), by=by)

    def tasks(self, username=SPONSOR):
        return [duty.text for duty in duties_for(self.user(username))]

    def release_reports(self):
        """Stores a real cut for the waiting reports, or for new ones, and releases them without typesetting."""
        statistician = self.user("statistician")
        request_reports(kinds=FOR_A_MEETING, by=statistician)
        waiting = Report.objects.filter(finished_at=None).order_by("pk")
        numbers = [report.pk for report in waiting]
        freeze_cut(stored=waiting[0].cut, cut=take_cut(WORKER), by=WORKER)
        for report in waiting:
            archive_report(report=report, content=b"%PDF", by=WORKER)
        reports = list(Report.objects.filter(pk__in=numbers).order_by("pk"))
        for report in reports:
            release_report(report=report, by=statistician)
        return reports
