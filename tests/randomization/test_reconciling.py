"""One patient has one arm, whatever became of an answer, an envelope or a backup."""

import re
from contextlib import suppress
from copy import deepcopy
from datetime import UTC, datetime, timedelta
from unittest.mock import patch
from uuid import uuid4

import pytest
from django.db import IntegrityError, transaction
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from adaptive.responses import subject_rows
from crfs.actions.locks import lock_data
from crfs.actions.status import differences
from crfs.casebook import Casebook
from exchange.tokens import create_token
from hobit import clock
from hobit.accounts.permissions import NotAllowed
from hobit.audit.actions import WORKER
from hobit.audit.models import AuditEntry
from hobit.errors import Refused
from hobit.outbox.models import Mail
from hobit.trial.models import Subject
from hobit.trial.study import current_study
from monitoring.actions.checks import check_subject
from randomization.actions.assignment import randomize, show_assignment
from randomization.actions.enrolment import set_enrolment
from randomization.actions.envelopes import NeedsConfirmation, issue_envelopes, record_envelope
from randomization.actions.reconciling import (
    LostAssignment,
    close_after_restore,
    reconcile,
    reopen_after_restore,
)
from randomization.actions.screening import current_failure, reopen_screening
from randomization.models import Assignment, EnrolmentState, Reconciliation
from randomization.replay import replay
from randomization.selectors import unconfirmed_reconciliations
from randomization.state import current_ledger
from reports.selectors.cutting import take_cut
from tests.helpers import behind_the_triggers, enrol, facts, inputs_of, save, screen

# 13:00 at the site.
NOW = datetime(2025, 6, 2, 18, tzinfo=UTC)
ONLINE = 2
IN_ENVELOPE = 7


def at(minute):
    return clock.pretend(NOW + timedelta(minutes=minute))


def name_of(arm):
    return current_study().arm(arm).name


def names_an_arm(text):
    return bool(re.search(r"\bATA\b|NBH|Control|session \d", text))


@pytest.fixture(autouse=True)
def stopped_clock():
    with at(0):
        yield


@pytest.fixture
def envelope(site, statistician):
    """A draw of 0.8 gives the seventh arm."""
    with at(-60), patch("randomization.actions.envelopes.SYSTEM_RANDOM.random", return_value=0.8):
        [issued] = issue_envelopes(site=site, count=1, batch=uuid4(), by=statistician)
    assert issued.arm == IN_ENVELOPE
    return issued


@pytest.fixture
def drawn(coordinator):
    """Randomized, but the answer was lost. A draw of 0.25 gives the second arm."""
    with patch("randomization.actions.assignment.SYSTEM_RANDOM.random", return_value=0.25):
        assignment = randomize(subject=screen(coordinator), revision=1, is_shown=False, by=coordinator)
    assert assignment.arm == ONLINE
    return assignment.subject


def open_envelope(subject, envelope, minute, by, **options):
    opened_at = NOW + timedelta(minutes=minute)
    return record_envelope(
        subject=subject, number=envelope.number, code=envelope.code, opened_at=opened_at, by=by, **options
    )


def assert_all_agrees():
    assert list(replay()) == []
    standing = Assignment.objects.count()
    assert current_ledger().size == len(subject_rows()) == standing
    assert Subject.objects.exclude(enrolled_at=None).count() == standing
    for subject in Subject.objects.all():
        assert list(differences(Casebook(subject))) == []


def test_an_arm_that_nobody_saw_is_on_no_page_until_the_site_says_that_no_envelope_was_opened(drawn, browse):
    pages = ["", "treatment/", "assignment/", "forms/treatment/session/new/", "casebook.pdf"]
    with at(5):
        for role in ("coordinator", "monitor"):
            client = browse(role)
            for address in (
                "/",
                f"/screening/patients/{drawn}/",
                *(f"/subjects/{drawn}/{page}" for page in pages),
            ):
                assert not names_an_arm(client.get(address, follow=True).text), address
        assert "Waiting for the site" in client.post(f"/subjects/{drawn}/assignment/").text
        assert browse("assessor").get(f"/subjects/{drawn}/").status_code == 200

        client = browse("investigator")
        assert "nobody has seen the treatment" in client.get("/").text
        assert "Was an envelope opened?" in client.get(f"/subjects/{drawn}/", follow=True).text
        assert name_of(ONLINE) in client.post(f"/subjects/{drawn}/assignment/").text
        assert Assignment.objects.get().shown_at == clock.now()
        assert "session 1 of 10" in client.get("/").text


@pytest.mark.parametrize(("minute", "is_shown"), [(0.5, True), (2, False)])
def test_a_retry_shows_the_same_arm_at_once_unless_there_was_time_for_an_envelope(
    drawn, browse, minute, is_shown
):
    with at(minute):
        sent = {"revision": "1", "confirmed": "on"}
        page = browse("coordinator").post(f"/screening/patients/{drawn}/randomize/", sent, follow=True)
    assert (name_of(ONLINE) in page.text) == is_shown
    assert ("Was an envelope opened?" in page.text) != is_shown


@pytest.mark.parametrize("was_sent", [False, True])
def test_a_browser_that_never_got_the_page_is_asked_first_and_its_envelope_stands(
    drawn, envelope, browse, was_sent
):
    client = browse("coordinator")
    answer = client.post(f"/screening/patients/{drawn}/randomize/", {"revision": "1", "confirmed": "on"})
    if was_sent:
        cookies = deepcopy(client.cookies)
        client.get(answer["Location"])
        client.cookies = cookies
    for address in (f"/screening/patients/{drawn}/", f"/subjects/{drawn}/"):
        assert "Was an envelope opened?" in client.get(address, follow=True).text
    sent = {"number": "1", "code": envelope.code, "day": "2025-06-02", "time": "13:00"}
    typed = {f"envelope-{name}": value for name, value in sent.items()}
    page = client.post(f"/screening/patients/{drawn}/envelope/", typed, follow=True)
    assert name_of(IN_ENVELOPE) in page.text
    assert client.get(f"/subjects/{drawn}/").status_code == 200
    assert ("never arrived" in Reconciliation.objects.get().evidence) == was_sent


def test_the_api_gives_an_unseen_arm_only_to_the_site_and_notes_it(drawn, user, client):
    def get(role, path):
        token = create_token(name="Test", days=1, may_write=False, request_key=uuid4(), by=user(role))
        headers = {"Authorization": f"Bearer {token}", "Host": "localhost"}
        return client.get(f"/api/v1/subjects/{drawn}/{path}", headers=headers)

    assert "treatment" not in get("coordinator", "").json()["status"]
    assert get("monitor", "randomization/").status_code == 409
    assert get("coordinator", "randomization/").json()["arm"] == ONLINE
    assert Assignment.objects.get().shown_at == NOW


def test_an_envelope_supersedes_a_draw_that_nobody_saw(drawn, envelope, browse, statistician):
    with at(10):
        sent = {"number": "1", "code": envelope.code, "day": "2025-06-02", "time": "13:02"}
        page = browse("coordinator").post(
            f"/screening/patients/{drawn}/envelope/",
            {f"envelope-{name}": value for name, value in sent.items()},
            follow=True,
        )
        assert name_of(IN_ENVELOPE) in page.text and name_of(ONLINE) not in page.text
        check_subject(subject=Subject.objects.get(), by=WORKER)
        assert [arm for _, arm, _ in subject_rows()] == [IN_ENVELOPE]
    drawn.refresh_from_db()
    assert (drawn.assignment.arm, drawn.enrolled_at) == (IN_ENVELOPE, NOW + timedelta(minutes=2))
    assert Assignment.with_superseded.get(superseded_for=drawn).arm == ONLINE
    assert (current_ledger().quota_left(ONLINE), current_ledger().quota_left(IN_ENVELOPE)) == (6, 5)
    assert drawn.deviations.get().label == "Two assignments for one patient"
    told = Mail.objects.get(title__contains="two assignments")
    assert told.recipient == statistician.email and not names_an_arm(told.body)
    assert_all_agrees()


@pytest.mark.parametrize(("opened", "stands"), [(2, IN_ENVELOPE), (5, ONLINE), (6, ONLINE)])
def test_once_both_are_known_the_one_learned_first_stands(
    drawn, envelope, coordinator, browse, opened, stands
):
    with at(5.5):
        show_assignment(subject=drawn, by=coordinator)
    with at(10):
        with pytest.raises(NeedsConfirmation, match="randomized already"):
            open_envelope(drawn, envelope, opened, coordinator)
        for _ in range(2):
            assert open_envelope(drawn, envelope, opened, coordinator, confirmed=True).arm == stands
        assert "call the statistician now" in browse("coordinator").get(f"/subjects/{drawn}/").text
        assert "Used" in browse("coordinator").get("/screening/sites/1/envelopes/").text
    assert Reconciliation.objects.count() == 1
    assert_all_agrees()


def test_the_statistician_reverses_the_rule_on_evidence_and_later_draws_replay(
    drawn, envelope, coordinator, browse
):
    show_assignment(subject=drawn, by=coordinator)
    with at(10):
        open_envelope(drawn, envelope, 3, coordinator, confirmed=True)
        enrol(coordinator, age="50")
        client = browse("statistician")
        assert "Two assignments for one patient" in client.get("/").text
        address = re.search(r"/reconcile/\d+/", client.get("/reconcile/").text)[0]
        assert "This field is required" in client.post(address, {"standing": envelope.assignment.pk}).text
        for _ in range(2):
            client.post(address, {"standing": envelope.assignment.pk, "evidence": "The page never loaded"})
        enrol(coordinator, age="60")
        assert "call the statistician" not in browse("coordinator").get(f"/subjects/{drawn}/").text
        assert "never loaded" not in browse("data_manager").get("/audit/", {"subject": drawn}).text
    assert Assignment.objects.get(subject=drawn).arm == IN_ENVELOPE
    assert (Reconciliation.objects.count(), unconfirmed_reconciliations().count()) == (2, 0)
    entry = AuditEntry.objects.filter(table_name="randomization_assignment", operation="update").latest("pk")
    assert entry.reason.startswith("Reconciled") and entry.user_id == Reconciliation.objects.last().made_by_id
    assert Mail.objects.filter(title__contains="has been settled").count() == 2
    assert_all_agrees()


def test_a_second_entry_of_one_patient_leaves_the_trial_for_good(coordinator, statistician, browse):
    first, double = enrol(coordinator), enrol(coordinator)
    labs = save(double.subject, "day1", "labs", {"labs_done": "0"}, coordinator)
    sent = {
        "standing": first.subject.study_id.lower(),
        "superseded": double.subject,
        "evidence": "Same chart",
    }
    client = browse("statistician")
    assert "1 record(s) besides its screening" in client.post("/reconcile/double/", sent).text
    assert Assignment.objects.count() == 2

    address = f"/subjects/{double.subject}/forms/day1/labs/{labs.instance}/remove/"
    browse("coordinator").post(address, {"reason": "Entered twice"})
    assert client.post("/reconcile/double/", sent).status_code == 302
    assert current_failure(double.subject).reasons == ["The same patient was entered twice"]
    assert len(take_cut(WORKER).progress) == 1
    reopen_screening(subject=double.subject, reason="By mistake", by=coordinator)
    with pytest.raises(Refused, match="second entry"):
        randomize(subject=double.subject, revision=1, by=coordinator)
    assert_all_agrees()

    reconcile(standing=double, superseded=first, evidence="The other way round", by=statistician)
    assert Assignment.objects.get() == double
    assert_all_agrees()


@pytest.fixture
def restored(coordinator):
    """To 13:00, at 15:00. Gives a patient who was screened by then."""
    screened = screen(coordinator)
    with at(120):
        close_after_restore(data_until=NOW, by=WORKER)
        yield screened


def lost(subject_or_id, site, arm, minute=30, **covariates):
    return LostAssignment(site, str(subject_or_id), arm, NOW + timedelta(minutes=minute), covariates)


def test_a_restore_closes_randomization_until_the_statistician_reopens_it(
    restored, coordinator, user, browse
):
    told = Mail.objects.filter(title__contains="do not randomize")
    assert {mail.recipient.partition("@")[0] for mail in told} == {
        f"{role}{site}" for role in ("coordinator", "investigator") for site in ("", "2", "3")
    }
    assert "2 Jun 2025, 13:00 CDT" in told.get(recipient=coordinator.email).body
    assert "The system was restored" in browse("coordinator").get("/").text
    manager = user("project_manager")
    for state in (EnrolmentState.PAUSED, EnrolmentState.OPEN):
        set_enrolment(site=None, state=state, reason="Trying", by=manager)
    with pytest.raises(Refused, match="closed after a restore"):
        randomize(subject=restored, revision=1, by=coordinator)
    with pytest.raises(NotAllowed):
        reopen_after_restore(reason="All is well", by=manager)

    browse("statistician").post("/reconcile/", {"reason": "Every site has answered"})
    assert Mail.objects.filter(body__contains="You can randomize again").count() == 6
    assert enrol(coordinator, age="40").sequence == 1


def test_lost_assignments_come_back_with_their_arms_ids_and_times(
    restored, site, coordinator, statistician, browse
):
    client = browse("statistician")
    reconcile(standing=lost(restored, site, 3), evidence="Printout", by=statistician)
    sent = {
        "site": "1",
        "study_id": "hb-cdf346",
        "arm": "5",
        "day": "2025-06-02",
        "time": "1410",
        "evidence": "Printout",
    }
    for _ in range(2):
        assert (
            client.post("/reconcile/lost/", sent | {"covariate_age": "61", "covariate_gcs": "4"}).status_code
            == 302
        )
    found = [
        (
            assignment.subject.study_id,
            assignment.arm,
            assignment.covariates,
            assignment.subject.enrolled_at - NOW,
        )
        for assignment in Assignment.objects.order_by("sequence")
    ]
    assert found == [
        (restored.study_id, 3, {"age": 34, "gcs": 6}, timedelta(minutes=30)),
        ("HB-CDF346", 5, {"age": 61, "gcs": 4}, timedelta(minutes=70)),
    ]
    assert "On evidence" in client.get("/allocation/").text
    assert len(take_cut(WORKER).progress) == 2

    bedside = browse("coordinator")
    assert name_of(5) in bedside.get("/subjects/HB-CDF346/").text
    address = "/subjects/HB-CDF346/forms/screening/eligibility/"
    assert address in bedside.get("/work/?status=due").text
    with at(60):
        typed = facts(age="61")
    assert (
        bedside.post(address, inputs_of(bedside.get(address)) | typed | {":do": "submit"}).status_code == 302
    )
    reopen_after_restore(reason="Every site has answered", by=statistician)
    enrol(coordinator, age="40")
    for subject in Subject.objects.all():
        check_subject(subject=subject, by=WORKER)
    assert_all_agrees()


def test_a_lost_assignment_supersedes_a_later_one_and_a_slip_in_it_can_be_mended(
    restored, site, envelope, coordinator, statistician
):
    open_envelope(restored, envelope, 100, coordinator)
    for arm in (4, 3):
        reconcile(standing=lost(restored, site, arm), evidence="Printout", by=statistician)
        assert Assignment.objects.get().arm == arm
    assert Assignment.with_superseded.count() == 3
    assert_all_agrees()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"minute": -5}, "Check the time"),
        ({"minute": 121}, "Check the time"),
        ({"arm": 9}, "numbered from 1 to 8"),
        ({"subject_or_id": "HB-CDF34O"}, "not a study ID"),
        ({"weight": 80}, "not one of the covariates"),
    ],
)
def test_evidence_that_cannot_be_right_is_refused(restored, site, statistician, change, message):
    with pytest.raises(Refused, match=message):
        entered = lost(**{"subject_or_id": restored, "site": site, "arm": 3} | change)
        reconcile(standing=entered, evidence="Printout", by=statistician)
    assert not Assignment.with_superseded.exists()


def test_nobody_enters_an_arm_by_hand_without_a_restore_evidence_and_the_role(site, user, statistician):
    entered = lost("HB-CDF346", site, 3, minute=0)
    with pytest.raises(NotAllowed):
        reconcile(standing=entered, evidence="Printout", by=user("data_manager"))
    with pytest.raises(Refused, match="evidence"):
        reconcile(standing=entered, evidence="", by=statistician)
    with pytest.raises(Refused, match="never been restored"):
        reconcile(standing=entered, evidence="Printout", by=statistician)


def test_a_locked_subject_is_not_settled(coordinator, user, statistician):
    first, double = enrol(coordinator), enrol(coordinator)
    lock_data(subject=double.subject, by=user("data_manager"))
    with pytest.raises(Refused, match="locked"):
        reconcile(standing=first, superseded=double, evidence="Same chart", by=statistician)


def test_without_a_reconciliation_nothing_sets_an_assignment_aside_and_replay_sees_it(subject, coordinator):
    other = screen(coordinator, age="50")
    for rows, change in (
        (Assignment.objects, {"subject": None, "superseded_for": subject}),
        (Assignment.objects, {"subject": other}),
        (Assignment.objects, {"shown_at": None}),
        (Subject.objects.filter(pk=subject.pk), {"enrolled_at": None}),
        (Subject.objects.filter(pk=subject.pk), {"is_arm_unseen": True}),
    ):
        with pytest.raises(IntegrityError, match="frozen"), transaction.atomic():
            rows.update(**change)
    behind_the_triggers(
        "UPDATE randomization_assignment SET superseded_for_id = subject_id, subject_id = NULL"
    )
    assert "not what the reconciliations say" in " ".join(replay())


STEPS = st.lists(
    st.tuples(
        st.sampled_from(["draw", "unseen", "envelope", "settle"]), st.integers(0, 20), st.integers(0, 20)
    ),
    min_size=8,
    max_size=16,
)


@settings(max_examples=4, suppress_health_check=list(HealthCheck))
@given(steps=STEPS)
def test_any_mix_of_draws_envelopes_and_settlements_replays(
    amend_study, site, coordinator, statistician, steps
):
    """Burn-in is short, so that setting one aside can take the trial back into it."""
    amend_study({"burn_in = 11": "burn_in = 1", "burn_in = 6": "burn_in = 1"})
    with transaction.atomic():
        for number in range(6):
            enrol(coordinator, age=str(20 + number))
        for minute, (step, one, other) in enumerate(steps, start=1):
            made = list(Assignment.with_superseded.order_by("pk"))
            with at(minute), suppress(Refused):
                if step in ("draw", "unseen"):
                    patient = screen(coordinator, age=str(30 + minute))
                    randomize(subject=patient, revision=1, is_shown=step == "draw", by=coordinator)
                elif step == "envelope":
                    [envelope] = issue_envelopes(site=site, count=1, batch=uuid4(), by=statistician)
                    open_envelope(made[-1 - one % 3].patient, envelope, minute, coordinator, confirmed=True)
                else:
                    pair = {"standing": made[one % len(made)], "superseded": made[other % len(made)]}
                    reconcile(evidence="Evidence", by=statistician, **pair)
        assert_all_agrees()
        transaction.set_rollback(True)
