"""What the event's form asks and says as it is typed."""

from datetime import datetime, timedelta
from uuid import uuid4

import pytest

from crfs.actions.status import rebuild_status
from demo.answers.treatment import session
from hobit import clock
from hobit.audit.actions import WORKER
from hobit.trial.study import current_study
from tests.adverse_events.cast import NOT_SERIOUS
from tests.adverse_events.visits import SERIOUS, START, event_page, send
from tests.crfs.test_pages import queries_to_open_and_save
from tests.helpers import enroll_in_arm, save

QUESTION = "When did the team learn that it is serious?"
UPGRADE = {"ae_seriousness": ["hospitalization"]}


@pytest.fixture
def subject(june_subject):
    return june_subject


@pytest.mark.parametrize("steps", [[], ["code"], ["forward", "rule"]])
def test_an_old_event_that_becomes_serious_asks_when_and_is_timed_from_then(steps, cast, browse):
    cast.report(**SERIOUS | NOT_SERIOUS)
    for step in steps:
        cast.take(step)
    site = browse("coordinator")
    page = event_page(cast.subject, 1)
    assert QUESTION not in site.get(page).text
    assert QUESTION in send(site, page, UPGRADE, "check").text

    before = clock.now()
    assert send(site, page, UPGRADE).status_code == 302
    send(site, page, {"ae_grade": "3"})
    report = cast.case.clocks.get(kind="report")
    assert (report.started_at >= before, report.late_by) == (True, None)
    assert QUESTION in site.get(page).text
    assert cast.case.record.open_findings

    learned = (before - timedelta(hours=30)).replace(microsecond=0)
    send(site, page, {"ae_serious_aware_at": learned.isoformat()})
    assert cast.case.clocks.get(kind="report").started_at == learned
    assert not cast.case.record.findings

    send(site, page, {"ae_serious_aware_at": "", "ae_serious_aware_at:time": ""})
    assert cast.case.clocks.get(kind="report").started_at == report.started_at
    assert cast.case.record.open_findings


def test_a_draft_that_is_first_submitted_as_serious_is_timed_from_first_awareness(cast, browse):
    cast.report(submit=False, **SERIOUS | NOT_SERIOUS)
    send(browse("coordinator"), event_page(cast.subject, 1), UPGRADE)
    assert not cast.case.record.findings
    assert cast.case.clocks.get(kind="report").started_at == datetime.fromisoformat("2025-06-20T15:00Z")


def test_collection_ends_after_the_last_treatment_or_at_discharge(coordinator, browse):
    with clock.pretend(START):
        subject = enroll_in_arm(2, coordinator)

    def is_until(day):
        addresses = (f"/subjects/{subject}/", event_page(subject))
        return all(f"until <strong>{day}" in browse("coordinator").get(address).text for address in addresses)

    assert is_until("12 Jun 2025")
    given = session(current_study().arm(2), 1, START + timedelta(hours=1))
    save(subject, "treatment", "session", given, coordinator, instance=uuid4(), submit=False)
    assert is_until("7 Jun 2025")
    left = {"discharge_status": "alive", "discharge_date": "2025-06-05"}
    record = save(subject, "discharge", "discharge", left, coordinator, submit=False)
    assert is_until("7 Jun 2025")
    subject.records.filter(pk=record.pk).update(submitted_at=clock.now(), submitted_by=coordinator)
    rebuild_status(subject=subject, by=WORKER)
    assert is_until("5 Jun 2025")
    for role in ("assessor", "project_manager"):
        assert "is collected" not in browse(role).get(f"/subjects/{subject}/").text


@pytest.mark.parametrize(
    ("answers", "is_noticed"),
    [
        (NOT_SERIOUS | {"ae_onset_at": "2025-06-13"}, True),
        (NOT_SERIOUS | {"ae_onset_at": "2025-06-12T23:59"}, False),
        (NOT_SERIOUS | {"ae_onset_at": "2025-06"}, False),
        ({"ae_onset_at": "2025-06-13"}, False),
    ],
)
def test_a_late_event_that_is_not_serious_gets_a_notice_and_is_taken(answers, is_noticed, subject, browse):
    site = browse("coordinator")
    checked = send(site, event_page(subject), SERIOUS | answers, "check")
    assert ("need not be reported" in checked.text) == is_noticed
    assert send(site, event_page(subject), SERIOUS | answers).status_code == 302


def test_these_rules_keep_a_filled_draft_within_the_query_limits(subject, browse):
    site = browse("coordinator")
    site.get(event_page(subject))
    for instance, answers in (("new", SERIOUS | NOT_SERIOUS), (1, {"ae_term": "Rash"}), ("new", SERIOUS)):
        opening, saving = queries_to_open_and_save(site, event_page(subject, instance), answers)
        assert opening <= 12
        assert saving <= 24


def test_a_draft_that_turns_out_not_serious_stops_its_clock(cast, browse):
    assert cast.report(submit=False, **SERIOUS).clocks.get().stopped_at is None
    send(browse("coordinator"), event_page(cast.subject, 1), NOT_SERIOUS, "draft")
    assert cast.case.clocks.get().is_void
