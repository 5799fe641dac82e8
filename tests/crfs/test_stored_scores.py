"""A calculated value is stored with its record, and changes only by an act that is shown and audited."""

from uuid import uuid4

import pytest

from crfs.actions.attestations import sign
from crfs.actions.locks import lock_data
from crfs.actions.status import rebuild_status
from crfs.expressions import Reference
from crfs.models import Attestation, Record
from hobit.audit.actions import WORKER
from hobit.audit.models import AuditEntry
from hobit.clinical import gose
from tests.crfs.status import stories
from tests.crfs.status.stories import Story, on_day
from tests.helpers import PASSWORD, behind_the_triggers, inputs_of, save_anyway


@pytest.fixture
def story(user):
    story = Story(user)
    with on_day(95):
        yield story


@pytest.fixture
def interview(story):
    """Signed, with a category of 6, which a reduced capacity for work gives."""
    record = story.enter(stories.interview(91, 6))
    sign_as("assessor", record, story)
    return record


def sign_as(role, record, story):
    credentials = {"username": role, "password": PASSWORD, "by": story.user(role)}
    sign(records=[record], as_casebook=False, signing=uuid4(), **credentials)


def is_signed(record):
    record.refresh_from_db()
    return Attestation.objects.get(record=record).holds_for(record)


def category_of(story):
    return story.casebook.submitted().lookup(Reference("gose", "month3"))


def change_the_scale(monkeypatch, story):
    monkeypatch.setitem(gose.LIMITATIONS["work"], "reduced", 5)
    rebuild_status(subject=story.subject, by=WORKER)


def apply_differences(client):
    page = client.get("/scores/")
    return client.post("/scores/", inputs_of(page) | {"reason": "Agreed by the committee"}, follow=True)


def test_a_category_is_stored_on_submission_and_audited(story):
    draft = story.enter(stories.interview(91, 6), submit=False)
    assert draft.calculated is None
    record = story.enter(stories.interview(91, 6))
    assert record.calculated["gose"] == "6"
    entry = AuditEntry.objects.filter(table_name="crfs_record", row_id=record.pk).latest("pk")
    assert entry.new["calculated"]["gose"] == "6"


def test_a_signature_covers_the_stored_category(interview):
    assert is_signed(interview)
    behind_the_triggers(
        """UPDATE crfs_record SET calculated = calculated || '{"gose": "7"}' WHERE form = 'gose'"""
    )
    assert not is_signed(interview)


def test_another_scale_changes_no_stored_category_until_the_data_manager_applies_it(
    story, interview, browse, monkeypatch
):
    change_the_scale(monkeypatch, story)
    assert (category_of(story), is_signed(interview)) == (6, True)
    assert "Upper moderate disability" in story.page(browse("assessor"), "forms/month3/gose/1/").text
    manager = browse("data_manager")
    assert "/scores/" in manager.get("/").text
    listed = manager.get("/scores/").text
    assert "Upper moderate disability" in listed and "Lower moderate disability" in listed

    assert "Records with new values: 1." in apply_differences(manager).text
    assert (category_of(story), is_signed(interview)) == (5, False)
    entry = AuditEntry.objects.filter(table_name="crfs_record", row_id=interview.pk).latest("pk")
    assert (entry.old["calculated"]["gose"], entry.new["calculated"]["gose"]) == ("6", "5")
    assert entry.reason == "Agreed by the committee"
    assert "/scores/" not in manager.get("/").text


def test_an_unrelated_correction_lets_no_other_scale_in(story, interview, monkeypatch):
    change_the_scale(monkeypatch, story)
    story.enter(stories.interview(92, 6))
    assert category_of(story) == 6


def test_a_locked_record_keeps_its_value(story, interview, user, browse, monkeypatch):
    lock_data(subject=story.subject, record=interview, by=user("data_manager"))
    change_the_scale(monkeypatch, story)
    assert "because they are locked: 1" in apply_differences(browse("data_manager")).text
    assert category_of(story) == 6


def test_only_what_was_shown_is_applied(story, interview, browse, monkeypatch):
    change_the_scale(monkeypatch, story)
    manager = browse("data_manager")
    shown = inputs_of(manager.get("/scores/"))
    monkeypatch.setitem(gose.LIMITATIONS["work"], "reduced", 4)
    assert "Nothing was changed" in manager.post("/scores/", shown | {"reason": "Agreed"}).text
    assert category_of(story) == 6


def test_a_corrected_input_shows_and_then_changes_the_scores_of_other_forms(story, coordinator, browse):
    typed = {"risk_assessed_at": story.subject.enrolled_at.isoformat(), "risk_motor": "4", "risk_pupils": "2"}
    risk = save_anyway(
        story.subject, "baseline", "baseline_risk", typed | {"risk_conditions": ["none"]}, coordinator
    )
    sign_as("investigator", risk, story)
    before = dict(risk.calculated)

    client = browse("coordinator")
    address = f"/subjects/{story.subject}/forms/screening/eligibility/1/"
    corrected = inputs_of(client.get(address)) | {"age": "60", ":do": "submit"}
    assert "Baseline risk, Baseline" in client.post(address, corrected).text
    assert Record.objects.get(pk=risk.pk).calculated == before

    assert client.post(address, corrected | {":reason": "Misread the chart"}).status_code == 302
    assert not is_signed(risk)
    assert risk.calculated != before
    assert (
        AuditEntry.objects.filter(table_name="crfs_record", row_id=risk.pk).latest("pk").reason
        == "Misread the chart"
    )


@pytest.mark.long
def test_the_command_counts_the_values_that_differ(committing, hobit, story, interview):
    assert hobit("verify_scores", env=committing).returncode == 0
    behind_the_triggers(
        """UPDATE crfs_record SET calculated = calculated || '{"gose": "7"}' WHERE form = 'gose'"""
    )
    checked = hobit("verify_scores", env=committing)
    assert (checked.returncode, "works out: 1." in checked.stderr) == (1, True)
