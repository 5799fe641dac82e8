from datetime import UTC, datetime, timedelta
from uuid import uuid4

import pytest

from hobit import clock
from hobit.accounts.permissions import NotAllowed
from hobit.audit.actions import WORKER
from hobit.audit.models import AuditEntry
from hobit.errors import Refused
from hobit.outbox.models import Mail
from hobit.trial.models import Subject
from hobit.trial.study import current_study
from randomization.actions.assignment import SYSTEM_RANDOM, publish_vector
from randomization.actions.enrollment import set_enrollment
from randomization.actions.envelopes import issue_envelopes, record_envelope, void_envelope
from randomization.actions.screening import current_failure
from randomization.models import Assignment, EnrollmentState, Envelope
from randomization.replay import replay
from randomization.state import current_ledger
from randomization.tasks import log_lapsed_screenings
from tests.helpers import enroll, enroll_many, facts, inputs_of, pdf_pages, screen

NOW = datetime(2025, 6, 1, 18, tzinfo=UTC)
TINY = {"max_subjects = 200": "max_subjects = 8", "burn_in = 11": "burn_in = 1", "burn_in = 6": "burn_in = 1"}
TINY |= {"futility_from = 53": "futility_from = 8"}


@pytest.fixture(autouse=True)
def stopped_clock():
    with clock.pretend(NOW):
        yield


@pytest.fixture
def issue(site, statistician):
    def issued(count=2):
        with clock.pretend(datetime(2024, 10, 1, tzinfo=UTC)):
            return issue_envelopes(site=site, count=count, batch=uuid4(), by=statistician)

    return issued


@pytest.fixture
def use(coordinator):
    def record(envelope, patient=None, **changes):
        details = {
            "number": envelope.number,
            "code": envelope.code,
            "opened_at": NOW,
            "confirmed": True,
        } | changes
        return record_envelope(subject=patient or screen(coordinator), by=coordinator, **details)

    return record


def test_an_envelope_is_a_stored_draw_from_the_target_in_force(issue, amend_study):
    assert issue(1)[0].target == pytest.approx([11 / 53] + [6 / 53] * 7)
    amend_study({"burn_in = 11": "burn_in = 0", "burn_in = 6": "burn_in = 0"})
    publish_vector(shares=[0.2, 0, 0, 0.8, 0, 0, 0, 0], source="Test", by=WORKER)
    envelopes = issue(20)
    assert [envelope.number for envelope in envelopes] == list(range(2, 22))
    assert all(envelope.arm == (1 if envelope.draw < 0.2 else 4) for envelope in envelopes)
    assert len({envelope.draw for envelope in envelopes}) == 20


def test_the_statistician_issues_a_batch_once_and_its_pdf_has_the_arm_inside_only(site, browse):
    client = browse("statistician")
    sent = inputs_of(client.get("/envelopes/")) | {"site": site.pk, "count": 2}
    client.post("/envelopes/", sent)
    client.post("/envelopes/", sent)
    envelopes = list(Envelope.objects.all())
    pages = pdf_pages(client.get(f"/envelopes/{envelopes[0].batch}.pdf").content)
    assert (len(envelopes), len(pages)) == (2, 4)
    for envelope, outside, inside in zip(envelopes, pages[::2], pages[1::2], strict=True):
        arm = current_study().arm(envelope.arm)
        assert f"envelope {envelope.number}" in outside
        assert arm.name not in outside and envelope.code not in outside
        assert arm.treatment in inside and envelope.code in inside and "SYNTHETIC" in inside
    assert AuditEntry.objects.get(operation="download").actor == "statistician"


def test_a_site_can_neither_issue_envelopes_nor_see_inside_one(issue, site, coordinator, browse):
    with pytest.raises(NotAllowed):
        issue_envelopes(site=site, count=1, batch=uuid4(), by=coordinator)
    [envelope] = issue(1)
    page = browse("coordinator").get("/screening/sites/1/envelopes/").text
    assert "Sealed" in page
    assert envelope.code not in page and current_study().arm(envelope.arm).name not in page


def test_an_envelope_recorded_days_later_is_dated_at_its_opening_and_counts(issue, use, coordinator):
    envelope = issue()[0]
    patient = screen(coordinator)
    with clock.pretend(NOW + timedelta(days=2)):
        log_lapsed_screenings()
        enroll(coordinator)
        assignment = use(envelope, patient, code=f" {envelope.code.lower()} ")
        assert use(envelope, patient) == assignment
    assert (assignment.arm, assignment.sequence, assignment.deviations) == (envelope.arm, 2, {})
    assert assignment.randomized_at == patient.enrolled_at == NOW
    assert current_failure(patient) is None
    assert sum(map(current_ledger().quota_left, range(1, 9))) == 51
    assert Mail.objects.filter(title__contains=patient.study_id).exists()
    assert list(replay()) == []


def test_an_ineligible_subject_is_accepted_and_flagged(issue, use, coordinator):
    assignment = use(issue()[0], screen(coordinator, age="70", gcs_motor=""))
    assert assignment.deviations == {"ineligible": "Not eligible at the opening: Age outside 16 to 65."}
    enroll_many(coordinator, 18)
    assert list(replay()) == []


def test_an_overrun_quota_is_flagged_for_the_statistician_alone(amend_study, issue, use, browse, monkeypatch):
    amend_study(TINY)
    monkeypatch.setattr(SYSTEM_RANDOM, "random", lambda: 0.0)
    first, second = (use(envelope) for envelope in issue())
    assert (list(first.deviations), list(second.deviations)) == ([], ["quota"])
    address = f"/subjects/{second.subject}/assignment/"
    assert "quota" in browse("statistician").get(address).text
    assert "quota" not in browse("coordinator").get(address).text


def test_only_an_envelope_can_overrun_the_maximum(amend_study, issue, use, coordinator):
    amend_study(TINY)
    envelope = issue()[0]
    enroll_many(coordinator, 8)
    assert not Envelope.objects.filter(voided_at=None).exists()
    with pytest.raises(Refused, match="has all its 8 subjects"):
        enroll(coordinator)
    assignment = use(envelope, opened_at=NOW - timedelta(minutes=1))
    assert (assignment.sequence, list(assignment.deviations)) == (9, ["maximum"])
    assert list(replay()) == []


def test_closing_voids_the_sites_unused_envelopes_and_one_opened_anyway_is_flagged(
    issue, use, site, user, statistician
):
    first, second = issue()
    [elsewhere] = issue_envelopes(
        site=user("monitor2").current_grants[0].site, count=1, batch=uuid4(), by=statistician
    )
    use(first)
    set_enrollment(site=site, state=EnrollmentState.CLOSED, reason="Site closed", by=user("project_manager"))
    assert set(Envelope.objects.filter(voided_at=None)) == {first, elsewhere}
    assert set(use(second).deviations) == {"void", "not_open"}
    with pytest.raises(Refused, match="closed"):
        issue()


def test_an_envelope_out_of_order_is_flagged_unless_the_earlier_one_was_void(issue, use, coordinator):
    first, second, _, fourth = issue(4)
    void_envelope(envelope=first, reason="Soaked", by=coordinator)
    assert (list(use(second).deviations), list(use(fourth).deviations)) == ([], ["order"])
    with pytest.raises(Refused, match="has been used"):
        void_envelope(envelope=second, reason="Regret", by=coordinator)


def test_a_mistake_in_recording_is_refused_and_assigns_nothing(issue, use, subject):
    first, second = issue()
    for changes, cause in [
        ({"code": second.code}, "not the code inside envelope 1"),
        ({"number": 9}, "no envelope 9"),
        ({"opened_at": NOW + timedelta(minutes=1)}, "Check the time"),
        ({"opened_at": NOW - timedelta(days=400)}, "Check the time"),
        ({"opened_at": NOW - timedelta(days=30)}, "before the patient arrived"),
        ({"confirmed": False}, f"same patient as {subject}, who is randomized already"),
        ({"patient": subject, "confirmed": False}, "randomized already"),
    ]:
        with pytest.raises(Refused, match=cause):
            use(first, **changes)
    owner = use(first).subject
    with pytest.raises(Refused, match=f"recorded for {owner}"):
        use(first)
    assert Assignment.objects.count() == 2


def test_a_patient_not_yet_entered_is_recorded_on_one_page_which_asks_about_a_repeated_hour(issue, browse):
    envelope = issue()[0]
    client = browse("coordinator")
    address = "/screening/sites/1/envelopes/record/"
    opened_at = datetime(2024, 11, 3, 7, 30, tzinfo=UTC)
    with clock.pretend(opened_at):
        sent = inputs_of(client.get(address)) | facts() | {":do": "submit", "envelope-number": 1}
    sent |= {"envelope-code": envelope.code, "envelope-day": "2024-11-03", "envelope-time": "0130"}
    assert "01:30 CST, after the change" in client.post(address, sent).text
    assert not Subject.objects.exists()
    page = client.post(address, sent | {"envelope-fold": "-0600"}, follow=True)
    assert current_study().arm(envelope.arm).treatment in page.text
    assert (Assignment.objects.get().randomized_at, Assignment.objects.get().deviations) == (opened_at, {})


def test_what_looks_like_a_slip_is_recorded_once_it_is_confirmed(issue, coordinator, browse):
    envelope = issue()[0]
    patient = screen(coordinator)
    client = browse("coordinator")
    sent = {
        "envelope-number": 1,
        "envelope-code": envelope.code,
        "envelope-day": "2025-06-11",
        "envelope-time": "1300",
    }
    with clock.pretend(NOW + timedelta(days=20)):
        questioned = client.post(f"/screening/patients/{patient}/envelope/", sent)
        assert "On 11 Jun 2025, 13:00 CDT the patient was not eligible" in questioned.text
        assert 'type="checkbox" name="envelope-confirmed"' in questioned.text
        assert not Assignment.objects.exists()
        client.post(f"/screening/patients/{patient}/envelope/", sent | {"envelope-confirmed": "on"})
    assert list(Assignment.objects.get().deviations) == ["ineligible"]
