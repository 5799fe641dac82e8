"""The demo's past and coming meetings of the board."""

from datetime import timedelta

from demo.meetings import hold_meetings
from hobit import clock
from hobit.audit.actions import WORKER
from reports.meetings.duties import duties_for
from reports.meetings.models import Meeting
from reports.models import Report
from reports.selectors.data_cut import take_cut
from tests.helpers import enroll_in_arm


def test_the_demo_has_a_past_meeting_to_compare_with_and_a_coming_one(user, monkeypatch):
    monkeypatch.setattr("demo.meetings.username_of", lambda role: role.value)
    with clock.pretend(clock.now() - timedelta(300)):
        enroll_in_arm(1, user("coordinator"))
    recent = enroll_in_arm(2, user("coordinator"))

    hold_meetings()
    hold_meetings()

    past, coming = Meeting.objects.all()
    assert past.signed_at < clock.now() and coming.held_on > clock.now().date()
    assert [duty.text for duty in duties_for(user("principal_investigator"))] == ["Answer request 2"]
    assert take_cut(WORKER).changes().new_subjects == {recent.study_id}
    assert not Report.objects.exists()
