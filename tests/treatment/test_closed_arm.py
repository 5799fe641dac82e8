"""What the suspension or dropping of their arm does to the subjects who are on its treatment."""

import re
from datetime import datetime
from uuid import uuid4

import pytest
from django.db import transaction

from crfs.actions.locks import lock_data
from crfs.actions.moving import move_subject
from crfs.actions.status import stored_status_differences
from crfs.casebooks.casebook import Casebook
from crfs.models import ExpectedForm, FormVersion
from demo.answers.treatment import skipped_session
from exchange.tokens import create_token
from hobit import clock
from hobit.audit.actions import WORKER
from hobit.outbox.models import Mail
from hobit.trial.models import Site, StudyVersion
from monitoring.actions.checks import check_subject
from monitoring.models import Deviation
from operations.installation import bring_up_to_date
from reports.selectors.data_cut import take_cut
from tests.crfs.status.stories import DIVING, Story, ending, fatal_event
from tests.crfs.test_pages import queries_to_open_and_save
from tests.helpers import behind_the_triggers, save_anyway
from tests.operations.editions.steps import RELEASED
from tests.randomization.orders import order, told
from tests.randomization.two_arms import names_an_arm
from tests.treatment.test_course import Bedside, hour
from treatment.plan import next_session, plan_of

ARM = 3


def at(hours):
    return clock.pretend(hour(hours))


class Ward(Bedside):
    def submit(self, number, hours, typed=None):
        with at(hours + 3):
            typed = typed or self.typed(number, hours)
            save_anyway(self.subject, "treatment", "session", typed, self.by, is_new=True)

    def state(self, hours):
        assert list(stored_status_differences(Casebook(self.subject))) == []
        return Casebook(self.subject).status.treatment.at(hour(hours)).state

    def offered(self, hours):
        session = next_session(self.course(hours))
        return session and session.number

    def statuses(self, hours):
        return [row.status for row in plan_of(self.course(hours))]

    def deviations(self, hours):
        with at(hours):
            check_subject(subject=self.subject, by=WORKER)
        return sorted(Deviation.objects.filter(form="session").values_list("label", flat=True))

    def delivery(self, hours):
        with at(hours):
            [row] = take_cut(WORKER).assigned
        return row.delivery


@pytest.fixture
def waiting(coordinator):
    return Ward(ARM, coordinator)


@pytest.fixture
def treated(waiting):
    waiting.submit(1, 1)
    return waiting


def test_a_suspension_holds_treatment_and_resuming_goes_on_with_what_is_left(treated, browse):
    with at(5):
        order(ARM)
        client = browse("coordinator")
        page = client.get(f"/subjects/{treated.subject}/").text
        assert "Do not give this treatment" in page and "Treatment held" in page
        assert "Checklist and record" not in page + client.get("/").text
    assert (treated.state(13), treated.offered(13)) == ("held", None)
    assert told("Stop the study treatment") == {"coordinator", "investigator"}
    assert not any(names_an_arm(mail.title + mail.body) for mail in Mail.objects.all())

    with at(30):
        order(ARM, "open")
        assert "Do not give" not in browse("coordinator").get(f"/subjects/{treated.subject}/").text
    assert told("may go on") == {"coordinator", "investigator"}
    assert (treated.state(36), treated.offered(36)) == ("active", 4)
    assert treated.statuses(36)[:4] == ["Given", "Withheld", "Withheld", "Due now"]


def test_the_api_gives_a_closed_arm_with_its_closure(waiting, coordinator, client):
    def closure():
        address = f"/api/v1/subjects/{waiting.subject}/randomization/"
        headers = {"Authorization": f"Bearer {token}", "Host": "localhost"}
        return client.get(address, headers=headers).json()["arm_closure"]

    with at(1):
        token = create_token(name="Test", days=1, may_write=False, request_key=uuid4(), by=coordinator)
        assert closure() is None
        order(ARM)
        assert (closure()["state"], closure()["may_finish_if_begun_before"]) == ("suspended", None)
        assert datetime.fromisoformat(closure()["since"]) == hour(1)
    with at(2):
        order(ARM, "open")
        assert closure() is None
    with at(3):
        order(ARM, "dropped", lets_finish=True)
        assert closure()["state"] == "dropped"
        assert datetime.fromisoformat(closure()["may_finish_if_begun_before"]) == hour(3)


def test_sessions_that_were_withheld_count_against_nobody(treated):
    with at(5):
        order(ARM)
    treated.submit(2, 13, skipped_session(2, "declined", hour(13)))
    delivery = treated.delivery(200)
    assert (delivery.on_time, delivery.skipped, delivery.unrecorded) == (1, 0, 0)
    assert treated.deviations(200) == []
    with at(200):
        assert take_cut(WORKER).skipped_sessions == []


def test_a_session_that_was_missed_before_the_suspension_still_counts(treated):
    with at(20):
        order(ARM)
    assert treated.statuses(30)[:3] == ["Given", "Not recorded", "Withheld"]


def test_dropping_ends_treatment_and_makes_no_form_due(treated):
    def expected():
        return list(ExpectedForm.objects.order_by("pk").values())

    before = expected()
    with at(5):
        order(ARM, "dropped")
    assert (treated.state(6), treated.offered(13)) == ("ended", None)
    assert Casebook(treated.subject).status.is_active
    assert expected() == before
    assert treated.delivery(200).unrecorded == 0


@pytest.mark.parametrize(
    ("state", "label"),
    [("suspended", "Treated during a hold"), ("dropped", "Treated after treatment had ended")],
)
def test_a_session_given_anyway_is_recorded_as_a_deviation(state, label, treated):
    with at(5):
        order(ARM, state)
    treated.submit(2, 13)
    assert treated.deviations(20) == [label]
    assert treated.offered(25) is None


def test_a_session_that_the_order_cut_short_is_no_wrong_dose(waiting):
    assert "wrong_dose" in waiting.warnings(1, 1, session_dive_minutes="20")
    with at(1.5):
        order(ARM)
    assert "wrong_dose" not in waiting.warnings(1, 1, session_dive_minutes="20")
    assert "wrong_dose" in waiting.warnings(1, 1, session_dive_minutes="80")
    assert "wrong_dose" in waiting.warnings(1, 1, session_dive_minutes="20", session_pressure="1.5")
    assert "wrong_dose" not in waiting.warnings(1, 1, session_dive_minutes="0", session_pressure="1.5")


def test_only_those_who_have_begun_may_finish_and_a_second_order_stops_them(coordinator):
    begun = Ward(ARM, coordinator)
    not_begun = Ward(ARM, coordinator)
    begun.submit(1, 0.5)
    with at(3.75):
        order(ARM, lets_finish=True)
    assert (begun.state(13), begun.offered(13), begun.warnings(2, 13)) == ("active", 2, [])
    assert (not_begun.state(4), not_begun.offered(4)) == ("held", None)
    not_begun.submit(1, 4)
    with at(10):
        order(ARM, "dropped", lets_finish=True)
    assert (begun.state(13), not_begun.state(13)) == ("active", "ended")
    with at(11):
        order(ARM, "dropped")
    assert begun.state(13) == "ended"


def test_a_start_that_the_suspension_prevented_is_not_late(waiting):
    with at(1):
        order(ARM)
    assert waiting.deviations(60) == []
    delivery = waiting.delivery(60)
    assert (delivery.unrecorded, delivery.began_in_time) == (0, None)
    with at(61):
        order(ARM, "open")
    assert (waiting.state(62), waiting.statuses(62)[0], waiting.offered(62)) == ("ended", "Withheld", None)
    assert told("may go on") == set()
    assert waiting.deviations(62) == []
    assert {"ended", "late_first"} <= set(waiting.warnings(1, 62))
    waiting.submit(1, 62)
    assert waiting.offered(74) is None


def test_a_suspension_puts_off_the_first_deadline_by_the_time_lost(waiting):
    with at(1):
        order(ARM)
    with at(5):
        order(ARM, "open")
    assert (waiting.statuses(6)[0], waiting.offered(6)) == ("Due, after a suspension", 1)
    assert waiting.offered(7.5) is None
    assert waiting.warnings(1, 6) == []
    waiting.submit(1, 6)
    assert (waiting.offered(18), waiting.delivery(18).began_in_time) == (2, True)


def test_a_short_suspension_excuses_neither_a_late_start_nor_none(waiting):
    with at(1):
        order(ARM)
    with at(1.25):
        order(ARM, "open")
    assert waiting.statuses(5)[0] == "Late"
    assert waiting.warnings(1, 5) == ["late_first"]
    assert waiting.deviations(60) == ["First treatment late or not given"]
    delivery = waiting.delivery(200)
    assert (delivery.unrecorded, delivery.began_in_time) == (1, False)


def test_a_course_that_began_late_stays_on_the_home_page_to_its_end(waiting, browse):
    waiting.submit(1, 100)
    with at(196):
        assert "session_number=9" in browse("coordinator").get("/").text


@pytest.mark.parametrize(
    ("state", "hours", "reason"),
    [
        ("dropped", 5, "The arm was suspended or dropped"),
        ("suspended", 5, "The arm was suspended or dropped"),
        ("dropped", 115, "Five days passed"),
    ],
)
def test_a_course_that_an_order_cut_short_is_not_reported_as_completed(state, hours, reason, treated):
    if hours > 109:
        treated.submit(10, 109)
    with at(hours):
        order(ARM, state)
    with at(200):
        cut = take_cut(WORKER)
    [row] = cut.measured
    assert (row.values["why_treatment_ended"], row.values["who_decided"]) == ((reason,), ())
    assert reason in cut.measures["why_treatment_ended"].options


def test_a_start_that_was_late_before_the_suspension_still_is(waiting):
    with at(10):
        order(ARM)
    assert waiting.offered(11) is None
    assert waiting.deviations(60) == ["First treatment late or not given"]


@pytest.mark.parametrize("news", [fatal_event(0, died=0), ending("withdrew", 0), None])
def test_nothing_changes_for_a_subject_whose_treatment_is_over(news, user):
    story = Story(user)
    if news:
        with at(4):
            story.enter(news)
    before = story.status
    with at(30 if news else 200):
        order(DIVING, "dropped")
    assert story.status == before
    assert told("study treatment") == set()


def test_a_locked_subject_who_has_moved_is_held_and_their_present_site_is_told(treated, user):
    with at(5):
        move_subject(
            subject=treated.subject, site=Site.objects.get(number=2), reason="Moved", by=user("data_manager")
        )
        treated.subject.refresh_from_db()
        lock_data(subject=treated.subject, by=user("data_manager"))
        order(ARM)
    assert treated.state(6) == "held"
    assert told("Stop the study treatment") == {"coordinator2", "investigator2"}


@pytest.mark.parametrize("role", ["assessor", "ct_reader", "safety_monitor", "project_manager"])
def test_a_role_that_may_not_know_the_arm_sees_the_same_whichever_arm_is_dropped(role, treated, browse):
    subject = treated.subject
    addresses = ["/", "/subjects/", f"/subjects/{subject}/", "/calendar/", "/dashboard/", "/deviations/"]

    def pages_after_dropping(arm):
        with transaction.atomic(), at(5):
            order(arm, "dropped")
            treated.submit(2, 13)
            treated.deviations(20)
            with at(200):
                client = browse(role)
                pages = [client.get(address).text for address in addresses]
            transaction.set_rollback(True)
        return [re.sub(r'name="csrfmiddlewaretoken" value="\w+"', "", page) for page in pages]

    assert pages_after_dropping(ARM) == pages_after_dropping(ARM + 1)


def test_the_session_form_of_a_closed_arm_keeps_to_the_limit_on_queries(treated, browse):
    with at(5):
        order(ARM)
        address = plan_of(treated.course(5))[1].address.partition("?")[0]
        opening, saving = queries_to_open_and_save(browse("coordinator"), address, {})
    assert opening <= 12 and saving <= 24, (opening, saving)


@pytest.mark.long
def test_an_arm_can_be_suspended_in_a_trial_on_the_released_study(coordinator, settings):
    settings.HOBIT_STUDY = RELEASED / "hobit"
    for model in (FormVersion, StudyVersion):
        behind_the_triggers(f"DELETE FROM {model._meta.db_table}")
    bring_up_to_date(settings.HOBIT_STUDY)
    waiting = Ward(ARM, coordinator)
    with at(1):
        order(ARM)
    assert (waiting.state(2), waiting.offered(2)) == ("held", None)
