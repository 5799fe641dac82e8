import pytest

from crfs.actions.locks import lock_data
from crfs.actions.visits import mark_not_done
from crfs.models import MissedVisit
from crfs.scheduling.slots import Status
from hobit.errors import Refused
from tests.crfs.status import stories
from tests.crfs.status.stories import on_day


def mark(client, story, visit, reason="The ward was closed"):
    return client.post(f"/subjects/{story.subject}/not-done/", {"visit": visit, "reason": reason})


def test_a_visit_that_was_not_done_is_no_longer_owed_until_that_is_taken_back(story, browse):
    with on_day(40):
        client = browse("coordinator")
        assert mark(client, story, "day30").status_code == 302
        assert story.slot("day30", "vital_status").status is Status.NOT_DONE
        assert "The ward was closed" in story.page(client).text
        assert "not done" in browse("monitor").get("/audit/", {"subject": story.subject}).text.lower()

        client.post(f"/subjects/{story.subject}/not-done/day30/undo/", {"reason": "Wrong subject"})
        assert story.slot("day30", "vital_status").status is Status.OVERDUE


def test_a_form_that_is_entered_after_all_counts(story, browse):
    with on_day(40):
        mark(browse("coordinator"), story, "day30")
        story.enter(stories.day30(30))
        assert story.slot("day30", "vital_status").status is Status.SUBMITTED


def test_only_the_forms_with_no_record_are_marked(story, browse):
    with on_day(3):
        story.enter(stories.motor_score(0, 3))
        mark(browse("coordinator"), story, "day1")
        assert story.slot("day1", "neuroworsening").status is Status.SUBMITTED
        assert story.slot("day1", "labs").status is Status.NOT_DONE


@pytest.mark.parametrize(
    ("role", "visit", "reason"),
    [
        ("coordinator", "day30", ""),
        ("coordinator", "month3", "Not theirs to mark"),
        ("coordinator", "end", "Must always be recorded"),
        ("assessor", "day30", "Not theirs to mark"),
        ("monitor", "day30", "Enters nothing"),
        ("coordinator2", "day30", "Another site"),
    ],
)
def test_what_cannot_be_marked(story, browse, role, visit, reason):
    with on_day(190):
        assert mark(browse(role), story, visit, reason).status_code in (200, 403, 404)
    assert not MissedVisit.objects.exists()


def test_the_assessor_marks_an_interview_once_it_is_due_and_a_second_click_adds_nothing(story, user):
    marking = {"subject": story.subject, "visit": "month3", "reason": "Abroad", "by": user("assessor")}
    with on_day(40), pytest.raises(Refused, match="None of your forms"):
        mark_not_done(**marking)
    with on_day(110):
        assert mark_not_done(**marking) == mark_not_done(**marking)
        assert story.slot("month3", "gose").status is Status.NOT_DONE


def test_a_locked_subject_is_left_as_it_is(story, user, browse):
    with on_day(40):
        lock_data(subject=story.subject, by=user("data_manager"))
        assert "locked" in mark(browse("coordinator"), story, "day30").text
    assert not MissedVisit.objects.exists()


def test_the_sites_reason_is_kept_from_the_blind(story, browse):
    with on_day(3):
        mark(browse("coordinator"), story, "day1", "In the chamber all day")
        assert "chamber" not in story.page(browse("project_manager")).text
        assert "chamber" not in browse("project_manager").get("/audit/").text
