"""No lock but the final one, and no withdrawal, keeps a serious event out."""

from uuid import uuid4

import pytest

from adverse_events.models import Case, Prompt
from crfs.actions.dcrs import raise_dcr
from crfs.actions.locks import lock_data, lock_trial
from crfs.controls.locks import Locked
from crfs.models import Dcr, Lock
from hobit import clock
from tests.adverse_events.cast import NOT_SERIOUS, told
from tests.adverse_events.visits import FLAG, SERIOUS, event_page, log_page, send
from tests.helpers import inputs_of, save, save_anyway

UNBLINDING = {"unblinded_on": "2025-07-20", "unblinded_how": "other", "unblinded_certainty": "knows"}
RESOLVED = {"ae_outcome": "resolved", "ae_resolved_on": "2025-06-25"}


@pytest.fixture
def subject(june_subject):
    return june_subject


@pytest.fixture(params=["subject", "trial"])
def lock(request, subject, user):
    if request.param == "trial":
        return lambda: lock_trial(reason="Review", by=user("data_manager"))
    return lambda: lock_data(subject=subject, by=user("data_manager"))


@pytest.fixture
def withdrawn(subject, coordinator):
    typed = {"end_reason": "withdrew", "withdrawal_date": "2025-06-10", "withdrawn_by": "subject"}
    save_anyway(subject, "end", "end_of_study", typed, coordinator)
    return subject


def test_a_serious_event_is_drafted_reported_and_downgraded_under_a_lock(lock, subject, browse):
    lock()
    site = browse("coordinator")
    assert "Add a record" in site.get(f"/subjects/{subject}/forms/logs/adverse_event/").text
    assert send(site, event_page(subject), {"ae_term": "Sepsis"}, "draft").status_code == 302
    assert told("Locked data") == ["data_manager"]
    assert send(site, event_page(subject, 1), SERIOUS).status_code == 302
    assert Case.objects.get().stage == "medical_review"
    assert send(site, event_page(subject, 1), NOT_SERIOUS).status_code == 302
    assert "takes only serious events" in send(site, event_page(subject, 1), RESOLVED).text
    assert told("Locked data") == ["data_manager"] * 3
    assert "/remove/" not in site.get(event_page(subject, 1)).text


def test_an_event_that_is_not_serious_stays_out_and_nothing_typed_is_lost(lock, subject, browse):
    lock()
    refused = send(browse("coordinator"), event_page(subject), SERIOUS | NOT_SERIOUS)
    assert "takes only serious events" in refused.text
    assert inputs_of(refused)["ae_term"] == ["Sepsis"]
    assert not Case.objects.exists()
    assert told("Locked data") == []


def test_a_locked_event_can_become_serious_and_its_query_be_answered(cast, subject, user, browse):
    record = cast.report(**NOT_SERIOUS).record
    assert told("Locked data") == []
    lock_data(subject=subject, record=record, by=user("data_manager"))
    site = browse("coordinator")
    assert send(site, event_page(subject, 1), {"ae_seriousness": ["important"]}).status_code == 302
    case = cast.take("query")
    site.post(case.address, {"step": "answer", "answer-token": case.token, "answer-text": "It was E. coli."})
    assert cast.case.stage == "medical_review"


def test_an_answer_to_a_dcr_does_not_hold_up_a_follow_up_under_a_lock(cast, subject, user, browse):
    cast.report(**SERIOUS)
    place = {"subject": subject, "visit": "logs", "form": "adverse_event"}
    dcr = raise_dcr(**place, text="Outcome?", request_key=uuid4(), by=user("monitor"))
    lock_trial(reason="Review", by=user("data_manager"))
    site = browse("coordinator")
    assert send(site, event_page(subject, 1), RESOLVED | {f"answer:{dcr}": "It resolved"}).status_code == 302
    assert "did not take your answer: It resolved" in site.get("/").text
    assert Dcr.objects.get().status == "open"


def test_the_final_lock_keeps_everything_out(cast, subject, user, browse):
    Lock.objects.create(is_final=True, locked_at=clock.now(), locked_by=user("data_manager"))
    assert "until the data manager lifts the lock" in browse("coordinator").get(event_page(subject)).text
    with pytest.raises(Locked):
        cast.report()
    with pytest.raises(Locked):
        save(subject, "contacts", "event_flag", FLAG, user("assessor"), instance=uuid4())


def test_the_assessors_flag_passes_a_lock_and_its_prompt_offers_the_report(lock, subject, user, browse):
    lock()
    assert send(browse("assessor"), log_page(subject, "event_flag"), FLAG).status_code == 302
    assert event_page(subject) in browse("coordinator").get(Prompt.objects.get().address).text
    with pytest.raises(Locked):
        save(subject, "contacts", "assessor_unblinding", UNBLINDING, user("assessor"), instance=uuid4())


@pytest.mark.parametrize(
    "onset",
    [
        {"ae_onset_at": "2025-06-10T23:59"},
        {"ae_onset_at": "2025-06-10"},
        {"ae_onset_at": "2025-06"},
        {"ae_onset_at": "", "ae_onset_at:missing": "unknown"},
    ],
)
def test_a_serious_event_that_began_by_the_withdrawal_takes_its_true_dates(onset, withdrawn, browse):
    later = {"ae_serious_aware_at": "2025-06-21T10:00", "ae_grade": "5", "ae_death_date": "2025-06-25"}
    typed = SERIOUS | onset | later | {"ae_seriousness": ["death"]}
    assert send(browse("coordinator"), event_page(withdrawn), typed).status_code == 302
    assert Case.objects.get().record.values["ae_aware_at"] == "2025-06-20T15:00:00+00:00"


@pytest.mark.parametrize(
    ("answers", "refused"),
    [
        (RESOLVED, []),
        (NOT_SERIOUS, []),
        (NOT_SERIOUS | RESOLVED, ["ae_resolved_on"]),
        ({"ae_onset_at": "2025-06-11"}, ["ae_onset_at", "ae_aware_at"]),
    ],
)
def test_what_a_withdrawal_still_refuses(answers, refused, withdrawn, browse):
    page = send(browse("coordinator"), event_page(withdrawn), SERIOUS | answers)
    problems = [] if page.status_code == 302 else page.context["problems"]
    assert [key for key, _, message in problems if "withdrawn" in message] == refused
    assert Case.objects.exists() == (not refused)


def test_the_assessor_flags_and_reports_unblinding_after_a_withdrawal_but_logs_no_call(withdrawn, browse):
    assessor = browse("assessor")
    assert send(assessor, log_page(withdrawn, "event_flag"), FLAG).status_code == 302
    assert send(assessor, log_page(withdrawn, "assessor_unblinding"), UNBLINDING).status_code == 302
    call = {"attempt_on": "2025-07-20", "attempt_method": "phone", "attempt_result": "no_answer"}
    assert "Nothing later" in send(assessor, log_page(withdrawn, "contact_attempt"), call).text
