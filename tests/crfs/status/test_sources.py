"""Any source counts at once, and taking it away undoes all that it did."""

import pytest

from crfs.scheduling.slots import Status
from crfs.status.parts import Consent, FollowUp, Location, Origin, Treatment, Vital
from tests.crfs.status import stories
from tests.crfs.status.stories import CONTROL, Story, day, on_day
from tests.helpers import inputs_of
from treatment.course import course_of
from treatment.plan import next_session

UNKNOWN_DAY = {"day30_death_date": "", "day30_death_date:missing": "unknown"}
DEATHS = {
    "event": stories.fatal_event(1, died=1),
    "event with no date of death": stories.fatal_event(1),
    "discharge": stories.death_in_hospital(1),
    "day 30": stories.day30(1, died=1),
    "day 30, date unknown": ("day30", "vital_status", stories.day30(1, died=1)[2] | UNKNOWN_DAY),
    "attempt": stories.attempt(1, "dead"),
    "end of study": stories.ending("died", 1),
}
WITHDRAWALS = {
    "on waking": stories.own_consent("declined", 1),
    "asked again": stories.later_consent("declined", 1),
    "end of study": stories.ending("withdrew", 1),
}
OTHER_STOPS = {
    "event": stories.stopping_event(1),
    "follows commands": stories.motor_score(1, 6),
    "transfer": stories.discharge(1, to="hospital"),
    "discharge": stories.discharge(1),
}
EVERY_STOP = [*DEATHS.values(), *WITHDRAWALS.values(), *OTHER_STOPS.values()]


def is_offered_a_session(story):
    return next_session(course_of(story.casebook)) is not None


def test_a_new_subject_is_alive_consented_and_in_hospital_with_treatment_planned(story):
    with on_day(0):
        status = story.status
        assert (status.vital.state, status.vital.on) == (Vital.ALIVE, day(0))
        assert status.consent.state is Consent.GIVEN
        assert status.consent.origin == Origin("screening", "eligibility", 1)
        assert status.location.state is Location.IN_HOSPITAL
        assert status.follow_up.state is FollowUp.ACTIVE
        assert story.treatment.state is Treatment.PLANNED
        assert is_offered_a_session(story)


@pytest.mark.parametrize("news", DEATHS.values(), ids=DEATHS)
def test_a_death_on_any_form_ends_everything(story, news):
    with on_day(1):
        record = story.enter(news)
        status = story.status
        assert (status.vital.state, status.vital.on) == (Vital.DEAD, day(1))
        assert status.vital.origin == Origin(record.visit, record.form, 1)
        assert status.follow_up.state is FollowUp.ENDED
        assert (story.treatment.state, story.treatment.why) == (Treatment.ENDED, "the subject died")
        assert story.slot("day3", "hourly").status is Status.NOT_DUE
        assert story.slot("month6", "gose").status is Status.NOT_DUE
        closing = Status.SUBMITTED if record.form == "end_of_study" else Status.DUE
        assert story.slot("end", "end_of_study").status is closing


@pytest.mark.parametrize("news", WITHDRAWALS.values(), ids=WITHDRAWALS)
def test_a_refusal_on_any_form_is_a_withdrawal(story, news):
    with on_day(1):
        record = story.enter(news)
        assert (story.status.consent.state, story.status.consent.on) == (Consent.WITHDRAWN, day(1))
        assert story.status.vital.state is Vital.ALIVE
        assert story.treatment.why == "consent was withdrawn"
        assert story.slot("month3", "gose").status is Status.NOT_DUE
        if record.form != "end_of_study":
            closing = story.slot("end", "end_of_study")
            assert (closing.status, closing.note) == (Status.DUE, "Record the withdrawal of consent")


@pytest.mark.parametrize("news", EVERY_STOP, ids=lambda news: news[1])
def test_whatever_ends_treatment_withdraws_the_next_session_until_it_is_removed(story, browse, news):
    with on_day(1):
        before = story.status
        record = story.enter(news)
        assert story.treatment.state is Treatment.ENDED
        assert not is_offered_a_session(story)
        assert "Checklist and record" not in browse("coordinator").get("/").text
        assert story.slot("treatment", "treatment_end").status is Status.DUE

        story.remove(record)
        assert story.status == before
        assert "Checklist and record" in browse("coordinator").get("/").text
        assert story.slot("treatment", "treatment_end").status is Status.AS_NEEDED

        story.remove(record, removed=False)
        assert story.treatment.state is Treatment.ENDED


def test_correcting_the_source_undoes_its_effect(story):
    with on_day(1):
        record = story.enter(stories.fatal_event(1, died=1))
        story.correct(record, stories.event(1, ae_grade="3", ae_outcome="resolving"))
        assert story.status.vital.state is Vital.ALIVE
        assert is_offered_a_session(story)
        assert story.slot("month6", "gose").status is Status.UPCOMING
        assert story.slot("end", "end_of_study").status is Status.UPCOMING


def test_a_transfer_ends_the_hospital_days_and_not_the_follow_up(story):
    with on_day(1):
        story.enter(stories.discharge(1, to="hospital"))
        assert (story.status.location.state, story.status.location.on) == (Location.TRANSFERRED, day(1))
        assert story.treatment.why == "the subject was transferred to another hospital"
    with on_day(25):
        assert story.slot("day2", "hourly").status is Status.OVERDUE
        for visit, form in (("day3", "hourly"), ("day5", "labs"), ("day14", "neuroworsening")):
            assert story.slot(visit, form).status is Status.NOT_DUE
        assert story.slot("day30", "vital_status").status is Status.DUE
        assert story.status.follow_up.state is FollowUp.ACTIVE


def test_an_event_holds_treatment_until_it_is_resolving(story, browse):
    with on_day(0):
        record = story.enter(stories.holding_event(0))
        assert story.treatment.state is Treatment.HELD
        assert "held for an adverse event" in browse("coordinator").get("/").text
        story.correct(record, stories.holding_event(0, outcome="resolving"))
        assert story.treatment.state is Treatment.PLANNED


def test_a_session_entered_under_a_reported_hold_is_warned_of(story, browse):
    with on_day(0):
        story.enter(stories.holding_event(0))
    with on_day(0.1):
        client = browse("coordinator")
        address = f"/subjects/{story.subject}/forms/treatment/session/new/"
        typed = {"session_number": "1", "session_given": "1", "session_started_at": f"{day(0)}T14:00"}
        page = client.post(address, inputs_of(client.get(address)) | typed | {":do": "submit"})
    assert "Hold: sessions are held for an adverse event that is not resolving." in page.text


@pytest.mark.parametrize(
    "news",
    [stories.fatal_event(0), stories.ending("withdrew", 0), stories.stopping_event(0), stories.discharge(0)],
)
def test_a_draft_ends_nothing_but_holds_treatment(story, browse, news):
    with on_day(0):
        record = story.enter(news, submit=False)
        assert story.status.ended_on is None
        assert story.slot("month6", "gose").status is Status.UPCOMING
        assert story.treatment.state is Treatment.HELD
        assert "A draft of the form" in browse("coordinator").get("/").text
        story.correct(record, (record.visit, record.form, {}), submit=False)
        assert story.treatment.state is Treatment.PLANNED


def test_the_end_of_treatment_falls_due_in_the_control_arm_too(user):
    """Or the list of due forms would tell who is in it."""
    story = Story(user, CONTROL)
    with on_day(1):
        story.enter(stories.fatal_event(1, died=1))
        assert story.treatment.state is Treatment.NONE
        assert story.slot("treatment", "treatment_end").status is Status.DUE


def test_a_death_with_no_date_is_dated_no_earlier_than_the_last_contact(story):
    with on_day(30):
        story.enter(stories.day30(30))
    with on_day(40):
        story.enter(stories.fatal_event(12))
        vital = story.status.vital
        assert (vital.on, vital.is_exact) == (day(30), False)
        story.enter(stories.ending("died", 38))
        vital = story.status.vital
        assert (vital.on, vital.is_exact, vital.origin.form) == (day(38), True, "end_of_study")


def test_only_a_real_contact_says_that_a_subject_is_alive(story):
    with on_day(190):
        story.enter(stories.interview(87, 5))
        story.enter(stories.attempt(170, "no_answer"))
        story.enter(stories.interview(185, None, "month6"))
        assert story.status.vital.state is Vital.UNKNOWN
        assert story.status.last_contact.on == day(87)
        story.enter(stories.attempt(188, "alive"))
        assert (story.status.vital.state, story.status.vital.on) == (Vital.ALIVE, day(188))


@pytest.mark.parametrize(
    ("news", "known"),
    [
        (stories.fatal_event(1, died=2), {"end_reason": "died", "death_date": str(day(2))}),
        (stories.own_consent("declined", 2), {"end_reason": "withdrew", "withdrawal_date": str(day(2))}),
        (stories.discharge(2), {"last_contact_date": str(day(2))}),
    ],
)
def test_the_end_of_study_opens_with_what_is_known(story, browse, news, known):
    with on_day(3):
        story.enter(news)
        shown = inputs_of(story.page(browse("coordinator"), "forms/end/end_of_study/"))
    assert {name: shown[name][0] for name in known} == known


def test_taking_back_one_report_of_a_death_names_the_other_and_restoring_it_warns(story, browse):
    with on_day(2):
        story.enter(stories.fatal_event(1, died=2))
        story.enter(stories.death_in_hospital(2))
        client = browse("coordinator")
        address = f"/subjects/{story.subject}/forms/logs/adverse_event/1/"
        removed = client.post(f"{address}remove/", {"reason": "Wrong patient"}, follow=True)
        assert "Other records still say that the subject died: Discharge." in removed.text
        assert "This record says that the subject died" in client.get(f"{address}restore/").text


def test_the_end_of_treatment_opens_with_its_date_in_the_control_arm_too(user, browse):
    story = Story(user, CONTROL)
    with on_day(2):
        story.enter(stories.discharge(1, to="hospital"))
        shown = inputs_of(story.page(browse("coordinator"), "forms/treatment/treatment_end/"))
    assert shown["treatment_ended_at"] == [str(day(1))]


def test_locking_a_subject_who_is_still_followed_is_warned_of(story, browse):
    assert "still has forms that are due or to come" in story.page(browse("data_manager"), "lock/").text
